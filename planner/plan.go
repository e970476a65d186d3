// Package planner turns a bound query into a plan. It first applies rewrites
// that always help, and then chooses among a few candidates by their cost. A
// plan is immutable data: it holds no run-time state and no snapshot.
//
// The package exports only what the executor and the session call.
package planner

import (
	"context"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// Strategy is a way to answer a nearest-neighbour search.
type Strategy uint8

// The strategies.
const (
	Auto        Strategy = iota // the cheapest
	Index                       // walk the tree, and test each row that it finds
	FilterFirst                 // find the rows that pass the filter, and then the nearest of them
	FullScan                    // measure every row
)

var strategyNames = []string{"auto", "index", "filter_first", "scan"}

func (s Strategy) String() string { return strategyNames[s] }

// ParseStrategy reads a value of the setting pgknn.strategy.
func ParseStrategy(name string) (Strategy, bool) {
	i := slices.Index(strategyNames, name)
	return Strategy(max(i, 0)), i >= 0
}

// Input is what a plan is made for.
type Input struct {
	Snapshot *storage.Snapshot
	Env      *function.Env
	// Params steer estimates, and decide some conditions. It may be shorter than the query's parameters.
	Params   []types.Value
	Strategy Strategy

	spent Cost // on the estimates that try a condition on sampled values
}

// context returns that of the statement, which ends the building of a tree for an estimate.
func (in *Input) context() context.Context {
	if in.Env == nil || in.Env.Context == nil {
		return context.Background()
	}
	return in.Env.Context
}

// Plan is a planned query. It is right for any parameters that it Fits, and for any
// snapshot with the catalog that it was made for.
type Plan struct {
	Root Node // its columns are the query's
	// NumColumns is one more than the highest Column.ID.
	NumColumns int
	Subplans   map[*ir.Subquery]Node
	// Settled marks the subqueries that have one value throughout a run.
	Settled map[*ir.Subquery]bool
	// Kept has those other ANY subqueries whose rows are the same throughout a run.
	Kept map[*ir.Subquery]*KeptRows

	strategy    Strategy
	standard    standard
	assumptions []assumption
}

// assumption is an estimate on which choices were made.
//
// A plan made when "id < $1" passed 0.4 of the rows has the value 0.4 and the tolerance 2.5.
// It fits a later $1 that passes 0.2, but not one that passes 0.1.
type assumption struct {
	estimate func(*Input) float64
	value    float64
	// tolerance is the factor by which the estimate may move before the choices are made again.
	tolerance float64
	cost      Cost // of the estimate, if that is more than a look at statistics
}

// Fits reports whether the plan is right for in, and still a good one.
func (p *Plan) Fits(in *Input) bool {
	if in.Strategy != p.strategy || standardOf(in.Env) != p.standard {
		return false
	}
	for _, a := range p.assumptions {
		if now := a.estimate(in); now > a.value*a.tolerance || now*a.tolerance < a.value {
			return false
		}
	}
	return true
}

// planner is the state of planning one query.
type planner struct {
	*Plan
	in      *Input
	origins map[*ir.Column]origin
	ctes    map[*ir.CTE]float64 // estimated rows
	// changing marks the CTEs whose rows, as they are read here, may change within a run.
	changing   map[*ir.CTE]bool
	withBodies int // the enclosing bodies of CTEs
	writes     int // the Write nodes so far
	// assumed remembers estimates by what they are of, as candidates ask for them repeatedly.
	assumed map[any]float64
	// runs has the aggregates that a search's order may pass through, and the key that it gives each.
	runs map[*ir.Aggregate]ir.SortKey
	// spatial is set if the statement relates places. Only then may a CASE hide something that a tree can serve.
	spatial bool
	joins   int
	steps   int
}

// New plans a query.
func New(q *ir.Query, in *Input) (_ *Plan, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			f, ok := fault.(failure)
			if !ok {
				panic(fault)
			}
			err = f.err
		}
	}()
	p := &planner{
		Plan: &Plan{
			NumColumns: q.NumColumns, strategy: in.Strategy, standard: standardOf(in.Env),
			Subplans: map[*ir.Subquery]Node{}, Settled: map[*ir.Subquery]bool{}, Kept: map[*ir.Subquery]*KeptRows{},
		},
		in:       in,
		origins:  map[*ir.Column]origin{},
		ctes:     map[*ir.CTE]float64{},
		changing: map[*ir.CTE]bool{},
		assumed:  map[any]float64{},
	}
	p.Root = p.gathered(p.root(q))
	if err := in.context().Err(); err != nil {
		return nil, err // the plan may lack the statistics of a tree, and must not be kept
	}
	// Each run checks the assumptions, which must not take much of its time.
	const checkShare = 0.1
	most := p.Root.Base().Total.times(checkShare)
	p.assumptions = slices.DeleteFunc(p.assumptions, func(a assumption) bool { return a.cost > most })
	return p.Plan, nil
}

// rewrite applies the rewrites that always help, in order.
func (p *planner) rewrite(r ir.Rel) ir.Rel {
	p.spatial = p.spatial || isSpatialRel(r)
	r = p.foldRel(r)
	r = pushFilters(r, nil)
	r = exposeSources(r)
	r = pushFilters(r, nil) // through what exposeSources moved
	return r
}

// assume returns an estimate, and makes Fits watch it.
func (p *planner) assume(of any, tolerance float64, estimate func(*Input) float64) float64 {
	value, ok := p.assumed[of]
	if !ok {
		before := p.in.spent
		value = estimate(p.in)
		p.assumed[of] = value
		p.assumptions = append(p.assumptions, assumption{estimate, value, tolerance, p.in.spent - before})
	}
	return value
}

// settled reports whether something that is being planned is the same throughout a run.
func (p *planner) settled(u ir.Usage) bool {
	return u.Columns.Empty() && !u.Volatile && !slices.ContainsFunc(u.CTEs, func(c *ir.CTE) bool { return p.changing[c] })
}

func (p *planner) newColumn(name string, t *types.Type) *ir.Column {
	p.NumColumns++
	return &ir.Column{ID: p.NumColumns - 1, Name: name, T: t}
}

// failure is a panic that ends planning. New returns its error.
type failure struct{ err error }

// maxSteps bounds the nodes that are planned, candidates included. Nesting can
// multiply those, where a statement that people write needs a few hundred.
const maxSteps = 50_000

// maxJoins bounds those of a statement, as ordering them takes time in the cube of their number.
const maxJoins = 200

// countJoin is called for each join, by the first pass.
func (p *planner) countJoin() {
	p.joins++
	if p.joins > maxJoins {
		panic(failure{pgerr.New(pgerr.StatementTooComplex, "statement has more than %d joins", maxJoins)})
	}
}

// step is called for each node that is planned.
func (p *planner) step() {
	p.steps++
	if p.steps > maxSteps {
		panic(failure{pgerr.New(pgerr.StatementTooComplex, "statement is too complex to plan").WithHint("Join fewer tables, or nest fewer subqueries.")})
	}
	if err := p.in.Env.Context.Err(); err != nil {
		panic(failure{err})
	}
}
