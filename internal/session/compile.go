package session

import (
	"slices"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
)

const (
	maxCachedText = 32 << 10
	maxVariants   = 8  // of one shape: they differ in catalog, search path or a literal that shaped the plan
	maxPlans      = 4  // of one statement: they differ in strategy, statistics or parameters
	maxRunners    = 32 // that a session keeps for reuse
)

// bindContext is all that binding depends on, besides the text and the parameters' types.
type bindContext struct {
	catalog *catalog.Catalog
	path    string
}

// compiled is a bound statement with its plans. Sessions share it.
type compiled struct {
	*sql.Bound
	context  bindContext
	declared []*types.Type
	infer    bool
	heading  *heading // of a query
	plans    atomic.Pointer[[]*planner.Plan]
}

// prepared is one session's hold on a statement. It is compiled again when the
// catalog or the search path changes.
type prepared struct {
	*compiled        // nil if the text has no statement
	text      string // in which errors are placed
	// parsed is set for one of several statements in text, which are not cached.
	parsed *sql.Parsed
	lifted []types.Value // text's literals, which follow the client's parameters
	// described is set once a client may rely on the result's columns.
	described bool
	created   time.Time
	command   string // the PREPARE that made it, if one did
}

// parse splits a text into statements. The texts that are not queries, such as
// BEGIN and FETCH, repeat exactly, and are kept as they are.
func (s *Session) parse(text string, keep bool) ([]*sql.Parsed, error) {
	if keep = keep && len(text) <= maxCachedText; keep {
		if statements, ok := s.engine.texts.get([]byte(text)); ok {
			return statements, nil
		}
	}
	statements, err := sql.Parse(text)
	if err == nil && keep {
		s.engine.texts.put(text, statements, footprint(text))
	}
	return statements, err
}

// compile binds p.text against env.Catalog, or finds that done. If the text has
// several statements, it returns them and binds none.
func (s *Session) compile(p *prepared, declared []*types.Type, infer bool) (several []*sql.Parsed, err error) {
	defer func() {
		if err != nil {
			err = inCharacters(err, p.text)
		}
	}()
	context := s.bindContext()
	cacheable := p.parsed == nil && len(p.text) <= maxCachedText && s.txn.state != failed && s.shape.Scan(p.text)
	var variants []*compiled
	if cacheable {
		variants, _ = s.engine.shapes.get(s.shape.Key)
	}
	for _, c := range variants {
		if c.context != context || c.infer != infer || !slices.Equal(c.declared, declared) {
			continue
		}
		lifted, ok, err := c.Lift(p.lifted[:0], &s.shape, &s.env.Format)
		if err != nil {
			return nil, err
		}
		if ok {
			p.compiled, p.lifted = c, lifted
			s.cacheHits++
			return nil, nil
		}
	}

	parsed := p.parsed
	if parsed == nil {
		statements, err := s.parse(p.text, !cacheable)
		if err != nil || len(statements) != 1 {
			return statements, err
		}
		parsed = statements[0]
	}
	if s.txn.state == failed && !parsed.EndsTransaction() {
		return nil, errFailedTransaction
	}
	bound, err := parsed.Bind(sql.Options{Env: &s.env, Params: declared, InferParams: infer, Lift: cacheable, Prepared: s.preparedParams})
	if err != nil {
		return nil, err
	}
	c := &compiled{Bound: bound, context: context, declared: slices.Clone(declared), infer: infer}
	if q, ok := bound.Statement.(*ir.Query); ok {
		c.heading = queryHeading(q)
		s.cacheMisses++
		if cacheable && bound.Reusable {
			variants = newest(c, variants, maxVariants)
			s.engine.shapes.put(string(s.shape.Key), variants, len(variants)*footprint(p.text))
		}
	}
	p.compiled, p.lifted = c, append(p.lifted[:0], bound.Lifted...)
	return nil, nil
}

// newest returns first and then as many of rest as make up the limit, in a new slice.
func newest[T any](first T, rest []T, limit int) []T {
	return append([]T{first}, rest[:min(len(rest), limit-1)]...)
}

func (s *Session) bindContext() bindContext {
	return bindContext{s.env.Catalog, s.settings.current.pathKey}
}

// refresh compiles p again if env.Catalog or the search path has changed.
func (s *Session) refresh(p *prepared) error {
	if p.compiled == nil || p.context == s.bindContext() {
		return nil
	}
	next := *p
	next.compiled, next.lifted = nil, nil
	if _, err := s.compile(&next, p.Params, p.infer); err != nil {
		return err
	}
	if p.described && !p.heading.equal(next.heading) {
		// Drivers know this message, and prepare the statement again.
		return pgerr.New(pgerr.FeatureNotSupported, "cached plan must not change result type")
	}
	*p = next
	return nil
}

// inCharacters turns an error's position from bytes of text to characters.
func inCharacters(err error, text string) error {
	e := *pgerr.From(err)
	if e.Position > 0 {
		e.Position = utf8.RuneCountInString(text[:min(e.Position-1, len(text))]) + 1
	}
	return &e
}

// plan returns a plan for q. If c is not nil, q is its statement, and c keeps the plan.
func (s *Session) plan(c *compiled, q *ir.Query, snap *storage.Snapshot, params []types.Value) (*planner.Plan, error) {
	in := &s.planInput
	*in = planner.Input{Snapshot: snap, Env: &s.env, Params: params, Strategy: s.settings.current.strategy}
	defer func() { *in = planner.Input{} }()
	if c == nil {
		return planner.New(q, in)
	}
	var plans []*planner.Plan
	if kept := c.plans.Load(); kept != nil {
		plans = *kept
	}
	for _, plan := range plans {
		if plan.Fits(in) {
			return plan, nil
		}
	}
	plan, err := planner.New(q, in)
	if err == nil {
		c.plans.Store(new(newest(plan, plans, maxPlans)))
	}
	return plan, err
}

// runner is a plan's operators, which a session keeps between runs.
type runner struct {
	*exec.Runner
	plan *planner.Plan
}

// takeRunner returns a runner for the plan that nothing else uses.
func (s *Session) takeRunner(plan *planner.Plan) runner {
	for i, r := range slices.Backward(s.runners) {
		if r.plan == plan {
			s.runners = slices.Delete(s.runners, i, i+1)
			return r
		}
	}
	return runner{exec.New(plan, &s.env), plan}
}

// keepRunner keeps a stopped runner, in place of the one unused for longest.
func (s *Session) keepRunner(r runner) {
	if len(s.runners) == maxRunners {
		s.runners = slices.Delete(s.runners, 0, 1)
	}
	s.runners = append(s.runners, r)
}
