package load

import (
	"bytes"
	"encoding/json"
	"io"
	"iter"
	"slices"
	"strings"
)

// members yields the keys of a valid JSON object in order, each with the text of
// its value. It yields nothing for any other value.
func members(object string) iter.Seq2[string, string] {
	const space = " \t\r\n"
	return func(yield func(key, value string) bool) {
		if !strings.HasPrefix(object, "{") {
			return
		}
		for rest := object[1:]; ; {
			if rest = strings.TrimLeft(rest, space+","); rest[0] == '}' {
				return
			}
			key := rest[:valueEnd(rest)]
			rest = strings.TrimLeft(rest[len(key):], space+":")
			value := rest[:valueEnd(rest)]
			rest = rest[len(value):]
			if !yield(unquote(key), value) {
				return
			}
		}
	}
}

// valueEnd returns the length of the value with which the inside of a valid object starts.
func valueEnd(text string) int {
	if c := text[0]; c != '"' && c != '{' && c != '[' {
		return strings.IndexAny(text, ",} \t\r\n")
	}
	for at, depth := 0, 0; ; at++ {
		switch text[at] {
		case '"':
			for at++; text[at] != '"'; at++ {
				if text[at] == '\\' {
					at++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		if depth == 0 {
			return at + 1
		}
	}
}

// unquote returns the content of a valid JSON string, and any other value as it is.
func unquote(value string) string {
	if value[0] != '"' {
		return value
	}
	if !strings.Contains(value, `\`) {
		return value[1 : len(value)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(value), &text)
	return text
}

// lineCounter finds the lines of offsets in the JSON that passes through it. It
// also blanks the record separators of RFC 8142, and bounds what the decoder holds.
type lineCounter struct {
	r         io.Reader
	offset    int64   // bytes read
	current   int64   // where the latest feature starts
	ends      []int64 // the offsets of line ends
	forgotten int     // line ends before those
}

func (l *lineCounter) Read(p []byte) (int, error) {
	if l.offset-l.current > maxRowSize {
		return 0, atLine(fault("a feature is longer than %d MiB", maxRowSize>>20), l.lineAt(l.current))
	}
	n, err := l.r.Read(p)
	for i := range indexesOf(p[:n], '\n') {
		l.ends = append(l.ends, l.offset+int64(i))
	}
	for i := range indexesOf(p[:n], '\x1e') {
		p[i] = ' '
	}
	l.offset += int64(n)
	return n, err
}

// indexesOf yields each position of c in text.
func indexesOf(text []byte, c byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at := 0; ; at++ {
			skip := bytes.IndexByte(text[at:], c)
			if at += skip; skip < 0 || !yield(at) {
				return
			}
		}
	}
}

// forget frees what is needed only for offsets before this one.
func (l *lineCounter) forget(offset int64) {
	n, _ := slices.BinarySearch(l.ends, offset)
	l.current, l.ends, l.forgotten = offset, l.ends[n:], l.forgotten+n
}

func (l *lineCounter) lineAt(offset int64) int {
	n, _ := slices.BinarySearch(l.ends, offset)
	return l.forgotten + n + 1
}
