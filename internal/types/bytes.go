package types

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Bytea and UUID hold their raw bytes.
var (
	Bytea = register(textual(&Type{
		OID: 17, Name: "bytea", Category: UserCategory,
		Parse: func(text string, _ *Format) (Value, error) {
			if digits, ok := strings.CutPrefix(text, `\x`); ok {
				return ParseHex(digits)
			}
			return ParseEscaped(text)
		},
		Decode: func(src []byte, _ *Format) (Value, error) { return NewStr(string(src)), nil },
		AppendText: func(dst []byte, v Value, _ *Format) []byte {
			return hex.AppendEncode(append(dst, `\x`...), []byte(v.s))
		},
	}), 1001)
	UUID = register(textual(&Type{
		OID: 2950, Name: "uuid", Category: UserCategory, Len: 16,
		Parse: parseUUID,
		Decode: func(src []byte, _ *Format) (Value, error) {
			if len(src) != 16 {
				return Null, errBinary("uuid")
			}
			return NewStr(string(src)), nil
		},
		AppendText: func(dst []byte, v Value, _ *Format) []byte {
			for _, part := range [...]string{v.s[:4], v.s[4:6], v.s[6:8], v.s[8:10], v.s[10:]} {
				dst = append(hex.AppendEncode(dst, []byte(part)), '-')
			}
			return dst[:len(dst)-1]
		},
	}), 2951)
)

// ParseHex reads a bytea from pairs of hexadecimal digits, with any spaces between the pairs.
func ParseHex(text string) (Value, error) {
	var raw []byte
	for run := range strings.FieldsSeq(text) {
		var err error
		if raw, err = hex.AppendDecode(raw, []byte(run)); err != nil {
			return Null, pgerr.New(pgerr.InvalidParameterValue, "invalid hexadecimal data: %s", strings.TrimPrefix(err.Error(), "encoding/hex: "))
		}
	}
	return NewStr(string(raw)), nil
}

// ParseEscaped reads a bytea in the escape format.
func ParseEscaped(text string) (Value, error) {
	var raw []byte
	for {
		plain, rest, found := strings.Cut(text, `\`)
		raw = append(raw, plain...)
		if !found {
			return NewStr(string(raw)), nil
		}
		if strings.HasPrefix(rest, `\`) {
			raw, text = append(raw, '\\'), rest[1:]
			continue
		}
		n, err := strconv.ParseUint(rest[:min(3, len(rest))], 8, 8)
		if err != nil || len(rest) < 3 {
			return Null, pgerr.New(pgerr.InvalidTextRepresentation, "invalid input syntax for type bytea")
		}
		raw, text = append(raw, byte(n)), rest[3:]
	}
}

func parseUUID(text string, _ *Format) (Value, error) {
	s := text
	if len(s) > 2 && s[0] == '{' && s[len(s)-1] == '}' {
		s = s[1 : len(s)-1]
	}
	var raw [16]byte
	for i := 0; i < len(raw); i += 2 {
		if i > 0 {
			s = strings.TrimPrefix(s, "-")
		}
		if n, _ := hex.Decode(raw[i:], []byte(s[:min(4, len(s))])); n != 2 {
			return Null, errSyntax("uuid", text)
		}
		s = s[4:]
	}
	if s != "" {
		return Null, errSyntax("uuid", text)
	}
	return NewStr(string(raw[:])), nil
}
