package exec

import (
	"sync"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/planner"
)

// groupCache holds the groups that have been made in a run, for all its goroutines.
type groupCache struct {
	mu   sync.Mutex // guards made
	made map[*planner.GroupLookup]*groups
}

func (c *groupCache) entry(l *planner.GroupLookup) *groups {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made == nil {
		c.made = map[*planner.GroupLookup]*groups{}
	}
	if c.made[l] == nil {
		c.made[l] = &groups{err: errUnfinished}
	}
	return c.made[l]
}

// errUnfinished is what other goroutines find if the one that did some shared work panicked.
var errUnfinished = pgerr.New(pgerr.InternalError, "another worker of the statement failed")

// groups is the rows of a planner.GroupLookup. It does not change once it is made.
//
// For "b.open AND b.kind = a.kind", where rows 0 to 4 of b have the kinds bar, cafe,
// bar, bar and cafe, and row 2 is not open:
//
//	keys   bar is 0, cafe is 1
//	list   {ids 0 3}  {ids 1 4}
type groups struct {
	once  sync.Once
	err   error
	store rowStore
	keys  keySet
	list  []*group
	// doubted is set if they hold rows on which the filter failed. That is an error
	// only if a scan comes to such a row, so each scan must test its rows again.
	doubted bool
}

// group is some rows, with a temporary tree that is built when it is first needed.
type group struct {
	ids  []rowID
	once sync.Once
	tree *spatial.Index
	err  error
}

// grouper is one goroutine's way to some groups.
type grouper struct {
	run  *run
	plan *planner.GroupLookup
	rows *selection
	key  joinKey
	made *groups
}

func (x *run) newGrouper(l *planner.GroupLookup) *grouper {
	g := &grouper{run: x, plan: l, rows: x.newSelection(l.Rows), key: x.newJoinKey(l.Keys, nil)}
	g.rows.recheck.lenient = true
	x.releases = append(x.releases, func() { g.made = nil })
	return g
}

func (g *grouper) groups() (*groups, error) {
	if g.made == nil {
		made := g.run.groups.entry(g.plan)
		made.once.Do(func() {
			made.err = g.make(made)
			made.doubted = g.rows.recheck.doubted
		})
		g.made = made
	}
	return g.made, g.made.err
}

func (g *grouper) make(made *groups) error {
	if err := g.rows.load(); err != nil {
		return err
	}
	made.store = g.rows.store
	g.run.large.Store(true) // what is charged here is never refunded
	cols := g.rows.plan.Cols
	layout := cols[:0:0]
	for _, at := range g.plan.Columns {
		layout = append(layout, cols[at])
	}
	fetch, values := newFetcher(layout, cols, nil), newBatch(len(layout))
	keyer := keyer{types: newCall(g.run, layout, nil).Args, at: positions(layout, layout)}
	return g.rows.each(func(ids []rowID) error {
		fetch.fill(&values, made.store, ids)
		for row, id := range ids {
			number, added, err := made.keys.number(g.run, keyer.key(&values, row))
			if err != nil {
				return err
			}
			if added {
				made.list = append(made.list, &group{err: errUnfinished})
			}
			made.list[number].ids = append(made.list[number].ids, id)
		}
		return made.keys.charge(g.run, 8*len(ids))
	})
}

// current returns the group that the keys now name, or nil if it has no rows.
func (g *grouper) current() (*group, error) {
	made, err := g.groups()
	if err != nil || len(made.list) == 0 {
		return nil, err
	}
	ok, err := g.key.eval(nil, 0)
	if number, found := made.keys.find(g.key.bytes); ok && found {
		return made.list[number], nil
	}
	return nil, err
}
