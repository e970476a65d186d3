package load

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// member is a key of a JSON object, and the text of its value.
type member struct{ key, value string }

// splitter takes JSON objects and lists apart, with one decoder for them all.
// The text of each part shares the memory of the whole.
type splitter struct {
	decoder jsontext.Decoder
	text    bytes.Buffer
}

// parts returns the elements of a list, or the keys and values of an object in turn.
func (s *splitter) parts(text string) ([]string, error) {
	s.text.Reset()
	s.text.WriteString(text)
	s.decoder.Reset(&s.text)
	if _, err := s.decoder.ReadToken(); err != nil {
		return nil, errJSON(err)
	}
	parts := make([]string, 0, 8)
	for s.decoder.PeekKind() != '}' && s.decoder.PeekKind() != ']' {
		value, err := s.decoder.ReadValue()
		if err != nil {
			return nil, errJSON(err)
		}
		end := int(s.decoder.InputOffset())
		parts = append(parts, text[end-len(value):end])
	}
	return parts, nil
}

// members returns those of an object in order, and none for any other value.
func (s *splitter) members(text string) ([]member, error) {
	if !strings.HasPrefix(text, "{") {
		return nil, nil
	}
	parts, err := s.parts(text)
	members := make([]member, len(parts)/2)
	for i := range members {
		members[i] = member{unquote(parts[2*i]), parts[2*i+1]}
	}
	return members, err
}

func errJSON(err error) *Error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok:
		return asError(err)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fault("an object has the key %s twice", excerpt(syntax.JSONPointer.LastToken()))
	}
	return fault("the JSON is wrong: %v", syntax.Err)
}

// unquote returns the content of a valid JSON string, and any other value as it is.
func unquote(value string) string {
	if !strings.HasPrefix(value, `"`) || len(value) < 2 {
		return value
	}
	if !strings.Contains(value, `\`) {
		return value[1 : len(value)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, value)
	return string(text)
}

// lineCounter finds the lines of offsets in the JSON that passes through it. It
// also blanks the record separators of RFC 8142, and bounds what the decoder holds.
type lineCounter struct {
	r         io.Reader
	offset    int64   // bytes read
	current   int64   // where the latest feature ends
	ends      []int64 // the offsets of line ends
	forgotten int     // line ends before those
}

func (l *lineCounter) Read(p []byte) (int, error) {
	if l.offset-l.current > int64(maxRowSize()) {
		return 0, errTooLong("a feature")
	}
	n, err := l.r.Read(p[:min(len(p), blockSize)])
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
	l.ends, l.forgotten = l.ends[n:], l.forgotten+n
}

func (l *lineCounter) lineAt(offset int64) int {
	n, _ := slices.BinarySearch(l.ends, offset)
	return l.forgotten + n + 1
}
