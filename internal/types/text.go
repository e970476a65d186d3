package types

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The string types hold valid UTF-8 with no NUL, and sort by bytes.
var (
	Text    = register(textual(&Type{OID: 25, Name: "text", Category: StringCategory, Preferred: true}), 1009)
	Varchar = register(textual(&Type{
		OID: 1043, Name: "varchar", SQLName: "character varying", Category: StringCategory,
		Modifier: lengthModifier("varchar", "character varying", false),
	}), 1015)
	// Bpchar is char(n), whose trailing spaces do not count.
	Bpchar = register(textual(&Type{
		OID: 1042, Name: "bpchar", SQLName: "character", Category: StringCategory,
		Modifier: lengthModifier("char", "character", true),
		Compare: func(a, b Value) int {
			return strings.Compare(strings.TrimRight(a.s, " "), strings.TrimRight(b.s, " "))
		},
		AppendKey: func(dst []byte, v Value) []byte { return appendSized(dst, strings.TrimRight(v.s, " ")) },
	}), 1014)
	Name = register(textual(&Type{
		OID: 19, Name: "name", Category: StringCategory, Len: 64,
		Parse: func(text string, _ *Format) (Value, error) { return NewStr(ClipName(text)), CheckText(text) },
	}), 1003)
	// Char is "char", one byte. It is a Str of that byte, or empty for the byte 0.
	Char = register(textual(&Type{
		OID: 18, Name: "char", SQLName: `"char"`, Category: InternalCategory, Len: 1,
		Parse: parseChar,
		Decode: func(src []byte, _ *Format) (Value, error) {
			if len(src) != 1 {
				return Null, errBinary(`"char"`)
			}
			return NewStr(strings.TrimRight(string(src), "\x00")), nil
		},
		AppendText: func(dst []byte, v Value, _ *Format) []byte {
			if v.s != "" && v.s[0] >= utf8.RuneSelf {
				return fmt.Appendf(dst, `\%03o`, v.s[0])
			}
			return append(dst, v.s...)
		},
		AppendBinary: func(dst []byte, v Value) []byte { return append(dst, (v.s + "\x00")[0]) },
	}), 1002)
	// Unknown is the type of a quoted literal, or of a parameter, until its use gives it one.
	Unknown = register(textual(&Type{OID: 705, Name: "unknown", Category: UnknownCategory, Len: -2}), 0)

	// NodeTree and ACLItem are text that only the system relations produce.
	NodeTree = register(textual(&Type{OID: 194, Name: "pg_node_tree", Category: InternalCategory}), 0)
	ACLItem  = register(textual(&Type{OID: 1033, Name: "aclitem", Category: UserCategory, Len: 12}), 1034)
)

// textual gives t the functions of text, except for those that it already has.
func textual(t *Type) *Type {
	if t.Len == 0 {
		t.Len = -1
	}
	if t.Parse == nil {
		t.Parse = func(text string, _ *Format) (Value, error) { return NewStr(text), CheckText(text) }
	}
	if t.Decode == nil {
		t.Decode = func(src []byte, f *Format) (Value, error) { return t.Parse(string(src), f) }
	}
	if t.AppendText == nil {
		t.AppendText = func(dst []byte, v Value, _ *Format) []byte { return append(dst, v.s...) }
	}
	if t.AppendBinary == nil {
		t.AppendBinary = func(dst []byte, v Value) []byte { return append(dst, v.s...) }
	}
	if t.Compare == nil {
		t.Compare = func(a, b Value) int { return strings.Compare(a.s, b.s) }
		t.AppendKey = func(dst []byte, v Value) []byte { return appendSized(dst, v.s) }
	}
	return t
}

// unordered takes away t's order and equality.
func unordered(t *Type) *Type {
	t.Compare, t.AppendKey = nil, nil
	return t
}

// appendSized writes s after its length.
func appendSized(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// cutSized reads what appendSized wrote.
func cutSized(src string) (s, rest string) {
	size, i := 0, 0
	for ; src[i] >= 0x80; i++ {
		size |= int(src[i]&0x7F) << (7 * i)
	}
	size |= int(src[i]) << (7 * i)
	return src[i+1 : i+1+size], src[i+1+size:]
}

// CheckText refuses a string that is not UTF-8 or that holds a NUL.
func CheckText(s string) error {
	if utf8.ValidString(s) && strings.IndexByte(s, 0) < 0 {
		return nil
	}
	for {
		r, size := utf8.DecodeRuneInString(s)
		if r == 0 || (r == utf8.RuneError && size == 1) {
			return pgerr.New(pgerr.CharacterNotInRepertoire, `invalid byte sequence for encoding "UTF8": 0x%02x`, s[0])
		}
		s = s[size:]
	}
}

// ClipName cuts s to the 63 bytes of a name, between characters.
func ClipName(s string) string {
	end := min(len(s), 63)
	for end > 0 && end < len(s) && !utf8.RuneStart(s[end]) {
		end--
	}
	return s[:end]
}

func parseChar(text string, _ *Format) (Value, error) {
	if len(text) == 4 && text[0] == '\\' {
		if n, err := strconv.ParseUint(text[1:], 8, 8); err == nil {
			return NewStr(strings.TrimRight(string([]byte{byte(n)}), "\x00")), nil
		}
	}
	return NewStr(text[:min(1, len(text))]), CheckText(text)
}

// modifierHeader is what PostgreSQL adds to the modifiers of varchar, char and numeric.
const modifierHeader = 4

// modifierInts reads from one to most integer arguments.
func modifierInts(args []string, most int) ([]int32, error) {
	if len(args) == 0 || len(args) > most {
		return nil, pgerr.New(pgerr.InvalidParameterValue, "invalid type modifier")
	}
	ints := make([]int32, len(args))
	for i, arg := range args {
		v, err := Int4.Parse(arg, nil)
		if err != nil {
			return nil, err
		}
		ints[i] = int32(v.n)
	}
	return ints, nil
}

func lengthModifier(name, sqlName string, pad bool) *Modifier {
	const longest = 10485760
	return &Modifier{
		Pack: func(args []string) (int32, error) {
			n, err := modifierInts(args, 1)
			switch {
			case err != nil:
				return 0, err
			case n[0] < 1:
				return 0, pgerr.New(pgerr.InvalidParameterValue, "length for type %s must be at least 1", name)
			case n[0] > longest:
				return 0, pgerr.New(pgerr.InvalidParameterValue, "length for type %s cannot exceed %d", name, longest)
			}
			return n[0] + modifierHeader, nil
		},
		Format: func(mod int32) string { return fmt.Sprintf("(%d)", mod-modifierHeader) },
		Apply: func(v Value, mod int32, explicit bool) (Value, error) {
			length, count := int(mod-modifierHeader), 0
			if length < 0 || (!pad && len(v.s) <= length) {
				return v, nil
			}
			for i := range v.s {
				count++
				if count <= length {
					continue
				}
				if !explicit && strings.TrimRight(v.s[i:], " ") != "" {
					return Null, pgerr.New(pgerr.StringDataRightTruncation, "value too long for type %s(%d)", sqlName, length)
				}
				return NewStr(v.s[:i]), nil
			}
			if pad {
				v.s += strings.Repeat(" ", length-count)
			}
			return v, nil
		},
	}
}
