package load

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// featureScanner finds the features of a file. It holds only one in memory.
type featureScanner struct {
	*geoJSONFile
	visit func(feature) error

	decoder  *jsontext.Decoder
	splitter splitter
}

// line returns that of the current feature, or its number if the user has never seen the text.
func (f *geoJSONFile) line() int {
	if f.schema != nil {
		return f.number
	}
	return f.lines.lineAt(f.start)
}

func (f *geoJSONFile) where() string {
	if f.schema != nil {
		return f.in.lineName(f.number)
	}
	return fmt.Sprintf("%s (feature %d)", f.in.lineName(f.line()), f.number)
}

// scan calls visit for each feature that can be read.
func (f *geoJSONFile) scan(verb string, visit func(feature) error) error {
	bar := f.in.progress(verb)
	defer bar.clear()
	text, err := f.in.text(bar)
	if err != nil {
		return err
	}
	f.lines, f.number = &lineCounter{r: text}, 0
	// These faults are found later, with the feature that has them.
	decoder := jsontext.NewDecoder(f.lines, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	s := &featureScanner{geoJSONFile: f, visit: visit, decoder: decoder}
	for {
		token, err := decoder.ReadToken()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
		case token.Kind() == '[':
			err = s.list()
		case token.Kind() == '{':
			err = s.object()
		default:
			err = s.here(fault("%s stands outside any feature", excerpt(token.String())))
		}
		if err != nil {
			return s.explain(err)
		}
	}
}

func (s *featureScanner) here(err error) error {
	return atLine(err, s.lines.lineAt(s.decoder.InputOffset()))
}

// explain places an error of the decoder.
func (s *featureScanner) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return atLine(fault("the JSON is cut short"), s.lines.lineAt(s.lines.offset-1))
	}
	if e, ok := errors.AsType[*Error](err); ok && e.tooLong {
		s.number, s.start = s.number+1, s.decoder.InputOffset()
		return atLine(e, s.line())
	}
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	if !ok {
		return err
	}
	unread := s.decoder.UnreadBuffer()
	rest := unread[min(max(syntax.ByteOffset-s.decoder.InputOffset(), 0), int64(len(unread))):]
	cause := errJSON(err)
	for _, word := range []string{"NaN", "Infinity", "nan"} {
		if bytes.HasPrefix(rest, []byte(word)) {
			cause = fault("%s is not a JSON value", word).
				advise("write null in its place; in Python, pass allow_nan=False to find such values")
		}
	}
	if len(rest) > 0 && strings.IndexByte(",/#`", rest[0]) >= 0 {
		cause.Hint = "JSON has no comments, no Markdown fences, and no comma before ] or }"
	}
	return atLine(cause, s.lines.lineAt(syntax.ByteOffset))
}

// list reads features up to the end of a list.
func (s *featureScanner) list() error {
	for s.decoder.PeekKind() != ']' {
		value, err := s.decoder.ReadValue()
		if err != nil {
			return err
		}
		s.start = s.decoder.InputOffset() - int64(len(value))
		if err := s.found(string(value)); err != nil {
			return err
		}
	}
	_, err := s.decoder.ReadToken()
	return err
}

// object reads the rest of an outermost object: a collection or one feature.
func (s *featureScanner) object() error {
	s.start = s.decoder.InputOffset() - 1
	var members []string
	var isCollection, isFeature bool
	system := ""
	for s.decoder.PeekKind() != '}' {
		quoted, err := s.decoder.ReadValue()
		if err != nil {
			return err
		}
		key := string(quoted)
		if key == `"features"` && !isFeature {
			isCollection = true
			if err := s.features(); err != nil {
				return err
			}
			continue
		}
		value, err := s.decoder.ReadValue()
		if err != nil {
			return err
		}
		isFeature = isFeature || (key == `"type"` && string(value) == `"Feature"`)
		if key == `"crs"` && value.Kind() != 'n' {
			system = string(value)
		}
		members = append(members, key+":"+string(value))
	}
	if _, err := s.decoder.ReadToken(); err != nil {
		return err
	}
	if err := s.declare(system, isCollection); err != nil {
		return s.here(err)
	}
	if isCollection {
		return nil
	}
	return s.found("{" + strings.Join(members, ",") + "}")
}

func (s *featureScanner) features() error {
	token, err := s.decoder.ReadToken()
	if err != nil {
		return err
	}
	if token.Kind() != '[' {
		return s.here(fault(`"features" is not a list`))
	}
	return s.list()
}

func (s *featureScanner) found(text string) error {
	s.number++
	s.lines.forget(s.start)
	s.lines.current = s.decoder.InputOffset()
	if err := s.in.check(text); err != nil {
		before, _, _ := strings.Cut(strings.ToValidUTF8(text, string(utf8.RuneError)), string(utf8.RuneError))
		return atLine(err, s.line()+strings.Count(before, "\n"))
	}
	feature, err := s.splitter.feature(text)
	if err != nil {
		return s.badRow(err, s.where())
	}
	if s.schema != nil {
		s.schema.removeGuards(feature.properties)
	}
	return s.visit(feature)
}
