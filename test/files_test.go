package test

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// A sheet is the rows of airports.csv, whose last two columns are latitude and longitude.
type sheet [][]string

func (s sheet) each(change func(header bool, row []string) []string) (changed sheet) {
	for i, row := range s {
		changed = append(changed, change(i == 0, slices.Clone(row)))
	}
	return changed
}

func (s sheet) text(delimiter rune) string {
	var out strings.Builder
	w := csv.NewWriter(&out)
	w.Comma, w.UseCRLF = delimiter, true
	_ = w.WriteAll(s)
	return out.String()
}

// exports returns the same airports as people and their programs save them.
func exports(t *testing.T, clean sheet) map[string]string {
	encode := func(e encoding.Encoding, text string) string {
		out, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	german := clean.each(func(_ bool, row []string) []string {
		return append(row[:5], strings.Replace(row[5], ".", ",", 1), strings.Replace(row[6], ".", ",", 1))
	})
	empty, title := make([]string, 7), append([]string{"Aéroports des États-Unis"}, make([]string, 6)...)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(clean.text(',')))
	_ = w.Close()
	var features []string
	for _, row := range clean[1:] {
		features = append(features, fmt.Sprintf(`{"type":"Feature","properties":{"iata":%q,"name":%q,"city":%q},"geometry":{"type":"Point","coordinates":[%s,%s]}}`,
			row[0], row[1], row[2], row[6], row[5]))
	}
	return map[string]string{
		"CRLF":                      clean.text(','),
		"tabs":                      clean.text('\t'),
		"gzip":                      zipped.String(),
		"decimal commas":            german.text(';'),
		"byte-order mark":           "\ufeff" + clean.text(','),
		"UTF-16":                    encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean.text('\t')),
		"title rows":                slices.Concat(sheet{title, empty}, clean).text(','),
		"empty rows":                slices.Concat(clean[:9], sheet{empty, {}}, clean[9:], sheet{empty}).text(','),
		"padded cells":              strings.ReplaceAll(clean.text(';'), ";", "  ; "),
		"UTF-16, with all the rest": encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), slices.Concat(sheet{title, empty}, german, sheet{empty}).text(';')),
		"other order and case": clean.each(func(header bool, row []string) []string {
			slices.Reverse(row)
			if header {
				return strings.Fields(strings.ToUpper(strings.Join(row, " ")))
			}
			return row
		}).text(','),
		"WKT": clean.each(func(header bool, row []string) []string {
			if header {
				return append(row[:5], "WKT")
			}
			return append(row[:5], "POINT ("+row[6]+" "+row[5]+")")
		}).text(','),
		"hex WKB":          commandOutput(t, "query", "--format=csv", "SELECT iata, name, city, geom FROM airports", airportsFile),
		"GeoJSON":          `{"type":"FeatureCollection","features":[` + strings.Join(features, ",") + "]}",
		"a feature a line": strings.Join(features, "\n"),
	}
}

func saveFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestExportsGiveTheSameAnswers(t *testing.T) {
	clean, err := csv.NewReader(bytes.NewReader(readData(t, airportsFile))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	const everyRow = "SELECT iata, name, city, distance, geom FROM KNN('airports', ST_Point(-100, 40))"
	want := commandOutput(t, "query", "--format=csv", everyRow, airportsFile)
	if lines := strings.Count(want, "\n"); lines != len(clean) {
		t.Fatalf("the clean file gives %d lines, want %d", lines, len(clean))
	}
	for name, content := range exports(t, clean) {
		t.Run(name, func(t *testing.T) {
			if got := commandOutput(t, "query", "--format=csv", everyRow, saveFile(t, "airports.txt", content)); got != want {
				t.Errorf("the answer differs, and starts:\n%.300s", got)
			}
		})
	}
}
