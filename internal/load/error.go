package load

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Error says where a file is wrong or ambiguous, why, and what to do.
type Error struct {
	Path  string
	Where string // "line 3" or "row 3"; empty if it concerns the whole file
	Cause string
	Hint  string

	wrapped error
	line    int // from which Table.place makes Where, or 0
	// outOfRange marks a row that is not in degrees, whose hint depends on the other rows.
	outOfRange bool
	// tooLong marks a row that is over maxRowSize.
	tooLong bool
}

func (e *Error) Error() string {
	text := e.Cause
	if place := strings.Trim(e.Path+", "+e.Where, ", "); place != "" {
		text = place + ": " + text
	}
	if e.Hint != "" {
		text += "\nhint: " + e.Hint
	}
	return text
}

func (e *Error) Unwrap() error { return e.wrapped }

func fault(format string, args ...any) *Error { return &Error{Cause: fmt.Sprintf(format, args...)} }

func (e *Error) advise(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return e
}

func asError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return &Error{Cause: describe(err), wrapped: err}
}

// describe returns an error's message, with its detail if it has one.
func describe(err error) string {
	if e, ok := errors.AsType[*pgerr.Error](err); ok && e.Detail != "" {
		return fmt.Sprintf("%v (%s)", err, strings.TrimSuffix(e.Detail, "."))
	}
	return err.Error()
}

func errGeometry(cause error) error { return fault("the geometry is wrong: %s", describe(cause)) }

func atLine(err error, line int) error {
	e := asError(err)
	e.line = line
	return e
}

// excerpt quotes the start of a value.
func excerpt(text string) string {
	const most = 40
	if len(text) > most {
		return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "..."
	}
	return strconv.Quote(text)
}
