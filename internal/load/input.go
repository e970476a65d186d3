package load

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// input is a file's bytes, which can be read many times over.
type input struct {
	path    string
	data    io.ReaderAt
	size    int64
	gzipped bool
	head    []byte // the start of the decompressed bytes
	options *Options

	encoding encoding.Encoding // that the user named, or nil for UTF-8

	// A directory has no bytes of its own.
	parts  []*input // its Parquet files, whose paths are relative to it
	strays []string // its other files
}

const headSize = 512

// openInput opens a file. A pipe is first copied, as it can be read only once.
func openInput(path string, options *Options) (*input, error) {
	file, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err
	}
	info, err := file.Stat()
	size := int64(0)
	switch {
	case err != nil:
	case info.IsDir():
		err = fault("this is a directory").
			advise("name the files in it; or load its Parquet files as one table, with TABLE=%s; "+
				"or use --data for a data directory", path)
	case info.Mode().IsRegular():
		size = info.Size()
	default:
		pipe := file
		defer pipe.Close()
		if file, size, err = spool(&limited{pipe, options.maxSize(), options.maxSize()}); err != nil {
			return nil, err
		}
	}
	if err == nil {
		in := &input{path: path, data: file, size: size, options: options}
		if err = in.recognise(); err == nil {
			return in, nil
		}
	}
	file.Close()
	return nil, err
}

// spool copies r to a temporary file that vanishes when it is closed.
func spool(r io.Reader) (*os.File, int64, error) {
	file, err := os.CreateTemp("", "pgknn")
	if err != nil {
		return nil, 0, err
	}
	_ = os.Remove(file.Name())
	size, err := io.Copy(file, r)
	if err != nil {
		file.Close()
		return nil, 0, err
	}
	return file, size, nil
}

func (in *input) close() {
	for _, part := range in.parts {
		part.close()
	}
	if closer, ok := in.data.(io.Closer); ok {
		closer.Close()
	}
}

// foreignFormats are the marks of files that people may take for ones we read.
var foreignFormats = []struct{ mark, name, advice string }{
	{"PK\x03\x04", "a ZIP archive or a spreadsheet", "unpack it, or save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"},
	{"SQLite format 3", "a GeoPackage or SQLite database", "convert it: ogr2ogr out.geojson FILE"},
	{"\x00\x00\x27\x0a", "a shapefile", "convert it: ogr2ogr out.geojson FILE"},
	{"<?xml", "XML", "convert KML, GML or GPX: ogr2ogr out.geojson FILE"},
	{"<!DOCTYPE", "a web page", "download the data file itself"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd", "decompress it, or use gzip"},
	{"\xfd7zXZ", "compressed with xz", "decompress it, or use gzip"},
	{"BZh91AY", "compressed with bzip2", "decompress it, or use gzip"},
}

// recognise finds the compression, and refuses what is not a table.
func (in *input) recognise() error {
	var mark [2]byte
	_, _ = in.data.ReadAt(mark[:], 0)
	in.gzipped = mark == [2]byte{0x1f, 0x8b}
	r, err := in.bytes(nil)
	if err == nil {
		in.head, err = io.ReadAll(io.LimitReader(r, headSize))
	}
	if err != nil {
		return err
	}
	for _, format := range foreignFormats {
		if in.startsWith(format.mark) {
			return fault("the file is %s", format.name).advise("%s", format.advice)
		}
	}
	if in.options.Encoding == "" {
		return nil
	}
	if in.encoding, err = htmlindex.Get(in.options.Encoding); err != nil {
		return fault("unknown encoding %q", in.options.Encoding).
			advise("--encoding takes names such as utf-8, windows-1251 and shift_jis")
	}
	if in.encoding == unicode.UTF8 {
		in.encoding = nil
	}
	return nil
}

func (in *input) startsWith(mark string) bool { return bytes.HasPrefix(in.head, []byte(mark)) }

// bytes returns the decompressed content. It shows its progress on bar, if set.
func (in *input) bytes(bar *progress) (io.Reader, error) {
	var r io.Reader = io.NewSectionReader(in.data, 0, in.size)
	if bar != nil {
		r = io.TeeReader(r, bar)
	}
	if !in.gzipped {
		return r, nil
	}
	unzipped, err := gzip.NewReader(bufio.NewReaderSize(r, 64<<10))
	if err != nil {
		return nil, damaged(err)
	}
	return &limited{unzipped, in.options.maxSize(), in.options.maxSize()}, nil
}

// text returns the content as UTF-8, decoded as its byte-order mark says, or
// else as the user does. The reader must pass what it takes from there to check.
func (in *input) text(bar *progress) (*bufio.Reader, error) {
	r, err := in.bytes(bar)
	if err != nil {
		return nil, err
	}
	decoder := unicode.BOMOverride(cmp.Or(in.encoding, encoding.Nop).NewDecoder())
	return bufio.NewReader(transform.NewReader(r, decoder)), nil
}

// check refuses a piece of text whose bytes were not in the encoding.
func (in *input) check(text string) error {
	if !utf8.ValidString(text) {
		return fault("the text is not valid UTF-8").
			advise("save the file as UTF-8; or, if all of it is in another encoding, name that with --encoding, " +
				"such as windows-1252 (western Europe), windows-1250 (central Europe), " +
				"windows-1251 (Cyrillic) or shift_jis")
	}
	// A decoder writes this character for bytes that it cannot read.
	if in.encoding != nil && strings.Contains(text, string(utf8.RuneError)) {
		return fault("the text is not valid %s", in.options.Encoding).advise("name the right encoding with --encoding")
	}
	return nil
}

// limited fails a stream that is longer than its limit, where io.LimitReader
// would cut it short.
type limited struct {
	r           io.Reader
	left, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, tooLarge(l.limit)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func tooLarge(limit int64) error {
	return fault("the file expands to more than %d MiB", limit>>20).advise("raise the limit with --max-file-mib")
}

func damaged(cause error) error {
	return &Error{Cause: fmt.Sprintf("the file is damaged or cut short (%v)", cause)}
}
