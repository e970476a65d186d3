// Package copyfmt reads and writes the text, CSV and binary formats of COPY.
package copyfmt

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sort"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

const (
	batchRows  = 2048
	blockSize  = 64 << 10
	batchBytes = 4 << 20   // a batch ends early after this much input
	maxRowSize = 128 << 20 // in bytes of input
	maxQuoted  = 100       // bytes of data that an error shows
)

// Reader decodes the data of a COPY FROM.
type Reader struct {
	src     io.Reader
	charset *charmap.Charmap
	table   string
	columns []catalog.Column
	options ir.CopyOptions
	format  *types.Format

	// rest is the input that has been read and not yet decoded. Text values are
	// cut from it, so that a field costs no allocation.
	rest     string
	block    []byte
	consumed int // bytes read for this batch
	eof      bool
	started  bool
	done     bool

	line    int
	newline string // how the first line ended, as all must
	fields  []field
	scratch []byte

	batch [][]types.Value
	rows  int // in all batches so far
	// shifts lists the rows whose line does not follow that of the row before.
	shifts []shift
}

// shift says that the rows from one on are on the line of their number plus an offset.
type shift struct{ row, offset int }

// NewReader returns a reader of rows that have those columns of the table.
func NewReader(table string, columns []catalog.Column, options ir.CopyOptions, f *types.Format) (*Reader, error) {
	charset, err := lookUpEncoding(options)
	if err != nil {
		return nil, err
	}
	return &Reader{charset: charset, shifts: []shift{{0, 1}}, table: table, columns: columns, options: options, format: f,
		block: make([]byte, blockSize), batch: make([][]types.Value, len(columns))}, nil
}

// Start gives the reader its data.
func (r *Reader) Start(src io.Reader) {
	r.src = src
	if r.charset != nil {
		r.src = r.charset.NewDecoder().Reader(src)
	}
}

// Next returns some rows as columns, which are valid until the next call, with
// the columns' modifiers applied. It returns no rows only at the end of the stream.
func (r *Reader) Next() (columns [][]types.Value, rows int, err error) {
	for i := range r.batch {
		r.batch[i] = r.batch[i][:0]
	}
	first := r.rows
	r.consumed = 0
	for !r.done && r.rows-first < batchRows && r.consumed < batchBytes {
		if r.options.Format == ir.CopyBinary {
			err = r.binaryRow()
		} else {
			err = r.textRow()
		}
		if err != nil {
			return nil, 0, r.locate(err, r.line, "")
		}
	}
	if r.rows == first && !r.eof { // what follows an end marker is ignored
		r.eof = true
		_, err = io.Copy(io.Discard, r.src)
	}
	return r.batch, r.rows - first, err
}

// endRow counts the row that has just been decoded.
func (r *Reader) endRow() {
	if offset := r.line - r.rows; offset != r.shifts[len(r.shifts)-1].offset {
		r.shifts = append(r.shifts, shift{r.rows, offset})
	}
	r.rows++
}

// Locate adds to an error the line of a row that has been read. Rows count from 0.
func (r *Reader) Locate(err error, row int) error {
	after := sort.Search(len(r.shifts), func(i int) bool { return r.shifts[i].row > row })
	return r.locate(err, row+r.shifts[after-1].offset, "")
}

func (r *Reader) locate(err error, line int, more string) error {
	e := *pgerr.From(err)
	e.Position = 0
	if line == 0 {
		e.Where = cmp.Or(e.Where, "COPY "+r.table)
	} else {
		e.Where = cmp.Or(e.Where, fmt.Sprintf("COPY %s, line %d%s", r.table, line, more))
	}
	return &e
}

// quoted returns data as an error's context shows it.
func quoted(data string) string {
	if len(data) > maxQuoted {
		n := maxQuoted
		for n > 0 && !utf8.RuneStart(data[n]) {
			n--
		}
		data = data[:n] + "..."
	}
	return `: "` + data + `"`
}

// fill adds to rest, or sets eof. It at least doubles rest, so that a long row
// is scanned only a few times.
func (r *Reader) fill() error {
	if len(r.rest) > maxRowSize {
		return pgerr.New(pgerr.ProgramLimitExceeded, "row of COPY data is over the limit of %d bytes", maxRowSize).
			WithHint("Look for a quote that is not closed.")
	}
	var b strings.Builder
	for !r.eof && b.Len() <= min(2*len(r.rest), maxRowSize) {
		n, err := r.src.Read(r.block)
		if r.eof = errors.Is(err, io.EOF); err != nil && !r.eof {
			return err
		}
		if b.Len() == 0 {
			size := len(r.rest) + max(n, len(r.rest))
			if len(r.rest) > blockSize {
				size += blockSize // for the read that passes the goal, so that b never moves
			}
			if err := memory.Running().FitPiece(int64(size)); err != nil {
				return err
			}
			b.Grow(size)
			b.WriteString(r.rest)
		}
		b.Write(r.block[:n])
		r.consumed += n
	}
	r.rest = b.String()
	const copies = 4 // to decode the row and store it
	return memory.Running().Fit(copies * int64(len(r.rest)))
}

func malformed(format string, args ...any) *pgerr.Error {
	return pgerr.New(pgerr.BadCopyFileFormat, format, args...)
}

// add appends a value to a column of the batch.
func (r *Reader) add(i int, v types.Value) (err error) {
	if c := &r.columns[i]; c.Mod != types.NoMod && !v.IsNull() {
		v, err = applyModifier(c, v)
	}
	r.batch[i] = append(r.batch[i], v)
	return err
}

func applyModifier(c *catalog.Column, v types.Value) (types.Value, error) {
	if c.Type.Modifier == nil {
		return v, nil
	}
	return c.Type.Modifier.Apply(v, c.Mod, false)
}

// textRow decodes a line of text or CSV into the batch.
func (r *Reader) textRow() error {
	line, ok, err := r.nextLine()
	if err != nil || !ok {
		return err
	}
	header := r.options.Header && !r.started
	r.started = true
	if header && !r.options.MatchHeader {
		return nil
	}
	if err := types.CheckText(line); err != nil {
		return err
	}
	if err = r.split(line); err == nil && header {
		err = r.matchHeader()
	} else if err == nil {
		err = r.parseFields(line)
	}
	if err != nil {
		return r.locate(err, r.line, quoted(line))
	}
	return nil
}

func (r *Reader) matchHeader() error {
	if len(r.fields) != len(r.columns) {
		return malformed("wrong number of fields in header line: got %d, expected %d", len(r.fields), len(r.columns))
	}
	for i, f := range r.fields {
		if name := r.columns[i].Name; f.null || f.text != name {
			return malformed("column name mismatch in header line field %d: got %q, expected %q", i+1, f.text, name)
		}
	}
	return nil
}

func (r *Reader) parseFields(line string) error {
	if len(r.fields) > len(r.columns) && (line != "" || len(r.columns) > 0) {
		return malformed("extra data after last expected column")
	}
	for i := range r.columns {
		c := &r.columns[i]
		if i == len(r.fields) {
			return malformed("missing data for column %q", c.Name)
		}
		f := r.fields[i]
		if f.null {
			f.null = !flag(r.options.ForceNotNull, i)
		} else {
			f.null = flag(r.options.ForceNull, i) && f.text == r.options.Null
		}
		var v types.Value
		var err error
		if !f.null {
			v, err = c.Type.Parse(f.text, r.format)
		}
		if err == nil {
			err = r.add(i, v)
		}
		if err != nil {
			return r.locate(err, r.line, ", column "+c.Name+quoted(f.text))
		}
	}
	r.endRow()
	return nil
}

func flag(perColumn []bool, i int) bool { return i < len(perColumn) && perColumn[i] }

// reset returns the scratch buffer, empty, with room for n bytes.
func (r *Reader) reset(n int) []byte {
	r.scratch = slices.Grow(r.scratch[:0], n)
	return r.scratch
}
