package function

import (
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// shape decodes the first or second argument. The Shape is valid until the next call.
// Measuring or printing it stops when the statement is cancelled, so the result must
// pass through unlessInterrupted.
func (c *Call) shape(a []value, i int) *geo.Shape {
	if c == nil {
		return geo.Decode(a[i].Str())
	}
	shapes, ok := c.Memo.(*[2]geo.Cache)
	if !ok {
		shapes = new([2]geo.Cache)
		c.Memo = shapes
	}
	s := shapes[i].Decode(a[i].Str())
	if c.Env != nil {
		s.Watch(c.Env.Context)
	}
	return s
}

// unlessInterrupted returns a result, or in its place the error of a cancelled statement.
func (c *Call) unlessInterrupted(v value, err error) (value, error) {
	if c == nil {
		return v, err
	}
	if cause := c.interrupted(); cause != nil {
		return null, cause
	}
	return v, err
}

// longText is the size in bytes from which parsing a shape takes tens of milliseconds.
const longText = 256 << 10

// parseShape returns the geometry that parse makes of text. The parsers of WKT and
// JSON cannot be stopped, so a cancelled statement leaves a long parse to end by itself.
func (c *Call) parseShape(text string, parse func(string) (string, error)) (value, error) {
	if len(text) < longText || c == nil || c.Env == nil || c.Env.Context == nil {
		return okGeometry(parse(text))
	}
	var shape string
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer pgerr.Recover(&err)
		shape, err = parse(text)
	}()
	select {
	case <-done:
		return okGeometry(shape, err)
	case <-c.Env.Context.Done():
		return null, c.interrupted()
	}
}
