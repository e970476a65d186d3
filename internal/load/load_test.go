package load

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func gzipped(content string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(content))
	_ = w.Close()
	return b.String()
}

// dump returns a line of columns with their types, a line for each row, and one for each note.
func dump(table *Table) (string, error) {
	cells := make([]string, len(table.Columns))
	for i, c := range table.Columns {
		cells[i] = c.Name + " " + c.Type.Name
		if c.Mod != types.NoMod {
			cells[i] += c.Type.Modifier.Format(c.Mod)
		}
	}
	lines := []string{strings.Join(cells, "|")}
	for batch, err := range table.Batches() {
		if err != nil {
			return "", err
		}
		for row := range batch[0] {
			for i, c := range table.Columns {
				switch v := batch[i][row]; {
				case v.IsNull():
					cells[i] = "NULL"
				case c.Type == types.Geometry || c.Type == types.Geography:
					cells[i] = string(geo.Decode(v.Str()).AppendWKT(nil, geo.DefaultDigits))
				default:
					cells[i] = string(c.Type.AppendText(nil, v, nil))
				}
			}
			lines = append(lines, strings.Join(cells, "|"))
		}
	}
	for _, note := range table.Notes {
		lines = append(lines, "note: "+note)
	}
	return strings.Join(lines, "\n"), nil
}

func loadPath(path string, o Options) (string, error) {
	tables, err := Open([]string{path}, o)
	if err != nil {
		return "", err
	}
	defer tables[0].Close()
	if err := Survey(tables); err != nil {
		return "", err
	}
	return dump(tables[0])
}

// An example is a file and what it must give. Each line of want must be a line
// of the dump, or the start of a note; or, after "error: ", part of the error,
// unless "never " comes before it.
type example struct {
	name, content string
	options       Options
	want          string
}

func check(t *testing.T, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			got, err := loadPath(writeFile(t, "f", e.content), e.options)
			if parts, fails := strings.CutPrefix(e.want, "error: "); fails {
				for line := range strings.SplitSeq(parts, "\n") {
					part, unwanted := strings.CutPrefix(line, "never ")
					if err == nil || strings.Contains(err.Error(), part) == unwanted {
						t.Fatalf("want an error with %q, got %v\n%s", line, err, got)
					}
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			gotLines, wantLines := strings.Split(got, "\n"), strings.Split(e.want, "\n")
			for i, want := range wantLines {
				if len(gotLines) != len(wantLines) || (gotLines[i] != want && (!strings.HasPrefix(want, "note: ") || !strings.HasPrefix(gotLines[i], want))) {
					t.Fatalf("got\n%.2000s\nwant\n%.2000s", got, e.want)
				}
			}
		})
	}
}

func TestTableName(t *testing.T) {
	for arg, want := range map[string][2]string{
		"data/Stores.CSV.gz":    {"stores", "data/Stores.CSV.gz"},
		"My Shops (2024).tsv":   {"my_shops_2024", "My Shops (2024).tsv"},
		"2024.geo.json":         {"_2024", "2024.geo.json"},
		"roads.shp.zip":         {"roads", "roads.shp.zip"},
		"user.csv":              {"user_", "user.csv"},
		"shops=a/b.csv":         {"shops", "a/b.csv"},
		"Shops=a.csv":           {"shops", "a.csv"},
		"x/year=2024/p.parquet": {"p", "x/year=2024/p.parquet"},
	} {
		if name, path := TableName(arg); [2]string{name, path} != want {
			t.Errorf("%s gives %s, %s; want %v", arg, name, path, want)
		}
	}
}

func TestOpenRefuses(t *testing.T) {
	a, b := writeFile(t, "a.csv", "x,y\n1,2\n"), writeFile(t, "a.tsv", "x\ty\n1\t2\n")
	for want, args := range map[string][]string{
		"would be the table a":      {a, b},
		"nothing.csv: no such file": {"nothing.csv"},
		"is a directory":            {t.TempDir()},
	} {
		if _, err := Open(args, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}
}

func TestWholeFile(t *testing.T) {
	const clean = "x,y\n1,2\n"
	large := gzipped(clean + strings.Repeat("1,2\n", 1<<18))
	check(t, []example{
		{"empty", "", Options{}, "error: is empty"},
		{"cut archive", "PK\x03\x04....", Options{}, "error: damaged or cut short"},
		{"old workbook", "\xd0\xcf\x11\xe0....", Options{}, "error: .xls workbook\nsave it as .xlsx"},
		{"web page", "<!DOCTYPE html>\n<html><body>Sign in</body></html>", Options{}, "error: a web page"},
		{"cut gzip", large[:len(large)/2], Options{}, "error: damaged or cut short"},
		{"over the limit", large, Options{MaxMiB: 1}, "error: more than 1 MiB\n--max-file-mib"},
		{"unknown column", clean, Options{Text: []string{"zip"}}, "error: \"zip\"\nthe columns are x, y"},
		{"half a pair", clean, Options{Lon: "x"}, "error: --lon and --lat go together"},
		{"one column twice", clean, Options{X: "x", Y: "x"}, "error: a column each"},
		{"header past the end", clean, Options{HeaderLine: 9}, "error: ends before --header-line 9"},
		{"a whole sheet of empty columns", strings.ReplaceAll(clean, "\n", strings.Repeat(",", 16382)+"\n"), Options{Planar: true},
			"x float8|y float8|geom geometry(Point)\n1|2|POINT(1 2)"},
		{"a cell far to the right", clean + "1,2\n3,4" + strings.Repeat(",", 5000) + "5\n", Options{}, "error: line 4\nmore than 1600 cells"},
		{"too wide", strings.Repeat("a,", maxColumns) + "a\n", Options{}, "error: more than 1600 columns"},
	})
	if _, err := loadPath(writeFile(t, "f", gzipped(clean+strings.Repeat("1,2\n", 1<<18-2))), Options{MaxMiB: 1, Planar: true}); err != nil {
		t.Errorf("at the limit: %v", err)
	}
}

func TestProgress(t *testing.T) {
	var terminal bytes.Buffer
	if _, err := loadPath(writeFile(t, "big.csv", "name\n"+strings.Repeat(strings.Repeat("a", 99)+"\n", 11000)), Options{Progress: &terminal}); err != nil {
		t.Fatal(err)
	}
	if shown := terminal.String(); !strings.Contains(shown, "loading big.csv") || !strings.HasSuffix(shown, "\r") {
		t.Errorf("the bar must show and then clear itself: %q", shown)
	}
}

// FuzzOpen checks that any bytes give a table of valid values or an Error.
func FuzzOpen(f *testing.F) {
	for _, e := range slices.Concat(csvExamples(), geoJSONExamples(), misreadExamples()) {
		f.Add([]byte(e.content), e.options.SkipBadRows)
	}
	f.Fuzz(func(t *testing.T, data []byte, skip bool) {
		if bytes.HasPrefix(data, []byte(parquetMark)) {
			t.Skip("the Parquet decoder is the library's")
		}
		got, err := loadPath(writeFile(t, "f", string(data)), Options{MaxMiB: 1, SkipBadRows: skip, PadShortRows: skip})
		if e, ok := errors.AsType[*Error](err); err != nil && (!ok || e.Path == "") {
			t.Fatalf("the error does not name the file: %v", err)
		}
		if err := types.CheckText(got); err != nil {
			t.Fatalf("%v: %q", err, got)
		}
	})
}
