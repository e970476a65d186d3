package storage

// Bytes estimates the size of the table's values from those of its first rows.
func (t *Table) Bytes() int64 {
	const sampleRows = 256
	ids, _ := t.Scan(0, make([]RowID, 0, sampleRows))
	if len(ids) == 0 {
		return 0
	}
	var total int64
	for col, column := range t.rel.Columns {
		for _, id := range ids {
			total += int64(column.Type.Width + len(t.Value(col, id).Str()))
		}
	}
	return max(total*int64(t.Len())/int64(len(ids)), 1)
}
