package function

import (
	"context"
	"io"
	"strings"
)

// The executor looks for a cancellation after each call on large values. Work that can
// take far longer than its arguments are large must look for itself, in one of these ways.

// interrupted returns the error of a statement that has been cancelled.
func (c *Call) interrupted() error {
	if c == nil || c.Env == nil || c.Env.Context == nil || c.Env.Context.Err() == nil {
		return nil
	}
	return context.Cause(c.Env.Context)
}

// A pacer looks for a cancellation once in so much work.
type pacer struct {
	call *Call
	work int
	err  error
}

// stopsAfter counts work, in about the bytes that were read, and reports whether to stop with p.err.
func (p *pacer) stopsAfter(work int) bool {
	const between = 1 << 16
	p.work += work
	if p.work >= between {
		p.work, p.err = 0, p.call.interrupted()
	}
	return p.err != nil
}

// comparing returns compare, counted. Once stopped it finds all values equal, so that a sort or a search soon ends.
func (p *pacer) comparing(compare func(x, y value) int) func(x, y value) int {
	return func(x, y value) int {
		const overhead = 16
		if p.stopsAfter(len(x.Str()) + len(y.Str()) + overhead) {
			return 0
		}
		return compare(x, y)
	}
}

// A pacedReader gives a text to a library, and ends it early if the statement is cancelled.
type pacedReader struct {
	pacer
	text        *strings.Reader
	workPerRune int
}

func (r *pacedReader) ReadRune() (rune, int, error) {
	if r.stopsAfter(r.workPerRune) {
		return 0, 0, io.EOF
	}
	return r.text.ReadRune()
}
