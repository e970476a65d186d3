package load

import (
	"bytes"
	"regexp"
)

// foreignFormats are the marks of files that people may take for ones we read.
var foreignFormats = []struct{ mark, name, advice string }{
	{"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password", "save it as .xlsx, with no password"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd", "decompress it, or use gzip"},
	{"\xfd7zXZ", "compressed with xz", "decompress it, or use gzip"},
	{"BZh91AY", "compressed with bzip2", "decompress it, or use gzip"},
	{"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "unpack it, or use ZIP"},
}

func (in *input) refuseForeign() error {
	for _, format := range foreignFormats {
		if in.startsWith(format.mark) {
			return fault("the file is %s", format.name).advise("%s", format.advice)
		}
	}
	return nil
}

// xmlStart matches the start of a document, but not a CSV header such as <name>,<lat>.
var xmlStart = regexp.MustCompile(`^\s*<([?!]|[\w:]+\s+[\w:]+\s*=|[\w:]+>(\s*\n\s*| *)<)`)

// recogniseFormat returns the reader of t.in, which it may first replace by a member or a conversion.
func (t *Table) recogniseFormat() (source, error) {
	switch {
	case t.in.parts != nil || t.in.startsWith(parquetMark):
		return &parquetFile{Table: t}, nil
	case t.in.startsWith(zipMark) || t.in.startsWith(emptyZipMark):
		return t.openArchive()
	}
	if format := t.in.binaryFormat(); format != nil {
		return t.convertByGDAL(format, &schema{})
	}
	text, err := t.in.text(nil)
	if err != nil {
		return nil, err
	}
	head, _ := text.Peek(headSize)
	switch {
	case t.in.options.Encoding == "" && hasNULInFirstLine(head):
		return nil, t.in.errNotText()
	case looksLikeJSON(head):
		return &geoJSONFile{Table: t}, nil
	case xmlStart.Match(head):
		return t.openXML()
	}
	return &csvFile{Table: t}, nil
}

func hasNULInFirstLine(head []byte) bool {
	first := bytes.IndexAny(head, "\x00\r\n")
	return first >= 0 && head[first] == 0
}

func (in *input) errNotText() error {
	if extension(in.path) == ".dbf" {
		return errPartOfShapefile()
	}
	return atLine(fault("the file has NUL bytes, so it is not text in UTF-8").
		advise("if it is UTF-16, pass --encoding utf-16le or --encoding utf-16be"), 1)
}
