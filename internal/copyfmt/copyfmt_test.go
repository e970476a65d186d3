package copyfmt

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var formats = []ir.CopyOptions{
	{Format: ir.CopyText, Delimiter: '\t', Null: `\N`},
	{Format: ir.CopyCSV, Delimiter: ',', Quote: '"', Escape: '"'},
	{Format: ir.CopyBinary},
	{Format: ir.CopyText, Delimiter: ',', Null: "NULL", Header: true, MatchHeader: true},
	{Format: ir.CopyCSV, Delimiter: '\t', Quote: '\'', Escape: '\\', Null: "N", Header: true, Encoding: "latin1"},
}

func columnsOf(ts ...*types.Type) (columns []catalog.Column) {
	for i, t := range ts {
		columns = append(columns, catalog.Column{Name: fmt.Sprint("c", i+1), Type: t, Mod: types.NoMod})
	}
	return columns
}

func readAll(src io.Reader, columns []catalog.Column, o ir.CopyOptions) ([][]types.Value, error) {
	r, err := NewReader("t", columns, o, nil)
	if err != nil {
		return nil, err
	}
	r.Start(src)
	whole := make([][]types.Value, len(columns))
	for {
		cols, n, err := r.Next()
		if err != nil || n == 0 {
			return whole, err
		}
		for i := range whole {
			whole[i] = append(whole[i], cols[i][:n]...)
		}
	}
}

func writeAll(columns []catalog.Column, o ir.CopyOptions, cols [][]types.Value) (data []byte, err error) {
	w, err := NewWriter(columns, o, nil)
	if err == nil && o.Header {
		data, err = w.AppendHeader(data)
	}
	for row := 0; row < len(cols[0]) && err == nil; row++ {
		data, err = w.AppendRow(data, cols, row)
	}
	if o.Format == ir.CopyBinary {
		data = w.AppendTrailer(data)
	}
	return data, err
}

func equal(a, b [][]types.Value) bool { return slices.EqualFunc(a, b, slices.Equal) }

func TestWhatIsWrittenReadsBack(t *testing.T) {
	text := rapid.StringOfN(rapid.RuneFrom([]rune("a,\t\n\r\"'\\.Né \b")), 0, 5, -1)
	rapid.Check(t, func(t *rapid.T) {
		columns := columnsOf(slices.Repeat([]*types.Type{types.Text}, rapid.IntRange(1, 3).Draw(t, "columns"))...)
		cols, rows := make([][]types.Value, len(columns)), rapid.IntRange(0, 6).Draw(t, "rows")
		for i := range cols {
			cols[i] = make([]types.Value, rows)
			for row := range rows {
				if rapid.IntRange(0, 4).Draw(t, "null") > 0 {
					cols[i][row] = types.NewStr(text.Draw(t, "text"))
				}
			}
		}
		for _, o := range formats {
			data, err := writeAll(columns, o, cols)
			if err != nil {
				t.Fatal(err)
			}
			for _, src := range []io.Reader{bytes.NewReader(data), iotest.OneByteReader(bytes.NewReader(data))} {
				if got, err := readAll(src, columns, o); err != nil || !equal(got, cols) {
					t.Fatalf("%q read as %v, %v; want %v", data, got, err, cols)
				}
			}
		}
	})
}

func TestLocateFollowsLinesAcrossBatches(t *testing.T) {
	o := formats[1]
	o.Header = true
	r, _ := NewReader("t", columnsOf(types.Text), o, nil)
	r.Start(strings.NewReader("head\na\n\"b\nb\"\n" + strings.Repeat("c\n", 2*batchRows)))
	for n := 1; n > 0; {
		_, n, _ = r.Next()
	}
	for row, line := range map[int]int{0: 2, 1: 4, 2: 5, batchRows + 2: batchRows + 5} {
		if got, want := pgerr.From(r.Locate(malformed("x"), row)).Where, fmt.Sprint("COPY t, line ", line); got != want {
			t.Errorf("row %d is at %q, want %q", row, got, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestEndlessRowIsRefused(t *testing.T) {
	if _, err := readAll(endless{}, columnsOf(types.Bytea), formats[0]); err == nil || pgerr.From(err).Code != pgerr.ProgramLimitExceeded {
		t.Fatalf("got %v", err)
	}
}

// FuzzReader checks that how the data is cut into reads makes no difference, and
// that whatever is accepted survives being written and read again.
func FuzzReader(f *testing.F) {
	for i := range formats {
		for _, seed := range []string{"1\ta\\tb\\x4\\101\n\\N\t\n\\.\n", "1,\"a\"\"\r\n\"\r\n,\r\n", "1,a\r2,b\r", "c1,c2\n1,NULL",
			signature + "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\xff\xff\xff\xff\x00\x00\x00\x01a\xff\xff"} {
			f.Add([]byte(seed), uint8(i))
		}
	}
	columns := columnsOf(types.Int4, types.Text)
	f.Fuzz(func(t *testing.T, data []byte, format uint8) {
		o := formats[int(format)%len(formats)]
		cols, err := readAll(bytes.NewReader(data), columns, o)
		slowly, slowErr := readAll(iotest.OneByteReader(bytes.NewReader(data)), columns, o)
		if (err == nil) != (slowErr == nil) || (err == nil && !equal(cols, slowly)) {
			t.Fatalf("at once: %v, %v; a byte at a time: %v, %v", cols, err, slowly, slowErr)
		}
		if err != nil {
			return
		}
		data, _ = writeAll(columns, formats[1], cols)
		if again, err := readAll(bytes.NewReader(data), columns, formats[1]); err != nil || !equal(cols, again) {
			t.Fatalf("%v came back as %v, %v", cols, again, err)
		}
	})
}

func BenchmarkReadMillionPoints(b *testing.B) {
	columns := columnsOf(types.Int8, types.Int4, types.Geometry)
	var wkt []byte
	for i := range 1_000_000 {
		wkt = fmt.Appendf(wkt, "%d\t%d\tPOINT(%.6f %.6f)\n", i, i%100, float64(i)/7e3, float64(i%9973)/131)
	}
	cols, err := readAll(bytes.NewReader(wkt), columns, formats[0])
	if err != nil {
		b.Fatal(err)
	}
	run := func(name string, data []byte, o ir.CopyOptions) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r, _ := NewReader("t", columns, o, nil)
				r.Start(bytes.NewReader(data))
				for n := 1; n > 0; {
					if _, n, err = r.Next(); err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
	var encoded [3][]byte
	for i := range encoded {
		encoded[i], _ = writeAll(columns, formats[i], cols)
	}
	run("wkt", wkt, formats[0])
	for i, name := range []string{"hex", "csv", "binary"} {
		run(name, encoded[i], formats[i])
	}
}
