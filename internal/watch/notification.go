package watch

import (
	"iter"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// rowEnd follows each row of a result. No JSON text has it.
const rowEnd = "\x00"

func eachRow(rows string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rows != "" {
			var row string
			row, rows, _ = strings.Cut(rows, rowEnd)
			if !yield(row) {
				return
			}
		}
	}
}

// differ compares results as multisets: from a a b to a b c, it adds c and removes one a.
type differ struct {
	// surplus counts, for each row, how many more times the new result has it than the old.
	surplus map[string]int
}

// keptRows bounds the map that a differ keeps between uses.
const keptRows = 256

// appendChange appends the notification that takes a watch's client to other rows. There is
// none if they differ only in their order, but for the first. However large, it is one message:
// PostgreSQL's limit of 8000 bytes is that of its queue, and not of the protocol.
func (d *differ) appendChange(buf []byte, w *Watch, rows string) []byte {
	if d.surplus == nil {
		d.surplus = map[string]int{}
	}
	for row := range eachRow(rows) {
		d.surplus[row]++
	}
	for row := range eachRow(w.rows) {
		d.surplus[row]--
	}
	differs := w.sequence.Load() == 0
	for _, n := range d.surplus {
		differs = differs || n != 0
	}
	if differs {
		start := len(buf)
		buf = d.appendList(append(begin(buf, w), `"added": `...), rows, 1)
		buf = d.appendList(append(buf, `, "removed": `...), w.rows, -1)
		buf = wire.EndNotification(append(buf, '}'), start)
	}
	if len(d.surplus) > keptRows {
		d.surplus = nil
	}
	clear(d.surplus)
	return buf
}

// appendList appends, as an array, those of some rows whose surplus has that sign.
func (d *differ) appendList(buf []byte, rows string, sign int) []byte {
	buf = append(buf, '[')
	separator := ""
	for row := range eachRow(rows) {
		if d.surplus[row]*sign > 0 {
			d.surplus[row] -= sign
			buf = append(append(buf, separator...), row...)
			separator = ", "
		}
	}
	return append(buf, ']')
}

// begin starts a watch's next notification.
func begin(buf []byte, w *Watch) []byte {
	buf = wire.BeginNotification(buf, w.owner.processID, w.Channel)
	buf = strconv.AppendInt(append(buf, `{"watch": `...), w.ID, 10)
	buf = strconv.AppendInt(append(buf, `, "sequence": `...), w.sequence.Add(1), 10)
	return append(buf, ", "...)
}

// appendError appends a watch's last notification.
func appendError(buf []byte, w *Watch, e *pgerr.Error) []byte {
	start := len(buf)
	buf = append(begin(buf, w), `"added": [], "removed": [], "error": `...)
	buf = types.AppendJSONString(buf, wire.Printable(e.Message))
	buf = types.AppendJSONString(append(buf, `, "code": `...), string(e.Code))
	return wire.EndNotification(append(buf, '}'), start)
}
