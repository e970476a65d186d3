package copyfmt

import (
	"encoding/binary"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

const signature = "PGCOPY\n\xff\r\n\x00"

// take returns the next n bytes, or fewer at the end of the data.
func (r *Reader) take(n int) (string, error) {
	for len(r.rest) < n && !r.eof {
		if err := r.fill(); err != nil {
			return "", err
		}
	}
	n = min(n, len(r.rest))
	s := r.rest[:n]
	r.rest = r.rest[n:]
	return s, nil
}

func (r *Reader) takeExactly(n int) (string, error) {
	if s := r.rest; n <= len(s) {
		r.rest = s[n:]
		return s[:n], nil
	}
	s, err := r.take(n)
	if err == nil && len(s) < n {
		err = malformed("unexpected EOF in COPY data")
	}
	return s, err
}

func (r *Reader) int32() (int32, error) {
	s, err := r.takeExactly(4)
	if err != nil {
		return 0, err
	}
	return int32(binary.BigEndian.Uint32([]byte(s))), nil
}

func (r *Reader) binaryHeader() error {
	if s, err := r.take(len(signature)); err != nil {
		return err
	} else if s != signature {
		return malformed("COPY file signature not recognized")
	}
	if flags, err := r.int32(); err != nil {
		return err
	} else if flags>>16 != 0 {
		return malformed("unrecognized critical flags in COPY file header")
	}
	extension, err := r.int32()
	if err != nil || extension < 0 {
		return malformed("invalid COPY file header (missing length)")
	}
	_, err = r.takeExactly(int(extension))
	return err
}

// binaryRow decodes a row into the batch, or sets done.
func (r *Reader) binaryRow() error {
	if !r.started {
		r.started = true
		return r.binaryHeader()
	}
	r.line++
	s, err := r.take(2)
	r.done = s == "" || s == "\xff\xff"
	if err != nil {
		return err
	}
	if r.done {
		if s, err = r.take(1); s != "" {
			return malformed("received copy data after EOF marker")
		}
		return err
	}
	if len(s) < 2 {
		return malformed("unexpected EOF in COPY data")
	}
	if n := int(int16(binary.BigEndian.Uint16([]byte(s)))); n != len(r.columns) {
		return malformed("row field count is %d, expected %d", n, len(r.columns))
	}
	for i := range r.columns {
		v, err := r.binaryValue(r.columns[i].Type)
		if err == nil {
			err = r.add(i, v)
		}
		if err != nil {
			return r.locate(err, r.line, ", column "+r.columns[i].Name)
		}
	}
	r.endRow()
	return nil
}

func (r *Reader) binaryValue(t *types.Type) (types.Value, error) {
	size, err := r.int32()
	if err != nil || size == -1 {
		return types.Null, err
	}
	if size < 0 {
		return types.Null, malformed("invalid field size")
	}
	if t.Decode == nil {
		return types.Null, pgerr.New(pgerr.UndefinedFunction, "no binary input function available for type %s", t.SQLName)
	}
	s, err := r.takeExactly(int(size))
	if err != nil {
		return types.Null, err
	}
	return t.Decode(append(r.reset(len(s)), s...), r.format)
}

func appendBinaryHeader(dst []byte) []byte {
	return append(dst, signature+strings.Repeat("\x00", 8)...) // no flags, no extension
}

func (w *Writer) appendBinaryRow(dst []byte, columns [][]types.Value, row int) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(w.columns)))
	for i := range w.columns {
		dst = append(dst, 0xff, 0xff, 0xff, 0xff)
		if v, start := columns[i][row], len(dst); !v.IsNull() {
			dst = w.columns[i].Type.AppendBinary(dst, v)
			binary.BigEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
		}
	}
	return dst
}
