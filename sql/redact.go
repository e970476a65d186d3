package sql

import "strings"

// Redact returns a text, or the start of one, as it may be logged: with "?" for
// each literal, and one space for each run of spaces and comments.
func Redact(text string) string {
	var out strings.Builder
	in := scanner{text: text}
	for last := 0; ; last = in.end {
		kind := in.next()
		if kind == endToken {
			return out.String()
		}
		if in.start > last && last > 0 {
			out.WriteByte(' ')
		}
		switch kind {
		case wordToken, nameToken, paramToken, operatorToken, markToken:
			out.WriteString(in.token())
		default:
			out.WriteByte('?')
		}
	}
}
