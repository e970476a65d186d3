package copyfmt

import (
	"slices"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/types"
)

// Writer encodes the data of a COPY TO. Each of its methods appends one message's worth.
type Writer struct {
	columns []catalog.Column
	options ir.CopyOptions
	format  *types.Format
	charset *charmap.Charmap
	special [256]bool // the bytes that need an escape or quotes
	scratch []byte
	started bool
}

// NewWriter returns a writer of rows with those columns.
func NewWriter(columns []catalog.Column, options ir.CopyOptions, f *types.Format) (*Writer, error) {
	charset, err := lookUpEncoding(options)
	if err != nil {
		return nil, err
	}
	w := &Writer{columns: columns, options: options, format: f, charset: charset}
	special := []byte(escapedBytes + `\`)
	if options.Format == ir.CopyCSV {
		special = []byte{'\n', '\r', options.Quote}
	}
	for _, c := range append(special, options.Delimiter) {
		w.special[c] = true
	}
	return w, nil
}

// AppendHeader appends the line of column names that the HEADER option asks for.
func (w *Writer) AppendHeader(dst []byte) ([]byte, error) {
	start := len(dst)
	for i, c := range w.columns {
		if i > 0 {
			dst = append(dst, w.options.Delimiter)
		}
		dst = w.protect(append(dst, c.Name...), len(dst), false)
	}
	return w.encode(append(dst, '\n'), start)
}

// AppendRow appends one row of a batch.
func (w *Writer) AppendRow(dst []byte, columns [][]types.Value, row int) ([]byte, error) {
	if err := w.admit(columns, row); err != nil {
		return nil, err
	}
	if w.options.Format == ir.CopyBinary {
		return w.appendBinaryRow(w.start(dst), columns, row), nil
	}
	start := len(dst)
	for i := range w.columns {
		if i > 0 {
			dst = append(dst, w.options.Delimiter)
		}
		if v := columns[i][row]; v.IsNull() {
			dst = append(dst, w.options.Null...)
		} else {
			dst = w.protect(w.columns[i].Type.AppendText(dst, v, w.format), len(dst), flag(w.options.ForceQuote, i))
		}
	}
	return w.encode(append(dst, '\n'), start)
}

// admit refuses a large row unless there is memory to write it, and then to escape and convert it.
func (w *Writer) admit(columns [][]types.Value, row int) error {
	const passes = 3
	var need int64
	for i := range w.columns {
		need += passes * w.columns[i].Type.WorkingMemory(columns[i][row])
	}
	return memory.Running().Fit(need)
}

// AppendTrailer appends the end of the binary format. The others have none.
func (w *Writer) AppendTrailer(dst []byte) []byte { return append(w.start(dst), 0xff, 0xff) }

func (w *Writer) start(dst []byte) []byte {
	if w.started {
		return dst
	}
	w.started = true
	return appendBinaryHeader(dst)
}

// protect escapes or quotes the value dst[start:], if it needs that.
func (w *Writer) protect(dst []byte, start int, forceQuote bool) []byte {
	o, value := &w.options, dst[start:]
	csv := o.Format == ir.CopyCSV
	mistakable := csv && (string(value) == o.Null || (len(w.columns) == 1 && string(value) == endMarker))
	if !forceQuote && !mistakable && !slices.ContainsFunc(value, func(c byte) bool { return w.special[c] }) {
		return dst
	}
	w.scratch = append(w.scratch[:0], value...)
	dst = dst[:start]
	if csv {
		dst = append(dst, o.Quote)
		for _, c := range w.scratch {
			if c == o.Quote || c == o.Escape {
				dst = append(dst, o.Escape)
			}
			dst = append(dst, c)
		}
		return append(dst, o.Quote)
	}
	for _, c := range w.scratch {
		if w.special[c] {
			dst = append(dst, '\\')
			if i := strings.IndexByte(escapedBytes, c); i >= 0 {
				c = escapeLetters[i]
			}
		}
		dst = append(dst, c)
	}
	return dst
}
