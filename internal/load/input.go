package load

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

// input is a file's bytes, which can be read many times over.
type input struct {
	path    string
	data    io.ReaderAt
	size    int64
	gzipped bool
	head    []byte // the start of the decompressed bytes
	options *Options

	encoding encoding.Encoding // nil for UTF-8
	// guess says how sure the encoding is.
	guess guess
	// sawUTF8 is set once a valid character beyond ASCII has been read as UTF-8.
	sawUTF8 bool
}

type guess uint8

const (
	declared guess = iota // by a flag or a byte-order mark
	triedUTF8
	triedWindows1252
)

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
		err = fault("this is a directory").advise("name the files in it, or use --data for a data directory")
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

// recognise finds the compression and makes a first guess at the encoding.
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
	var zeros [2]int // at even and at odd offsets
	for i, c := range in.head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case in.options.Encoding != "":
		if in.encoding, err = htmlindex.Get(in.options.Encoding); err != nil {
			return fault("unknown encoding %q", in.options.Encoding).advise("--encoding takes names such as utf-8, windows-1251 and shift_jis")
		}
		if in.encoding == unicode.UTF8 {
			in.encoding = nil
		}
	case in.startsWith(byteOrderMark):
	case in.startsWith("\xff\xfe"), zeros[1] > len(in.head)/4:
		in.encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case in.startsWith("\xfe\xff"), zeros[0] > len(in.head)/4:
		in.encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		in.guess = triedUTF8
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

const byteOrderMark = "\ufeff"

// text returns the content as UTF-8 with no byte-order mark. The reader must
// pass what it takes from there to check.
func (in *input) text(bar *progress) (*bufio.Reader, error) {
	r, err := in.bytes(bar)
	if err != nil {
		return nil, err
	}
	if in.encoding != nil {
		r = in.encoding.NewDecoder().Reader(r)
	}
	text := bufio.NewReader(r)
	if start, _ := text.Peek(len(byteOrderMark)); string(start) == byteOrderMark {
		_, _ = text.Discard(len(byteOrderMark))
	}
	return text, nil
}

// errNewEncoding asks for the file to be read again, as the guess has changed.
var errNewEncoding = errors.New("the file is not in UTF-8")

// check tests a piece of text against the encoding that was assumed.
func (in *input) check(text string) error {
	const advice = "name its encoding with --encoding, such as windows-1252, windows-1251 or shift_jis"
	for len(text) > 0 && text[0] < utf8.RuneSelf {
		text = text[1:]
	}
	switch {
	case text == "":
	case in.guess == triedWindows1252 && !looksWestern(text):
		return fault("the text is in neither UTF-8 nor Windows-1252").advise(advice)
	case utf8.ValidString(text):
		in.sawUTF8 = true
	case in.guess == triedUTF8 && !in.sawUTF8:
		in.encoding, in.guess = charmap.Windows1252, triedWindows1252
		return errNewEncoding
	default:
		return fault("this line is not valid UTF-8, though the file starts as UTF-8").advise("save the file in one encoding, or " + advice)
	}
	return nil
}

// looksWestern reports whether text may be what its author wrote. Other scripts,
// misread as Windows-1252, turn into long runs of accented letters.
func looksWestern(text string) bool {
	run := 0
	for _, r := range text {
		run++
		if r < utf8.RuneSelf || r == '\u00a0' {
			run = 0
		} else if run > 3 || r == utf8.RuneError || r < '\u00a0' {
			return false
		}
	}
	return true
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
