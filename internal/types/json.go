package types

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// JSON holds its text as it was written. JSONB holds the text that PostgreSQL
// prints for it: no repeated keys, keys in order, plain numbers and one spelling
// of each string. So a Document reads either.
var (
	JSON = register(unordered(textual(&Type{
		OID: 114, Name: "json", Category: UserCategory,
		Parse: func(text string, _ *Format) (Value, error) { return NewStr(text), checkJSON(text) },
	})), 199)
	JSONB = register(textual(&Type{
		OID: 3802, Name: "jsonb", Category: UserCategory,
		Parse: func(text string, _ *Format) (Value, error) { return parseJSONB(text) },
		Decode: func(src []byte, _ *Format) (Value, error) {
			if len(src) == 0 || src[0] != jsonbVersion {
				return Null, errBinary("jsonb")
			}
			return parseJSONB(string(src[1:]))
		},
		AppendBinary: func(dst []byte, v Value) []byte { return append(append(dst, jsonbVersion), v.s...) },
		Compare:      compareJSONB,
		AppendKey:    func(dst []byte, v Value) []byte { return appendDocumentKey(dst, Document(v.s)) },
	}), 3807)
)

const (
	jsonbVersion = 1
	maxJSONDepth = 1000
	// A document is read once for each level, and that cannot be cancelled. So one that is
	// not small has a limit on its mean depth, which keeps the time in proportion to its size.
	smallJSON        = 1 << 14
	maxMeanJSONDepth = 32
)

// Document is valid JSON with no space around it.
type Document string

// DocumentOf returns the document in a json or jsonb value.
func DocumentOf(v Value) Document { return Document(trimSpace(v.s)) }

// JSONKind is a kind of JSON value. The kinds are in the order in which jsonb sorts them.
type JSONKind uint8

// The kinds.
const (
	JSONNull JSONKind = iota
	JSONString
	JSONNumber
	JSONBoolean
	JSONArray
	JSONObject
)

func (k JSONKind) String() string {
	return [...]string{"null", "string", "number", "boolean", "array", "object"}[k]
}

// Kind returns what d is.
func (d Document) Kind() JSONKind {
	switch d[0] {
	case 'n':
		return JSONNull
	case '"':
		return JSONString
	case 't', 'f':
		return JSONBoolean
	case '[':
		return JSONArray
	case '{':
		return JSONObject
	}
	return JSONNumber
}

// Member is an element of an array, or a key, still in its quotes, and its value.
type Member struct{ Key, Value Document }

// Members returns what is in an array or an object, and nothing for a scalar.
func (d Document) Members() []Member {
	if d.Kind() < JSONArray {
		return nil
	}
	var members []Member
	rest := string(d[1 : len(d)-1])
	next := func() Document {
		size, _, _ := measureJSON(rest)
		item := rest[:size]
		rest = strings.TrimLeft(rest[size:], spaces+",:")
		return Document(item)
	}
	for rest = trimSpace(rest); rest != ""; {
		var m Member
		if d[0] == '{' {
			m.Key = next()
		}
		m.Value = next()
		members = append(members, m)
	}
	return members
}

// measureJSON returns the length and the depth of the value that s starts with, and the sum of
// the lengths of all its arrays and objects, which is the work of visiting each. It is safe on any text.
func measureJSON(s string) (size, deepest, work int) {
	depth := 0
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '"':
			for i++; i < len(s) && s[i] != '"'; i++ {
				if s[i] == '\\' {
					i++
				}
			}
		case c == '[' || c == '{':
			depth++
			deepest, work = max(deepest, depth), work-i
		case c == ']' || c == '}':
			depth--
			work += i
		case depth == 0 && (c == ',' || c == ':' || isSpace(c)):
			return i, deepest, work
		}
	}
	return len(s), deepest, work
}

func checkJSON(text string) error {
	if err := cmp.Or(CheckText(text), checkSeparators(text, ',')); err != nil {
		return err
	}
	size, depth, work := measureJSON(trimSpace(text))
	if depth > maxJSONDepth {
		return pgerr.New(pgerr.StatementTooComplex, "JSON is nested more than %d levels deep", maxJSONDepth)
	}
	if work > max(smallJSON*maxJSONDepth, size*maxMeanJSONDepth) {
		return pgerr.New(pgerr.StatementTooComplex,
			"large JSON is nested more than %d levels deep on average", maxMeanJSONDepth)
	}
	if json.Valid([]byte(text)) {
		return nil
	}
	return errJSON("%v", json.Unmarshal([]byte(text), new(json.RawMessage)))
}

func errJSON(format string, args ...any) error {
	return pgerr.New(pgerr.InvalidTextRepresentation, "invalid input syntax for type json").WithDetail(format+".", args...)
}

// Unquote returns the text of a JSON string. It fails on escapes that text cannot hold.
func (d Document) Unquote() (string, error) {
	rest := string(d[1 : len(d)-1])
	if !strings.Contains(rest, `\`) {
		return rest, nil
	}
	unit := func() rune {
		n, _ := strconv.ParseUint(rest[1:5], 16, 16)
		rest = rest[5:]
		return rune(n)
	}
	var text []byte
	for {
		plain, after, found := strings.Cut(rest, `\`)
		text, rest = append(text, plain...), after
		if !found {
			return string(text), nil
		}
		if i := strings.IndexByte(`"\/bfnrt`, rest[0]); i >= 0 {
			text, rest = append(text, "\"\\/\b\f\n\r\t"[i]), rest[1:]
			continue
		}
		r := unit()
		if r == 0 {
			return "", pgerr.New(pgerr.UntranslatableCharacter, "unsupported Unicode escape sequence").WithDetail(`\u0000 cannot be converted to text.`)
		}
		if utf16.IsSurrogate(r) {
			var low rune
			if strings.HasPrefix(rest, `\u`) {
				rest = rest[1:]
				low = unit()
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return "", errJSON("A Unicode surrogate lacks its other half")
			}
		}
		text = utf8.AppendRune(text, r)
	}
}

// AppendJSONString writes s as a JSON string.
func AppendJSONString(dst []byte, s string) []byte {
	dst = slices.Grow(dst, len(s)+len(`""`))
	dst = append(dst, '"')
	for i := range len(s) {
		c := s[i]
		if c >= ' ' && c != '"' && c != '\\' {
			dst = append(dst, c)
		} else if k := strings.IndexByte("\"\\\b\f\n\r\t", c); k >= 0 {
			dst = append(dst, '\\', `"\bfnrt`[k])
		} else {
			dst = fmt.Appendf(dst, `\u%04x`, c)
		}
	}
	return append(dst, '"')
}

func parseJSONB(text string) (Value, error) {
	if err := checkJSON(text); err != nil {
		return Null, err
	}
	flat, err := appendCanonical(make([]byte, 0, len(text)+16), Document(trimSpace(text)))
	return NewStr(string(flat)), err
}

func appendCanonical(dst []byte, d Document) (_ []byte, err error) {
	if len(dst) > MaxSize {
		return nil, pgerr.New(pgerr.ProgramLimitExceeded, "total size of jsonb exceeds the maximum of %d bytes", MaxSize)
	}
	switch d.Kind() {
	case JSONNull, JSONBoolean:
		return append(dst, d...), nil
	case JSONNumber:
		v, err := parseNumeric(string(d))
		return append(dst, v.s...), err
	case JSONString:
		s, err := d.Unquote()
		return AppendJSONString(dst, s), err
	}
	type keyed struct {
		key   string
		value Document
	}
	var members []keyed
	for _, m := range d.Members() {
		k := keyed{value: m.Value}
		if m.Key != "" {
			if k.key, err = m.Key.Unquote(); err != nil {
				return nil, err
			}
		}
		members = append(members, k)
	}
	if d[0] == '{' {
		slices.Reverse(members) // the last of a repeated key wins
		slices.SortStableFunc(members, func(a, b keyed) int { return cmp.Or(len(a.key)-len(b.key), strings.Compare(a.key, b.key)) })
		members = slices.CompactFunc(members, func(a, b keyed) bool { return a.key == b.key })
	}
	dst = append(dst, d[0])
	for i, m := range members {
		if i > 0 {
			dst = append(dst, ", "...)
		}
		if d[0] == '{' {
			dst = append(AppendJSONString(dst, m.key), ": "...)
		}
		if dst, err = appendCanonical(dst, m.value); err != nil {
			return nil, err
		}
	}
	return append(dst, d[len(d)-1]), nil
}

func compareJSONB(a, b Value) int {
	// PostgreSQL puts an empty array at the top level before even null.
	if a.s == "[]" || b.s == "[]" {
		return cmp.Compare(NewBool(b.s == "[]").n, NewBool(a.s == "[]").n)
	}
	return CompareDocuments(Document(a.s), Document(b.s))
}

// CompareDocuments orders two parts of jsonb values.
func CompareDocuments(a, b Document) int {
	if a == b {
		return 0
	}
	if order := cmp.Compare(a.Kind(), b.Kind()); order != 0 {
		return order
	}
	switch a.Kind() {
	case JSONBoolean:
		return cmp.Compare(a, b)
	case JSONNumber:
		return compareNumerics(NewStr(string(a)), NewStr(string(b)))
	case JSONString:
		x, _ := a.Unquote()
		y, _ := b.Unquote()
		return strings.Compare(x, y)
	}
	x, y := a.Members(), b.Members()
	if len(x) != len(y) {
		return cmp.Compare(len(x), len(y))
	}
	return slices.CompareFunc(x, y, func(p, q Member) int {
		if p.Key != q.Key {
			return CompareDocuments(p.Key, q.Key)
		}
		return CompareDocuments(p.Value, q.Value)
	})
}

func appendDocumentKey(dst []byte, d Document) []byte {
	if d.Kind() == JSONNumber {
		return appendSized(dst, TrimScale(NewStr(string(d))).s)
	} else if d.Kind() < JSONArray {
		return appendSized(dst, string(d))
	}
	dst = appendSized(dst, string(d[:1]))
	for _, m := range d.Members() {
		dst = appendDocumentKey(appendSized(append(dst, 1), string(m.Key)), m.Value)
	}
	return append(dst, 0)
}
