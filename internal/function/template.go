package function

import (
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// templatePart is a piece of a template of to_char or to_timestamp: a keyword, or else literal text.
type templatePart struct {
	keyword string // in upper case
	text    string // as it was written
}

// maxTemplateSize keeps a template's parts, and what they print, small.
const maxTemplateSize = 1 << 16

// template splits the argument into literal characters, quoted text, and keywords. Where one
// keyword starts another, the longer must come first.
func (c *Call) template(arg value, keywords []string) ([]templatePart, error) {
	return remembered(c, arg.Str(), func(rest string) (parts []templatePart, err error) {
		if len(rest) > maxTemplateSize {
			return nil, pgerr.New(pgerr.ProgramLimitExceeded, "a template can have at most %d bytes", maxTemplateSize)
		}
		for quoted := false; rest != ""; {
			if rest[0] == '"' {
				quoted, rest = !quoted, rest[1:]
				continue
			}
			if len(rest) > 1 && rest[0] == '\\' && (quoted || rest[1] == '"') {
				rest = rest[1:]
			}
			part := templatePart{text: rest[:len(rest)-len(afterRune(rest))]}
			for _, keyword := range keywords {
				text := rest[:min(len(rest), len(keyword))]
				if quoted || !strings.EqualFold(text, keyword) {
					continue
				}
				if text == keyword || text == strings.ToUpper(keyword) || text == strings.ToLower(keyword) {
					part = templatePart{strings.ToUpper(keyword), text}
					break
				}
			}
			parts, rest = append(parts, part), rest[len(part.text):]
		}
		return parts, nil
	})
}
