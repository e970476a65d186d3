package function

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Digests and encodings of bytea.

func init() {
	for _, t := range (signature{tText, tBytea}) {
		scalar("md5", signature{t}, tText, ofText(func(s string) string {
			sum := md5.Sum([]byte(s))
			return hex.EncodeToString(sum[:])
		})).pure().costs(20)
	}
	for name, start := range map[string]func() hash.Hash{"sha224": sha256.New224, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New} {
		scalar(name, signature{tBytea}, tBytea, ofText(func(s string) string {
			h := start()
			_, _ = h.Write([]byte(s))
			return string(h.Sum(nil))
		})).pure().costs(20)
	}
	scalar("encode", signature{tBytea, tText}, tText, encodeBytes).pure()
	scalar("decode", signature{tText, tText}, tBytea, decodeBytes).pure()
	scalar("convert_to", signature{tText, tName}, tBytea, convertUTF8).pure()
	scalar("convert_from", signature{tBytea, tName}, tText, convertUTF8).pure()
	scalar("get_byte", signature{tBytea, tInt4}, tInt4, func(_ *Call, a []value) (value, error) {
		s, i := a[0].Str(), int(a[1].Int())
		if i < 0 || i >= len(s) {
			return null, pgerr.New(pgerr.ArraySubscriptError, "index %d out of valid range, 0..%d", i, len(s)-1)
		}
		return okInt(int(s[i]))
	}).pure()
}

func encodeBytes(_ *Call, a []value) (value, error) {
	const growth = 2 // as in hex; only escapes can take more
	text := make([]byte, 0, growth*len(a[0].Str()))
	switch raw := []byte(a[0].Str()); strings.ToLower(a[1].Str()) {
	case "hex":
		text = hex.AppendEncode(nil, raw)
	case "base64":
		const line = 57 // the bytes that 76 characters hold
		for ; len(raw) >= line; raw = raw[line:] {
			text = append(base64.StdEncoding.AppendEncode(text, raw[:line]), '\n')
		}
		text = base64.StdEncoding.AppendEncode(text, raw)
	case "escape":
		for _, b := range raw {
			switch {
			case b == 0 || b >= 0x80:
				text = fmt.Appendf(text, `\%03o`, b)
			case b == '\\':
				text = append(text, b, b)
			default:
				text = append(text, b)
			}
		}
	default:
		return null, errParameter(`unrecognized encoding: "%s"`, a[1].Str())
	}
	return limited(types.NewStr(string(text)))
}

func decodeBytes(_ *Call, a []value) (value, error) {
	switch text := a[0].Str(); strings.ToLower(a[1].Str()) {
	case "hex":
		return types.ParseHex(text)
	case "escape":
		return types.ParseEscaped(text)
	case "base64":
		raw, err := base64.StdEncoding.DecodeString(strings.NewReplacer(" ", "", "\t", "").Replace(text))
		if err != nil {
			return null, errParameter("invalid base64 sequence")
		}
		return okStr(string(raw))
	}
	return null, errParameter(`unrecognized encoding: "%s"`, a[1].Str())
}

func convertUTF8(_ *Call, a []value) (value, error) {
	if name := strings.ToLower(a[1].Str()); name != "utf8" && name != "utf-8" && name != "unicode" {
		return null, pgerr.Unsupported(`conversion to or from encoding "%s"`, a[1].Str())
	}
	return a[0], types.CheckText(a[0].Str())
}
