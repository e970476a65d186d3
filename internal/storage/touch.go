package storage

// Touch brings the start of some rows' values into the processor's cache, for a column whose values
// have any length. Each of its loops is short enough for many cache misses to wait at once. The result
// means nothing, but the caller must keep it, or the compiler may drop the reads.
func (t *Table) Touch(col int, ids []RowID) (touched byte) {
	const cacheLine, mostBytes = 64, 512
	text := t.columns[col].text()
	if text == nil {
		return 0
	}
	for _, id := range ids {
		if c := text.chunk(id); c != nil {
			touched += byte(c.present[0]) + byte(c.start[slot(id)]) + c.length[slot(id)]
		}
	}
	var values [64]string
	for ; len(ids) > 0; ids = ids[min(len(ids), len(values)):] {
		some := values[:min(len(ids), len(values))]
		for i := range some {
			some[i] = text.value(ids[i]).Str()
		}
		for _, v := range some {
			v = v[:min(len(v), mostBytes)]
			for at := 0; at < len(v); at += cacheLine {
				touched += v[at]
			}
			if v != "" {
				touched += v[len(v)-1]
			}
		}
	}
	return touched
}
