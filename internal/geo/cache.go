package geo

// A Cache decodes a stream of values in which some come again, as the rows of a
// table do in a join. Making a Shape ready takes time in proportion to its
// vertices, while measuring it takes about their logarithm, so a value that keeps
// coming, to this Cache or to any other, is prepared once for all of them.
// The zero Cache is ready for use, by one goroutine.
type Cache struct {
	scratch Shape // has memory of its own
	view    Shape // borrows that of a prepared shape
}

// Decode returns the Shape of a value, which is valid until the next call.
func (c *Cache) Decode(v string) *Shape {
	if len(v) < leastPrepared || sameBytes(v, c.scratch.value) {
		c.scratch.Reset(v)
		return &c.scratch
	}
	if sameBytes(v, c.view.value) {
		return &c.view
	}
	p := shelf.find(v)
	if p == nil {
		c.scratch.Reset(v)
		if p = shelf.offer(v, &c.scratch); p == nil {
			return &c.scratch
		}
	}
	c.view.borrow(p, v)
	return &c.view
}
