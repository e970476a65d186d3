package types

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// delimiter separates the elements of an array of t. Types whose own text has
// commas use another character.
func (t *Type) delimiter() byte {
	switch t.Name {
	case "box":
		return ';'
	case "geometry", "geography":
		return ':'
	}
	return ','
}

// arrayParser reads the text form of an array. Its methods report false for bad syntax.
type arrayParser struct {
	rest      string
	delimiter byte
	dims      []Dim
	depth     int     // of the elements, once one has been seen
	items     []Value // as text
	tooDeep   bool
}

func parseArray(elem *Type, text string, f *Format) (Value, error) {
	if err := checkSeparators(text, elem.delimiter()); err != nil {
		return Null, err
	}
	p := arrayParser{rest: text, delimiter: elem.delimiter()}
	bounds, ok := p.bounds()
	ok = ok && p.list(0) && trimSpace(p.rest) == ""
	if p.tooDeep {
		return Null, errTooManyDims(MaxDims + 1)
	}
	if bounds != nil {
		ok = ok && slices.EqualFunc(bounds, p.dims, func(a, b Dim) bool { return a.Len == b.Len })
		p.dims = bounds
	}
	if !ok {
		return Null, pgerr.New(pgerr.InvalidTextRepresentation, `malformed array literal: "%s"`, text)
	}
	if len(p.items) == 0 && len(p.dims) > 1 && f.upstreamBefore(17) { // it refuses {{},{}}
		return Null, ErrDiffers
	}
	if err := convertEach(p.items, func(item Value) (Value, error) { return elem.Parse(item.s, f) }); err != nil {
		return Null, err
	}
	return NewArrayDims(elem, p.dims, p.items), CheckDims(p.dims)
}

func (p *arrayParser) take(c byte) bool {
	p.rest = strings.TrimLeft(p.rest, spaces)
	if p.rest == "" || p.rest[0] != c {
		return false
	}
	p.rest = p.rest[1:]
	return true
}

// bounds reads the optional "[0:2][1:3]=".
func (p *arrayParser) bounds() (dims []Dim, ok bool) {
	for len(dims) <= MaxDims && p.take('[') {
		var inside string
		inside, p.rest, _ = strings.Cut(p.rest, "]")
		lowText, highText, found := strings.Cut(inside, ":")
		if !found {
			lowText, highText = "1", inside
		}
		low, lowErr := strconv.ParseInt(lowText, 10, 32)
		high, highErr := strconv.ParseInt(highText, 10, 32)
		if lowErr != nil || highErr != nil || high < low {
			return nil, false
		}
		dims = append(dims, Dim{int(high - low + 1), int(low)})
	}
	return dims, dims == nil || p.take('=')
}

// list reads one pair of braces, which belongs to dimension d.
func (p *arrayParser) list(d int) bool {
	if p.tooDeep = d == MaxDims; p.tooDeep || !p.take('{') {
		return false
	}
	if len(p.dims) == d {
		p.dims = append(p.dims, Dim{-1, 1})
	}
	n := 0
	for !p.take('}') {
		if n > 0 && !p.take(p.delimiter) {
			return false
		}
		n++
		if p.rest = strings.TrimLeft(p.rest, spaces); strings.HasPrefix(p.rest, "{") {
			if p.depth == d+1 || !p.list(d+1) {
				return false
			}
		} else if p.depth = d + 1; len(p.dims) != p.depth || !p.item() {
			return false
		}
	}
	if p.dims[d].Len < 0 {
		p.dims[d].Len = n
	}
	return p.dims[d].Len == n
}

func (p *arrayParser) item() bool {
	quoted := p.take('"')
	var item []byte
	literal := 0 // the length of item up to its last escaped character
	for i := 0; i < len(p.rest); i++ {
		switch c := p.rest[i]; {
		case c == '\\' && i+1 < len(p.rest):
			i++
			item = append(item, p.rest[i])
			literal = len(item)
		case quoted && c == '"':
			p.items, p.rest = append(p.items, NewStr(string(item))), p.rest[i+1:]
			return true
		case quoted:
			item = append(item, c)
		case c == '"' || c == '{':
			return false
		case c == p.delimiter || c == '}':
			v := NewStr(string(item[:max(literal, len(bytes.TrimRight(item, spaces)))]))
			if literal == 0 && strings.EqualFold(v.s, "NULL") {
				v = Null
			}
			p.items, p.rest = append(p.items, v), p.rest[i:]
			return i > 0
		default:
			item = append(item, c)
		}
	}
	return false
}

// AppendBounds writes dimensions as "[1:2][0:3]".
func AppendBounds(dst []byte, dims []Dim) []byte {
	for _, d := range dims {
		dst = fmt.Appendf(dst, "[%d:%d]", d.Lower, d.Lower+d.Len-1)
	}
	return dst
}

// AppendNested writes the elements of an array, nested by its dimensions. The
// three bytes of marks open a list, separate its items and close it.
func AppendNested(dst []byte, elem *Type, v Value, marks string, appendElement func([]byte, Value) []byte) []byte {
	dims := Dims(v, make([]Dim, 0, MaxDims))
	if len(dims) == 0 {
		return append(dst, marks[0], marks[2])
	}
	var at [MaxDims]int
	open := len(dims)
	for e := range Each(elem, v) {
		for ; open > 0; open-- {
			dst = append(dst, marks[0])
		}
		dst = appendElement(dst, e)
		for d := len(dims) - 1; d >= 0; d-- {
			at[d]++
			if at[d] < dims[d].Len {
				dst = append(dst, marks[1])
				break
			}
			at[d], dst = 0, append(dst, marks[2])
			open++
		}
	}
	return dst
}

func appendArrayText(dst []byte, elem *Type, v Value, f *Format) []byte {
	if dims := Dims(v, make([]Dim, 0, MaxDims)); slices.ContainsFunc(dims, func(d Dim) bool { return d.Lower != 1 }) {
		dst = append(AppendBounds(dst, dims), '=')
	}
	marks := string([]byte{'{', elem.delimiter(), '}'})
	special := marks + `"\` + spaces
	return AppendNested(dst, elem, v, marks, func(dst []byte, e Value) []byte {
		if e.IsNull() {
			return append(dst, "NULL"...)
		}
		start := len(dst)
		dst = elem.AppendText(dst, e, f)
		if text := dst[start:]; len(text) == 0 || bytes.ContainsAny(text, special) || bytes.EqualFold(text, []byte("NULL")) {
			return appendQuoted(dst[:start], string(text), '\\')
		}
		return dst
	})
}

// appendQuoted writes s in double quotes, with its backslashes doubled and
// escape before each of its quotes.
func appendQuoted(dst []byte, s string, escape byte) []byte {
	dst = append(dst, '"')
	for i := range len(s) {
		switch s[i] {
		case '"':
			dst = append(dst, escape)
		case '\\':
			dst = append(dst, '\\')
		}
		dst = append(dst, s[i])
	}
	return append(dst, '"')
}

func appendArrayBinary(dst []byte, elem *Type, v Value) []byte {
	dims, _, nullable := arrayBody(v)
	dst = appendInt(appendInt(dst, int64(len(dims)/8), 4), NewBool(nullable).n, 4)
	dst = append(appendInt(dst, int64(elem.OID), 4), dims...)
	for e := range Each(elem, v) {
		dst = appendField(dst, elem, e)
	}
	return dst
}

// appendField writes v's binary form after its length, which is -1 for NULL.
func appendField(dst []byte, t *Type, v Value) []byte {
	dst = appendInt(dst, -1, 4)
	if start := len(dst); v.valid {
		dst = t.AppendBinary(dst, v)
		binary.BigEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	}
	return dst
}

func decodeArray(elem *Type, src []byte, f *Format) (Value, error) {
	short := false
	next := func() (n int) {
		if short = short || len(src) < 4; !short {
			n, src = int(readInt(src[:4])), src[4:]
		}
		return n
	}
	count, flags, oid := next(), next(), uint32(next())
	switch {
	case short || count < 0 || flags>>1 != 0:
		return Null, errBinary(elem.Array.SQLName)
	case count > MaxDims:
		return Null, errTooManyDims(count)
	case oid != elem.OID && (oid < FirstUserOID || elem.OID < FirstUserOID):
		return Null, pgerr.New(pgerr.DatatypeMismatch, "binary data has array element type %d instead of expected %d (%s)", oid, elem.OID, elem.SQLName)
	}
	dims, total := make([]Dim, count), min(1, count)
	for i := range dims {
		dims[i] = Dim{next(), next()}
		if total *= dims[i].Len; dims[i].Len < 0 || total > len(src)/4 {
			return Null, errBinary(elem.Array.SQLName)
		}
	}
	values := make([]Value, total)
	for i := range values {
		size := next()
		if short || size < -1 || size > len(src) {
			return Null, errBinary(elem.Array.SQLName)
		}
		if size >= 0 {
			v, err := elem.Decode(src[:size], f)
			if err != nil {
				return Null, err
			}
			values[i], src = v, src[size:]
		}
	}
	if short || len(src) > 0 {
		return Null, errBinary(elem.Array.SQLName)
	}
	return NewArrayDims(elem, dims, values), CheckDims(dims)
}
