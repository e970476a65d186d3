package load

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
)

const (
	zipMark      = "PK\x03\x04"
	emptyZipMark = "PK\x05\x06"
	// deepestArchive allows a workbook, which is an archive itself, in an archive within another.
	deepestArchive = 3
	// mostInspected bounds the members that are unpacked only to see whether they have rows.
	mostInspected = 200
)

var (
	textExtensions  = []string{".csv", ".tsv", ".tab", ".txt"}
	tableExtensions = append([]string{
		".json", ".geojson", ".geojsonl", ".geojsons", ".jsonl", ".ndjson", ".parquet", ".geoparquet",
		".xlsx", ".xlsm", ".gpx", ".kml", ".kmz", ".shp", ".gpkg", ".fgb", ".zip",
	}, textExtensions...)
	// proseName matches the stems of the files that describe the others.
	proseName = regexp.MustCompile(`(^|_)(read_?me|licen[cs]e|copying|copyright|version|changelog)(_|$)`)
)

// openArchive reads a workbook, or one member of any other ZIP archive. No name
// in an archive ever becomes a path.
func (t *Table) openArchive() (source, error) {
	if t.in.depth() >= deepestArchive {
		return nil, fault("the file has archives within archives more than %d deep", deepestArchive).advise("unpack it")
	}
	if err := t.in.unpack(); err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(t.in.data, t.in.size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, damaged(err)
	}
	switch {
	case findMember(archive, workbookPart) != nil:
		return t.openWorkbook(archive)
	case findMember(archive, "xl/workbook.bin") != nil, findMember(archive, "META-INF/manifest.xml") != nil:
		return nil, fault("the file is an .xlsb workbook or an OpenDocument file").advise("save it as .xlsx")
	}
	members := slices.DeleteFunc(slices.Clone(archive.File), isClutter)
	layers := make([]layer, len(members))
	for i, member := range members {
		layers[i] = describeMember(member, len(members) <= mostInspected)
	}
	anyTable := slices.ContainsFunc(layers, func(l layer) bool { return l.hasRows && !l.minor })
	for i := range layers {
		// Beside a table, such files as images and a Shapefile's parts are not worth a remark.
		if anyTable && layers[i].minor {
			layers[i].hasRows = false
		}
	}
	chosen, err := t.chooseLayer(aMember, layers)
	if err != nil {
		return nil, err
	}
	t.in = t.in.memberInput(members[chosen])
	if err := t.in.recognise(); err != nil {
		return nil, err
	}
	t.in.findCompanions(members)
	return t.recogniseFormat()
}

// depth returns the number of archives that in lies within.
func (in *input) depth() int {
	if in.origin == nil {
		return 0
	}
	return in.origin.depth() + 1
}

func (in *input) memberInput(member *zip.File) *input {
	size := int64(member.UncompressedSize64)
	return &input{path: memberName(member), member: member, size: size, options: in.options, origin: in}
}

// memberName allows for the backslashes that some programs on Windows write.
func memberName(member *zip.File) string { return strings.ReplaceAll(member.Name, `\`, "/") }

func findMember(archive *zip.Reader, name string) *zip.File {
	for _, member := range archive.File {
		if strings.EqualFold(memberName(member), name) {
			return member
		}
	}
	return nil
}

// isClutter reports whether a member is a folder, or what an operating system has added.
func isClutter(member *zip.File) bool {
	name := memberName(member)
	base := path.Base(name)
	return !member.Mode().IsRegular() || strings.HasSuffix(name, "/") || strings.HasPrefix(name, "__MACOSX/") ||
		strings.HasPrefix(base, ".") || strings.HasPrefix(base, "~$")
}

// describeMember goes by the name and, if inspect is set, the content.
func describeMember(member *zip.File, inspect bool) layer {
	l := layer{name: memberName(member), hasRows: member.UncompressedSize64 > 0}
	l.minor = !slices.Contains(tableExtensions, extension(l.name)) || proseName.MatchString(stem(l.name))
	// Only a short member can be a bare header, or the index of a KMZ file.
	const short = 256 << 10
	end := strings.ToLower(path.Ext(l.name))
	isText := end == ".kml" || slices.Contains(textExtensions, end)
	if !inspect || !isText || member.UncompressedSize64 > short {
		return l
	}
	r, err := openMember(member, &Options{})
	if err != nil {
		return l
	}
	text, err := io.ReadAll(r)
	switch {
	case err != nil:
	case end == ".kml":
		l.minor = l.minor || !bytes.Contains(text, []byte("Placemark"))
	default:
		l.hasRows = bytes.ContainsAny(bytes.TrimSpace(text), "\r\n")
	}
	return l
}

// openMember returns a member's content. The library fails a member that is longer
// than it says, or whose checksum is wrong.
func openMember(member *zip.File, options *Options) (io.Reader, error) {
	const encrypted = 1
	if member.Flags&encrypted != 0 {
		return nil, fault("the archive has a password").advise("unpack it first")
	}
	limit := options.maxSize()
	if member.UncompressedSize64 > uint64(limit) {
		return nil, tooLarge(limit)
	}
	r, err := member.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, fault("the archive is compressed by another method than Deflate").advise("unpack it first")
	}
	if err != nil {
		return nil, damaged(err)
	}
	return &limited{r, limit, limit}, nil
}
