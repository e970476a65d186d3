package spatial

import (
	"math"
	"slices"
	"unsafe"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A Group is the members of a target, whose distances to a row make one figure: each of
// its points, lines and polygons. It belongs to one goroutine, and its zero value is ready for Reset.
type Group struct {
	aggregate index.Aggregate
	members   []*Target
}

// memberBytes is about what a member holds, beyond its value.
const memberBytes = int(unsafe.Sizeof(Target{}))

// Reset makes g the members of a target, which must be placed. A vector has none.
// charge is told of the bytes that it takes, and its error ends the work.
func (g *Group) Reset(whole *Target, aggregate index.Aggregate, charge func(bytes int) error) error {
	g.aggregate, g.members = aggregate, g.members[:0]
	if whole.metric == function.Vector {
		return nil
	}
	given := whole.given.Str()
	parts := geo.Decode(given).Parts()
	for _, part := parts(); part != ""; _, part = parts() {
		if geo.IsEmpty(part) {
			continue
		}
		if err := charge(memberBytes + len(part)); err != nil {
			return err
		}
		m := g.add()
		m.Formula, m.Context = whole.Formula, whole.Context
		if err := m.Reset(types.NewStr(geo.WithSRID(part, geo.SRID(given))), whole.metric, true); err != nil {
			return err
		}
	}
	return nil
}

// add appends a member, which is one of an earlier target's if there is one to spare.
func (g *Group) add() *Target {
	last := len(g.members)
	g.members = slices.Grow(g.members, 1)[:last+1]
	if g.members[last] == nil {
		g.members[last] = new(Target)
	}
	return g.members[last]
}

// Len returns the number of members.
func (g *Group) Len() int { return len(g.members) }

// Distance returns the aggregate of the members' distances to v, in their order, or NaN if v is NULL or EMPTY.
func (g *Group) Distance(v types.Value) (total float64, err error) {
	for _, m := range g.members {
		d, err := m.Distance(v)
		if err != nil || math.IsNaN(d) {
			return d, err
		}
		total = g.aggregate.Add(total, d)
	}
	return total, nil
}

// Wrapped reports whether a row that it has measured was out of range on the globe.
func (g *Group) Wrapped() bool { return g.members[0].Wrapped() }

// Aim points q at the members. The whole target must fit x. q needs an Exact that calls Distance.
func (g *Group) Aim(q *index.GroupQuery, x *Index) {
	q.Aggregate, q.Points, q.Boxes = g.aggregate, q.Points[:0], q.Boxes[:0]
	for _, m := range g.members {
		m.Fits(x) // one with no SRID takes that of the rows
		if len(m.point) > 0 {
			q.Points = append(q.Points, m.point)
		} else {
			q.Boxes = append(q.Boxes, m.decoded().Cover(m.on, 1)...)
		}
		q.Unit = m.size()
	}
}
