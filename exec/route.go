package exec

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// newRouteSearch makes the operator of a function that gives the rows along a route.
func (x *run) newRouteSearch(n *planner.SearchCall) operator {
	switch n.Spec.Func {
	case ir.CNN:
		return x.newContinuous(n)
	case ir.Corridor:
		return x.newCorridor(n)
	}
	panic(errNoOperator(n))
}

// alongRoute is what CNN and CORRIDOR have in common.
type alongRoute struct {
	source
	callOutput
	routeArg scalar
	walker   *walkerLease
	route    *spatial.Route
	query    index.RouteQuery
	err      error        // raised in a callback
	found    memoryCharge // the results, and the work of finding them
	polls    int
}

func (x *run) newAlongRoute(n *planner.SearchCall) alongRoute {
	return alongRoute{
		source: x.newSource(n, n.Source), callOutput: newCallOutput(n),
		routeArg: x.argument(n, "route"), walker: x.newWalkerLease(),
	}
}

// prepare sets the route, which is nil if there is none, and the query. It returns the tree
// to search, or nil if there are no rows. own and suits are as for chooseTree.
func (a *alongRoute) prepare(own bool, suits func(*spatial.Index) bool) (*spatial.Index, error) {
	a.route, a.query, a.err = nil, index.RouteQuery{}, nil
	a.found.refund(a.run)
	v, err := a.routeArg(nil, 0)
	if err != nil || v.IsNull() {
		return nil, err
	}
	if err := a.load(); err != nil {
		return nil, err
	}
	if err := a.settle(v); err != nil {
		return nil, err
	}
	if a.route, err = a.newRoute(v); a.route == nil {
		return nil, err
	}
	tree, err := a.chooseTree(own, func(tree *spatial.Index) bool { return suits(tree) && a.route.Fits(tree) })
	if tree.Index == nil {
		return nil, err
	}
	a.actual.Searches++
	a.query = index.RouteQuery{Less: a.store.Less, Poll: a.poll, Accept: a.acceptor(tree, &a.err)}
	if tree.filter != nil {
		a.query.Piles = a.piles
	}
	if tree.Extended > 0 {
		a.query.Shape = func(id uint32) (*index.Shape, error) { return a.route.Outline(a.shapeOf(id)) }
	}
	return tree.Index, a.route.Check(tree.Index)
}

// poll now and then also charges for what the search has come to hold.
func (a *alongRoute) poll() error {
	const interval = 32
	a.polls++
	if a.polls%interval == 0 && a.err == nil {
		a.err = a.found.charge(a.run, max(a.walker.get().route.Held()-a.found.bytes, 0))
	}
	if a.err != nil {
		return a.err
	}
	return a.run.poll()
}

// searched counts a search that has ended with err, and returns its first fault.
func (a *alongRoute) searched(err error) error {
	a.count(a.walker.get().route.Stats())
	a.query = index.RouteQuery{}
	return cmp.Or(a.err, err)
}

// continuous is CNN().
type continuous struct {
	alongRoute
	strategy                  planner.Strategy
	k, algorithm, maxDistance scalar
	legs                      []index.Leg
	leg, row                  int // the next to give
	path                      types.Value
	gaps                      []int // the rows of the output that have no neighbour
}

func (x *run) newContinuous(n *planner.SearchCall) operator {
	op := &continuous{
		alongRoute: x.newAlongRoute(n), strategy: n.Strategy,
		k: x.argument(n, "k"), algorithm: x.argument(n, "algorithm"), maxDistance: x.argument(n, "max_distance"),
	}
	x.releases = append(x.releases, func() { op.legs = nil })
	return op
}

// evalAlgorithm also reports whether the call asks for a method that only points allow.
func (op *continuous) evalAlgorithm() (_ index.CNNAlgorithm, needsPoints bool, err error) {
	v, err := op.algorithm(nil, 0)
	if err != nil || v.IsNull() || v.Str() == "auto" {
		if op.strategy == planner.FullScan {
			return index.CNNScan, false, err
		}
		return index.CNNBestFirst, false, err
	}
	for method := index.CNNBestFirst; method <= index.CNNScan; method++ {
		if v.Str() == method.String() {
			return method, method != index.CNNBestFirst, nil
		}
	}
	return 0, false, errAlgorithm(v, "tp")
}

func (op *continuous) open() error {
	op.legs, op.leg, op.row = nil, 0, 0
	k, err := evalK(op.k, 1)
	if err != nil {
		return err
	}
	method, needsPoints, err := op.evalAlgorithm()
	if err != nil {
		return err
	}
	reach, err := evalDistance("max_distance", op.maxDistance, math.NaN())
	if err != nil {
		return err
	}
	isLimited := !math.IsNaN(reach)
	suits := func(tree *spatial.Index) bool { return tree.Extended == 0 || !needsPoints }
	tree, err := op.prepare(op.strategy != planner.FilterFirst, suits)
	switch {
	case err != nil || op.route == nil:
		return err
	case tree == nil:
		tree = spatial.EmptyIndex(op.route.Space()) // the whole route may be a gap
	case !suits(tree):
		return pgerr.New(pgerr.InvalidParameterValue,
			`algorithm "%v" needs a source of points, but this one has lines or polygons`, method).
			WithHint("Leave the algorithm out.")
	}
	op.query.Algorithm, op.query.MaxDistance, op.query.HasMaxDistance = method, reach/op.route.Size(), isLimited
	op.legs, err = op.walker.get().route.CNN(tree.RTree, op.route.Route, k, &op.query)
	return op.searched(err)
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
	if op.leg == len(op.legs) {
		return nil, nil
	}
	op.ids, op.gaps = op.ids[:0], op.gaps[:0]
	rows := 0
	for ; rows < want && op.leg < len(op.legs); rows++ {
		op.out.resize(rows + 1)
		op.putNext(rows)
	}
	if rows == 0 {
		return nil, op.run.poll() // with a NULL route there is no store to fetch from
	}
	op.fetch.fill(&op.out, op.store, op.ids)
	op.out.resize(rows)
	op.openGaps()
	return &op.out, op.run.poll()
}

// putNext sets the function's own columns in a row of the output, and moves on.
func (op *continuous) putNext(row int) {
	leg, size := &op.legs[op.leg], op.route.Size()
	if op.row == 0 && op.added[pathColumn] >= 0 {
		op.path = op.route.Stretch(leg.From, leg.To)
	}
	op.put(legColumn, row, types.NewInt(int64(op.leg+1)))
	op.put(fromFractionColumn, row, types.NewFloat(leg.From.Fraction))
	op.put(toFractionColumn, row, types.NewFloat(leg.To.Fraction))
	op.put(fromAlongColumn, row, types.NewFloat(leg.From.Along*size))
	op.put(toAlongColumn, row, types.NewFloat(leg.To.Along*size))
	op.put(pathColumn, row, op.path)
	if len(leg.Neighbors) == 0 {
		op.gaps = append(op.gaps, row)
		op.put(legDistanceColumn, row, types.Null)
	} else {
		op.ids = append(op.ids, leg.Neighbors[op.row].ID)
		op.put(legDistanceColumn, row, types.NewFloat(leg.Neighbors[op.row].Distance*size))
	}
	op.row++
	if op.row >= len(leg.Neighbors) {
		op.leg, op.row = op.leg+1, 0
	}
}

// openGaps moves the source's values, which lie together at the start of their columns, to their rows.
func (op *continuous) openGaps() {
	for _, c := range op.fetch {
		column, end := op.out.Cols[c.to], op.out.Len
		for before, gap := range slices.Backward(op.gaps) {
			copy(column[gap+1:end], column[gap-before:])
			column[gap], end = types.Null, gap
		}
	}
}

// corridor is CORRIDOR().
type corridor struct {
	alongRoute
	maxDistance, passes scalar
	rows                []index.Passing // still to give
}

func (x *run) newCorridor(n *planner.SearchCall) operator {
	op := &corridor{
		alongRoute: x.newAlongRoute(n), maxDistance: x.argument(n, "max_distance"), passes: x.argument(n, "passes"),
	}
	x.releases = append(x.releases, func() { op.rows = nil })
	return op
}

func (op *corridor) open() error {
	op.rows = nil
	passes, err := evalChoice("passes", op.passes, "nearest", "all")
	if err != nil {
		return err
	}
	limit, err := evalDistance("max_distance", op.maxDistance, math.NaN())
	if err != nil || math.IsNaN(limit) {
		return err
	}
	tree, err := op.prepare(true, func(*spatial.Index) bool { return true })
	if tree == nil || err != nil {
		return err
	}
	size, find := op.route.Size(), op.walker.get().route.Corridor
	if passes == "all" {
		find = op.walker.get().route.Passes
	}
	op.rows, err = find(tree.RTree, op.route.Route, limit/size, &op.query)
	if err := op.searched(err); err != nil {
		return err
	}
	if passes == "all" || tree.RTree.HoldsPoints() {
		for i := range op.rows {
			op.rows[i].Distance *= size
			op.rows[i].At.Along *= size
		}
		return nil
	}
	if op.rows, err = op.route.Pass(op.rows, limit, op.shapeOf, op.run.poll); err != nil {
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
	return op.finish(&op.source)
}
