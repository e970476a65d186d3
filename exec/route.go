package exec

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// alongRoute is what CNN and CORRIDOR have in common.
type alongRoute struct {
	source
	routeArg scalar
	walker   *walkerLease
	route    *spatial.Route
	query    index.RouteQuery
	err      error // raised by the filter

	added []int // the place of each of the function's own columns, or -1
	ids   []rowID
	fetch fetcher
	out   Batch
}

func (x *run) newAlongRoute(n *planner.SearchCall) alongRoute {
	return alongRoute{
		source: x.newSource(n, n.Source), routeArg: x.argument(n, "route"), walker: x.newWalkerLease(),
		added: positions(n.Cols, n.Spec.Added), fetch: newFetcher(n.Cols, n.From.Cols, n.From.RowID),
		out: newBatch(len(n.Cols)),
	}
}

// prepare evaluates the route and sets the query. It returns the tree to search,
// or nil if there are no rows. One that holds more rows than pass the filter serves
// if it suits; own allows the table's.
func (a *alongRoute) prepare(own bool, suits func(*spatial.Index) bool) (*spatial.Index, error) {
	v, err := a.routeArg(nil, 0)
	if err != nil {
		return nil, err
	}
	if v.IsNull() {
		return nil, nil
	}
	if err := a.load(); err != nil {
		return nil, err
	}
	if err := a.settle(v); err != nil {
		return nil, err
	}
	if a.route, err = a.newRoute(v); a.route == nil || a.store.Len() == 0 {
		return nil, err
	}
	a.actual.Searches++
	a.err, a.query = nil, index.RouteQuery{Less: a.store.Less, Poll: a.poll}
	if own {
		if tree := a.ownTree(); tree != nil && suits(tree) && a.route.Fits(tree) {
			return a.filtered(tree, a.whole)
		}
	}
	if a.grouper != nil {
		g, err := a.currentGroup()
		if g == nil {
			return nil, err
		}
		if tree, err := a.groupTree(g); err == nil && suits(tree) && a.route.Fits(tree) {
			return a.filtered(tree, a.recheck)
		}
	}
	tree, err := a.temporaryTree(spatial.Spec{})
	if err != nil {
		return nil, err
	}
	if tree.Wrapped > 0 {
		a.run.noteWrapped()
	}
	return tree, a.route.Check(tree)
}

func (a *alongRoute) poll() error {
	if a.err != nil {
		return a.err
	}
	return a.run.poll()
}

func (a *alongRoute) filtered(tree *spatial.Index, filter *rowFilter) (*spatial.Index, error) {
	if err := filter.prepare(); err != nil || filter.rejectsAll {
		return nil, err
	}
	if tree.Wrapped > 0 {
		a.run.noteWrapped()
	}
	a.query.Piles = a.piles
	if !filter.trivial() {
		a.query.Accept = func(id uint32) (ok bool) {
			if a.err == nil {
				ok, a.err = filter.passes(a.store, id)
			}
			return ok
		}
	}
	return tree, nil
}

// searched counts a search that has ended with err, and returns its first fault.
func (a *alongRoute) searched(err error) error {
	a.count(a.walker.get().route.Stats())
	a.query = index.RouteQuery{}
	return cmp.Or(a.err, err)
}

// put sets one of the function's own columns in a row of the output.
func (a *alongRoute) put(column, row int, v types.Value) {
	if at := a.added[column]; at >= 0 {
		a.out.Cols[at][row] = v
	}
}

// finish completes the output, whose rows have a.ids.
func (a *alongRoute) finish() (*Batch, error) {
	if len(a.ids) == 0 {
		return nil, nil
	}
	a.fetch.fill(&a.out, a.store, a.ids)
	return &a.out, a.run.poll()
}

// continuous is CNN().
type continuous struct {
	alongRoute
	strategy     planner.Strategy
	k, algorithm scalar
	legs         []index.Leg
	leg, row     int // the next to give
	path         types.Value
	found        memoryCharge // the legs, and the work of finding them
	polls        int
}

func (x *run) newContinuous(n *planner.SearchCall) operator {
	op := &continuous{
		alongRoute: x.newAlongRoute(n),
		strategy:   n.Strategy, k: x.argument(n, "k"), algorithm: x.argument(n, "algorithm"),
	}
	x.releases = append(x.releases, func() { op.legs = nil })
	return op
}

func (op *continuous) evalAlgorithm() (index.CNNAlgorithm, error) {
	v, err := op.algorithm(nil, 0)
	if err != nil || v.IsNull() || v.Str() == "auto" {
		if op.strategy == planner.FullScan {
			return index.CNNScan, err
		}
		return index.CNNBestFirst, err
	}
	for method := index.CNNBestFirst; method <= index.CNNScan; method++ {
		if v.Str() == method.String() {
			return method, nil
		}
	}
	return 0, errAlgorithm(v, "tp")
}

func (op *continuous) open() error {
	op.legs, op.leg, op.row = nil, 0, 0
	op.found.refund(op.run)
	k, err := evalK(op.k, 1)
	if err != nil {
		return err
	}
	method, err := op.evalAlgorithm()
	if err != nil {
		return err
	}
	tree, err := op.prepare(op.strategy != planner.FilterFirst, func(tree *spatial.Index) bool { return tree.Extended == 0 })
	if tree == nil || err != nil {
		return err
	}
	if tree.Extended > 0 {
		return pgerr.New(pgerr.InvalidParameterValue, "CNN needs a source of points, but this one has lines or polygons").
			WithHint("Use CORRIDOR to find the shapes near a route.")
	}
	op.query.Algorithm, op.query.Poll = method, op.pollMemory
	op.legs, err = op.walker.get().route.CNN(tree.RTree, op.route.Route, k, &op.query)
	return op.searched(err)
}

// pollMemory is poll, but now and then also charges for what the search has come to hold.
func (op *continuous) pollMemory() error {
	const interval = 32
	op.polls++
	if op.polls%interval == 0 && op.err == nil {
		op.err = op.found.charge(op.run, max(op.walker.get().route.Held()-op.found.bytes, 0))
	}
	return op.poll()
}

// The columns that CNN adds.
const (
	legColumn = iota
	fromFractionColumn
	toFractionColumn
	fromAlongColumn
	toAlongColumn
	legDistanceColumn
	pathColumn
)

func (op *continuous) next(want int) (*Batch, error) {
	for op.ids = op.ids[:0]; len(op.ids) < want && op.leg < len(op.legs); {
		leg, row, size := &op.legs[op.leg], len(op.ids), op.route.Size()
		if op.row == 0 && op.added[pathColumn] >= 0 {
			op.path = op.route.Stretch(leg.From, leg.To)
		}
		op.ids = append(op.ids, leg.Neighbors[op.row].ID)
		op.out.resize(row + 1)
		op.put(legColumn, row, types.NewInt(int64(op.leg+1)))
		op.put(fromFractionColumn, row, types.NewFloat(leg.From.Fraction))
		op.put(toFractionColumn, row, types.NewFloat(leg.To.Fraction))
		op.put(fromAlongColumn, row, types.NewFloat(leg.From.Along*size))
		op.put(toAlongColumn, row, types.NewFloat(leg.To.Along*size))
		op.put(legDistanceColumn, row, types.NewFloat(leg.Neighbors[op.row].Distance*size))
		op.put(pathColumn, row, op.path)
		op.row++
		if op.row == len(leg.Neighbors) {
			op.leg, op.row = op.leg+1, 0
		}
	}
	return op.finish()
}

// corridor is CORRIDOR().
type corridor struct {
	alongRoute
	maxDistance scalar
	rows        []index.Passing // still to give
}

func (x *run) newCorridor(n *planner.SearchCall) operator {
	op := &corridor{alongRoute: x.newAlongRoute(n), maxDistance: x.argument(n, "max_distance")}
	x.releases = append(x.releases, func() { op.rows = nil })
	return op
}

func (op *corridor) open() error {
	op.rows = nil
	limit, err := evalDistance("max_distance", op.maxDistance, math.NaN())
	if err != nil || math.IsNaN(limit) {
		return err
	}
	tree, err := op.prepare(true, func(*spatial.Index) bool { return true })
	if tree == nil || err != nil {
		return err
	}
	size := op.route.Size()
	op.rows, err = op.walker.get().route.Corridor(tree.RTree, op.route.Route, limit/size, &op.query)
	if err := op.searched(err); err != nil {
		return err
	}
	if tree.RTree.HoldsPoints() {
		for i := range op.rows {
			op.rows[i].Distance *= size
			op.rows[i].At.Along *= size
		}
		return nil
	}
	shape := func(id uint32) types.Value { return op.store.Value(op.plan.Shape, id) }
	if op.rows, err = op.route.Pass(op.rows, limit, shape, op.run.poll); err != nil {
		return err
	}
	slices.SortFunc(op.rows, func(a, b index.Passing) int {
		if c := cmp.Or(cmp.Compare(a.At.Along, b.At.Along), cmp.Compare(a.Distance, b.Distance)); c != 0 {
			return c
		} else if op.store.Less(a.ID, b.ID) {
			return -1
		}
		return 1
	})
	return nil
}

func (op *corridor) next(want int) (*Batch, error) {
	rows := op.rows[:min(want, len(op.rows))]
	op.rows, op.ids = op.rows[len(rows):], op.ids[:0]
	op.out.resize(len(rows))
	for row, p := range rows {
		op.ids = append(op.ids, p.ID)
		for column, value := range [...]float64{p.Distance, p.At.Fraction, p.At.Along} {
			op.put(column, row, types.NewFloat(value))
		}
	}
	return op.finish()
}
