package geo

import (
	"cmp"
	"weak"
)

// A Cache decodes a stream of values in which some come again, as the rows of a
// table do in a join. Making a Shape ready takes time in proportion to its
// vertices, while measuring it takes about their logarithm, so it keeps the
// large ones. The zero Cache is ready for use, by one goroutine.
type Cache struct {
	scratch Shape
	// large is weak, so that an idle Cache gives its memory back.
	large weak.Pointer[shapeSet]
}

type shapeSet struct {
	byKey map[shapeKey]*Shape
	bytes int
}

// A shapeKey nearly always tells values apart, without reading all of them.
type shapeKey struct {
	size   int
	middle string
}

// Sizes of values, in bytes. A Shape takes about five times as many.
const (
	smallValue = 192
	cacheLimit = 8 << 20
)

// Decode returns the Shape of a value, which is valid until the next call.
func (c *Cache) Decode(v string) *Shape {
	s := &c.scratch
	if len(v) > smallValue && v != s.value {
		s = cmp.Or(c.kept(v), s)
	}
	s.Reset(v)
	return s
}

// kept returns the Shape that is set aside for v, or nil. A value earns one by
// coming twice, so that a single scan allocates little.
func (c *Cache) kept(v string) *Shape {
	set := c.large.Value()
	if set == nil {
		set = &shapeSet{byKey: map[shapeKey]*Shape{}}
		c.large = weak.Make(set)
	}
	key := shapeKey{len(v), v[len(v)/2:][:32]}
	s, seen := set.byKey[key]
	if s == nil && set.bytes+len(v) <= cacheLimit && len(set.byKey) < cacheLimit/smallValue {
		if seen {
			s, set.bytes = new(Shape), set.bytes+len(v)
		}
		set.byKey[key] = s
	}
	return s
}
