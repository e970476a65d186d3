// Package pgerr is the one error type that reaches clients: a SQLSTATE, a short
// lower-case message, and the optional fields of PostgreSQL's ErrorResponse.
// The code is set where the fault is found.
package pgerr

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
)

// Error is an error or a notice as a client sees it.
type Error struct {
	Code    Code
	Message string
	Detail  string
	Hint    string // what to do about it
	Where   string // the context, such as the line of a COPY
	// Position is the 1-based byte offset of the fault in the statement's text,
	// or 0. The session turns it into characters before it is sent.
	Position int

	Schema, Table, Column, Constraint string
}

// New returns an error with a formatted message.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Unsupported returns error 0A000, which names the construct: "<what> is not supported".
func Unsupported(format string, args ...any) *Error {
	return New(FeatureNotSupported, "%s is not supported", fmt.Sprintf(format, args...))
}

func (e *Error) Error() string { return e.Message }

// WithDetail sets the detail and returns e.
func (e *Error) WithDetail(format string, args ...any) *Error {
	e.Detail = fmt.Sprintf(format, args...)
	return e
}

// WithHint sets the hint and returns e.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return e
}

// At returns e with the position of the 0-based byte offset, unless e already
// has a position or the offset is negative, which the parser uses for "unknown".
func (e *Error) At(offset int) *Error {
	if e.Position != 0 || offset < 0 {
		return e
	}
	placed := *e
	placed.Position = offset + 1
	return &placed
}

// Recover turns a panic into an internal error. It must be deferred.
func Recover(err *error) {
	if fault := recover(); fault != nil {
		*err = New(InternalError, "internal error: %v", fault).WithDetail("%s", debug.Stack())
	}
}

// From returns the Error in err's chain. Any other error becomes a cancellation
// or an internal error. err must not be nil.
func From(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	switch {
	case errors.Is(err, context.Canceled):
		return New(QueryCanceled, "canceling statement due to user request")
	case errors.Is(err, context.DeadlineExceeded):
		return New(QueryCanceled, "canceling statement due to statement timeout")
	}
	return New(InternalError, "%v", err)
}
