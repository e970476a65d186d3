package function

import (
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

const spaces = " \t\n\r\v\f"

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func lowerASCII(s string) string { return strings.Map(toLowerASCII, s) }

// splitName reads a name with dots between its parts, each of which may be quoted.
func splitName(text string) (parts []string, ok bool) {
	for more := true; more && len(parts) < maxNameParts; {
		var part string
		if text = strings.TrimLeft(text, spaces); strings.HasPrefix(text, `"`) {
			for strings.HasPrefix(text, `"`) {
				var run string
				if run, text, ok = strings.Cut(text[1:], `"`); !ok || len(part) > maxQuotedName {
					return nil, false
				}
				part += `"` + run
			}
			part = part[1:]
		} else {
			end := strings.IndexAny(text+".", "."+spaces)
			part, text = lowerASCII(text[:end]), text[end:]
		}
		if part == "" {
			return nil, false
		}
		parts = append(parts, part)
		text, more = strings.CutPrefix(strings.TrimLeft(text, spaces), ".")
	}
	return parts, text == ""
}

// Far beyond any name that means something.
const (
	maxNameParts  = 100
	maxQuotedName = 10000
)

// splitQualified reads the name of an object in a schema, which is "" if it is left out.
func splitQualified(text string) (schema, name string, err error) {
	parts, ok := splitName(text)
	switch {
	case !ok:
		return "", "", pgerr.New(pgerr.InvalidName, "invalid name syntax")
	case len(parts) > 3:
		return "", "", pgerr.New(pgerr.SyntaxError, "improper qualified name (too many dotted names): %s", text)
	case len(parts) > 1:
		schema = types.ClipName(parts[len(parts)-2])
	}
	return schema, types.ClipName(parts[len(parts)-1]), nil
}

func init() {
	scalar("quote_ident", signature{tText}, tText, ofText(types.QuoteName)).depends(OnSession).steady()
	scalar("parse_ident", signature{tText}, tTexts, func(_ *Call, a []value) (value, error) {
		parts, ok := splitName(a[0].Str())
		if !ok {
			return null, errParameter(`string is not a valid identifier: "%s"`, a[0].Str())
		}
		return textArray(parts), nil
	}).pure()
	for t, volatility := range map[*types.Type]Volatility{tText: Immutable, tAnyElement: Stable} {
		scalar("quote_literal", signature{t}, tText, quoteNullable).
			depends(OnTextForms | OnZone).Volatility = volatility
		scalar("quote_nullable", signature{t}, tText, quoteNullable).depends(OnTextForms | OnZone).
			onNull().Volatility = volatility
	}
}

func quoteNullable(c *Call, a []value) (value, error) {
	if a[0].IsNull() {
		return okStr("NULL")
	}
	return limited(types.NewStr(types.QuoteLiteral(c.castToText(a, 0))))
}
