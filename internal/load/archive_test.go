package load

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// archiveOf takes, in turn, the name of a member and its content.
func archiveOf(members ...string) string {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for i := 0; i < len(members); i += 2 {
		member, _ := w.Create(members[i])
		_, _ = member.Write([]byte(members[i+1]))
	}
	_ = w.Close()
	return b.String()
}

func gtfsFeed() string {
	return archiveOf(
		"agency.txt", "agency_name,agency_url\nBuses,https://example.org\n",
		"stops.txt", "\ufeffstop_id,stop_lat,stop_lon\r\n007,48.85,2.35\r\n",
		"transfers.txt", "from_stop_id,to_stop_id\n")
}

const gtfsStops = "stop_id text|stop_lat float8|stop_lon float8|" + pointColumn + "\n007|48.85|2.35|POINT(2.35 48.85)"

func TestArchive(t *testing.T) {
	const clean, loaded = "lon,lat\n1,2\n", lonLatHead + "1|2|POINT(1 2)"
	large := clean + strings.Repeat("1,2\n", 1<<18)
	nested := clean
	for range deepestArchive + 1 {
		nested = archiveOf("inner.zip", nested)
	}
	// The archive's directory ends with each member's checksum and its two sizes.
	altered := func(content string, offset int, value string) string {
		archive := archiveOf("a.csv", content)
		at := strings.LastIndex(archive, "PK\x01\x02") + offset
		return archive[:at] + value + archive[at+len(value):]
	}
	check(t, []example{
		{"one table", archiveOf("data/", "", "data/a.csv", clean, "__MACOSX/data/._a.csv", "x\ny", "README.txt", "A\nB", "logo.png", "x"),
			Options{}, loaded},
		{"gzipped within", archiveOf("a.csv.gz", gzipped(clean)), Options{}, loaded},
		{"Parquet within", archiveOf("a.parquet", parquetOf(t, "", struct{ Lon, Lat float64 }{1, 2})), Options{}, loaded},
		{"GTFS", gtfsFeed(), Options{}, `error: "agency.txt", "stops.txt"` + "\n--layer\nnever transfers"},
		{"GTFS, by name", gtfsFeed(), Options{Layer: "stops.txt"}, gtfsStops},
		{"GTFS, by stem", gtfsFeed(), Options{Layer: "stops"}, gtfsStops},
		{"no such member", gtfsFeed(), Options{Layer: "shapes"}, "error: no member \"shapes\"\nstops.txt"},
		{"a fault names the member", archiveOf("a.csv", clean+"1,200\n"), Options{}, `error: member "a.csv", line 3`},
		{"--layer for a plain file", clean, Options{Layer: "a"}, "error: leave out --layer"},

		{"empty", archiveOf(), Options{}, "error: no members"},
		{"over the limit", archiveOf("a.csv", large), Options{MaxMiB: 1}, "error: more than 1 MiB\n--max-file-mib"},
		{"over the limit once unzipped twice", archiveOf("a.csv.gz", gzipped(large)), Options{MaxMiB: 1}, "error: more than 1 MiB"},
		{"longer than it says", altered(large, 24, "\x0c\x00\x00\x00"), Options{MaxMiB: 1}, "error: damaged"},
		{"a wrong checksum", altered(clean, 16, "\x01\x02\x03\x04"), Options{}, "error: damaged"},
		{"a password", altered(clean, 8, "\x09"), Options{}, "error: password"},
		{"nested too deep", nested, Options{}, "error: archives within archives"},
	})
}

func TestMembersAreChosenByTheNamesOfTables(t *testing.T) {
	feed := writeFile(t, "gtfs.zip", gtfsFeed())
	got, err := loadPath("stops="+feed, Options{})
	if err != nil || !strings.HasPrefix(got, gtfsStops) {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestNameOfMemberIsNoPath(t *testing.T) {
	outside := filepath.Join(t.TempDir(), "a.csv")
	got, err := loadPath(writeFile(t, "f.zip", archiveOf("../../../.."+outside, "lon,lat\n1,2\n")), Options{})
	if err != nil || got != lonLatHead+"1|2|POINT(1 2)" {
		t.Errorf("got %v\n%s", err, got)
	}
	if _, err := os.Stat(outside); err == nil {
		t.Error("the member was written to the path that it names")
	}
}
