package load

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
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
	member  *zip.File // in place of data
	size    int64
	gzipped bool
	head    []byte // the start of the decompressed bytes
	options *Options

	encoding encoding.Encoding // that the user named, or nil for UTF-8

	origin     *input   // the archive that has it, or the file that it was made from
	companions []*input // the files that go with it, such as a Shapefile's .dbf

	// In a file that was made from another, unit is what each line stands for, such as "row".
	unit string
	// sheetWidth is the number of columns, if the text was made from a sheet. Its
	// rows may then be short, and a line break in a cell does not count as a line.
	sheetWidth int
	// storedFractions are the sheet's columns that store a number such as 1.234, whose point groups no thousands.
	storedFractions map[int]bool

	// A directory has no bytes of its own.
	parts  []*input // its Parquet files, whose paths are relative to it
	strays []string // its other files
}

const headSize = 512

// lineName names a line for the user.
func (in *input) lineName(line int) string { return cmp.Or(in.unit, "line") + " " + strconv.Itoa(line) }

// openFile opens a file and its companions.
func openFile(path string, options *Options) (*input, error) {
	in, err := openInput(path, options)
	if err != nil {
		return nil, err
	}
	if err := in.openCompanions(); err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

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
	return spoolWritten(func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	})
}

// spoolWritten is spool for what a function writes.
func spoolWritten(write func(io.Writer) error) (*os.File, int64, error) {
	file, err := os.CreateTemp("", "pgknn")
	if err != nil {
		return nil, 0, err
	}
	_ = os.Remove(file.Name())
	buffer := bufio.NewWriterSize(file, 64<<10)
	if err := cmp.Or(write(buffer), buffer.Flush()); err != nil {
		file.Close()
		return nil, 0, err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	return file, size, err
}

// convert returns the UTF-8 text that a function makes of in. Closing it closes in.
func (in *input) convert(unit string, write func(io.Writer) error) (*input, error) {
	file, size, err := spoolWritten(func(w io.Writer) error {
		return write(&limitedWriter{w: w, limit: in.options.maxSize()})
	})
	if err != nil {
		return nil, err
	}
	options := *in.options
	options.Encoding = ""
	return &input{path: in.path, data: file, size: size, options: &options, origin: in, unit: unit}, nil
}

// unpack makes data the decompressed content, for a reader that seeks.
func (in *input) unpack() error {
	if !in.gzipped && in.member == nil {
		return nil
	}
	r, err := in.bytes(nil)
	if err != nil {
		return err
	}
	unpacked, size, err := spool(r)
	if err != nil {
		return err
	}
	in.closeData()
	in.data, in.member, in.size, in.gzipped = unpacked, nil, size, false
	return nil
}

func (in *input) close() {
	for _, other := range slices.Concat(in.parts, in.companions) {
		other.close()
	}
	if in.origin != nil {
		in.origin.close()
	}
	in.closeData()
}

func (in *input) closeData() {
	if closer, ok := in.data.(io.Closer); ok {
		closer.Close()
	}
}

// recognise finds the compression, and refuses what is not a table.
func (in *input) recognise() error {
	if err := in.readHead(); err != nil {
		return err
	}
	in.gzipped = in.startsWith("\x1f\x8b")
	if in.gzipped {
		if err := in.readHead(); err != nil {
			return err
		}
	}
	if err := in.refuseForeign(); err != nil {
		return err
	}
	if in.options.Encoding == "" {
		return nil
	}
	var err error
	if in.encoding, err = htmlindex.Get(in.options.Encoding); err != nil {
		return fault("unknown encoding %q", in.options.Encoding).
			advise("--encoding takes names such as utf-8, windows-1251 and shift_jis")
	}
	if in.encoding == unicode.UTF8 {
		in.encoding = nil
	}
	return nil
}

func (in *input) readHead() error {
	r, err := in.bytes(nil)
	if err == nil {
		in.head, err = io.ReadAll(io.LimitReader(r, headSize))
	}
	return err
}

func (in *input) startsWith(mark string) bool { return bytes.HasPrefix(in.head, []byte(mark)) }

// bytes returns the decompressed content. It shows its progress on bar, if set.
func (in *input) bytes(bar *progress) (io.Reader, error) {
	var r io.Reader = io.NewSectionReader(in.data, 0, in.size)
	if in.member != nil {
		member, err := openMember(in.member, in.options)
		if err != nil {
			return nil, err
		}
		r = member
	}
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
	_, isExplained := errors.AsType[*Error](err)
	if err != nil && !errors.Is(err, io.EOF) && !isExplained {
		err = damaged(err)
	}
	return n, err
}

// limitedWriter fails once it is given more than its limit.
type limitedWriter struct {
	w              io.Writer
	written, limit int64
}

func (l *limitedWriter) Write(p []byte) (int, error) {
	l.written += int64(len(p))
	if l.written > l.limit {
		return 0, tooLarge(l.limit)
	}
	return l.w.Write(p)
}

func tooLarge(limit int64) error {
	return fault("the file expands to more than %d MiB", limit>>20).advise("raise the limit with --max-file-mib")
}

func damaged(cause error) error {
	return &Error{Cause: fmt.Sprintf("the file is damaged or cut short (%v)", cause)}
}
