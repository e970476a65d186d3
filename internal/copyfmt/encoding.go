package copyfmt

import (
	"strings"

	"golang.org/x/text/encoding/charmap"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// charsets are the values of the ENCODING option. Those that need no conversion are nil.
var charsets = map[string]*charmap.Charmap{
	"": nil, "UTF8": nil, "UNICODE": nil, "SQLASCII": nil,
	"LATIN1": charmap.ISO8859_1, "ISO88591": charmap.ISO8859_1,
	"LATIN2": charmap.ISO8859_2, "ISO88592": charmap.ISO8859_2,
	"LATIN9": charmap.ISO8859_15, "ISO885915": charmap.ISO8859_15,
	"WIN1250": charmap.Windows1250, "WINDOWS1250": charmap.Windows1250,
	"WIN1251": charmap.Windows1251, "WINDOWS1251": charmap.Windows1251,
	"WIN1252": charmap.Windows1252, "WINDOWS1252": charmap.Windows1252,
}

func lookUpEncoding(o ir.CopyOptions) (*charmap.Charmap, error) {
	charset, ok := charsets[strings.ToUpper(strings.NewReplacer("-", "", "_", "").Replace(o.Encoding))]
	if !ok || (charset != nil && o.Format == ir.CopyBinary) {
		return nil, pgerr.Unsupported("COPY with encoding %q", o.Encoding).WithHint("Convert the data to UTF-8.")
	}
	return charset, nil
}

// encode converts dst[start:] from UTF-8, in place.
func (w *Writer) encode(dst []byte, start int) ([]byte, error) {
	if w.charset == nil {
		return dst, nil
	}
	out := dst[:start]
	for _, r := range string(dst[start:]) {
		c, ok := w.charset.EncodeRune(r)
		if !ok {
			return nil, pgerr.New(pgerr.UntranslatableCharacter, "character %q has no equivalent in encoding %q", r, w.options.Encoding)
		}
		out = append(out, c)
	}
	return out, nil
}
