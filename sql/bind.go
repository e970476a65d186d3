package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Options is what a statement is bound against.
type Options struct {
	// Env gives the catalog, the search path and the format in which literals are read.
	Env *function.Env
	// PostGIS, if set, is the schema by which the statement names PostGIS, in place of the catalog's.
	PostGIS string
	// Params are the declared types of the parameters. One that is nil or Unknown is inferred.
	Params []*types.Type
	// InferParams allows parameters beyond those of Params.
	InferParams bool
	// Lift makes literals hidden parameters, if the text has a Shape.
	Lift bool
	// Namespace, if set, resolves relations and users' functions in place of the catalog.
	Namespace Namespace
	// StrictPath finds PostGIS's names only if its schema is named or on the search path.
	StrictPath bool
	// Prepared returns the parameter types of a prepared statement, for EXECUTE.
	Prepared func(name string) ([]*types.Type, bool)
}

// Bound is a bound statement. It is immutable.
type Bound struct {
	Statement ir.Statement
	// Params are the types of the client's parameters.
	Params []*types.Type
	// Lifted are the values of the hidden parameters, which follow the client's,
	// for the text that was bound.
	Lifted []types.Value
	// Writes reports whether running it may change a table, a sequence or the catalog.
	Writes bool
	// Reusable is false if a constant depended on the clock or the time zone, or
	// raised a notice, so that the same text must be bound again next time.
	Reusable bool
	// GroupsByKey reports whether it reads a column that is grouped only by its table's primary key.
	GroupsByKey bool
	// ReadsWholeRow reports whether it uses a FROM item as a value. That is a record here, and in
	// PostgreSQL has the item's own type if there is one.
	ReadsWholeRow bool
	// Arguments are those of Routines that read no row and may fail. A body need not compute
	// them, so whoever runs the statement must do that first.
	Arguments []ir.Expr
	Named     Named

	lifting *lifting
}

// Named is what a statement's names were found to mean, each once. Statement may lack some of it,
// such as the type of a cast that changes nothing, or the table of a WITH query that nothing reads.
type Named struct {
	Tables []*catalog.Relation
	Types  []*types.Type
	// Functions has those of the operators too.
	Functions []*function.Func
	// Collations are those of COLLATE clauses, as they were written.
	Collations []ir.Name
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// Bind resolves the statement's names and types.
func (p *Parsed) Bind(o Options) (bound *Bound, err error) {
	b := newBinder(p, o)
	defer func() {
		if r := recover(); r != nil {
			bound, err = nil, asFailure(r).Error
		}
	}()
	statement := b.statement(p.node)
	bound = &Bound{Statement: statement, Params: b.paramTypes(), Writes: b.writes, Reusable: !b.singleUse}
	bound.GroupsByKey, bound.ReadsWholeRow = b.groupsByKey, b.readsWholeRow
	bound.Arguments, bound.Named = b.arguments, b.named
	if b.lifter != nil {
		bound.lifting, bound.Lifted = b.lifter.finish(len(bound.Params))
	}
	return bound, nil
}

// binder is the state of one Bind. Its methods report a fault in the statement
// by fail, which unwinds to Bind.
type binder struct {
	Options
	parsed  *Parsed
	catalog *catalog.Catalog

	surroundings
	collating
	numColumns    int
	spent         int // of the budget
	notes         map[ir.Expr]note
	rowFuncs      map[string]*function.Func // by field names
	subqueryTexts map[*pg.SubLink]string

	params  []*types.Type  // nil while unknown
	untyped []*parameter   // uses that gave their parameter no type
	into    *pg.SelectStmt // the one query that may have INTO
	topWith *pg.WithClause // the one WITH that may change tables
	// barriers are the enclosing places in which a recursive query may not read itself.
	barriers []string
	// arguments become Bound.Arguments.
	arguments []ir.Expr
	named     Named

	volatileCalls int
	writes        bool
	locks         bool
	locksAll      bool
	changesInWith bool
	groupsByKey   bool
	readsWholeRow bool
	singleUse     bool // the opposite of Bound.Reusable
}

// surroundings is the part of a binder that does not reach into a view or a default.
type surroundings struct {
	level     *level
	path      []string
	namespace Namespace    // or nil
	routine   *routineCall // whose body is being bound, or nil
	lifter    *lifter      // nil if literals are to stay constants
	inside    *catalog.ViewQuery
	recording *viewRecorder
	meanings  *meanings // set while a view is restated
	nesting   int       // of views
}

func newBinder(p *Parsed, o Options) *binder {
	b := &binder{
		Options: o, parsed: p, catalog: o.Env.Catalog,
		surroundings: surroundings{level: &level{}, path: o.Env.Session.SearchPath(), namespace: o.Namespace},
		notes:        map[ir.Expr]note{}, rowFuncs: map[string]*function.Func{}, subqueryTexts: map[*pg.SubLink]string{},
		params: slices.Clone(o.Params),
	}
	for i, t := range b.params {
		if t == types.Unknown {
			b.params[i] = nil
		}
	}
	if o.PostGIS != "" {
		b.catalog = b.catalog.WithPostGIS(o.PostGIS)
	}
	if o.Lift {
		b.lifter = newLifter(p.source)
	}
	return b
}

// note is what is known of an expression beyond its type.
type note struct {
	mod    int32 // one more than the type's modifier, so that 0 is none
	table  uint32
	number int16
	fields []function.Column // of a record
	// collation is set on a column of a stored table.
	collation collation
	// definition is what a computed column stands for.
	definition ir.Expr
	// source is the parse tree of a subquery.
	source *pg.SubLink
}

func (b *binder) mod(e ir.Expr) int32 { return b.notes[e].mod - 1 }

// withMod notes the modifier of e's type, and returns e.
func (b *binder) withMod(e ir.Expr, mod int32) ir.Expr {
	if n := b.notes[e]; n.mod != mod+1 {
		n.mod = mod + 1
		b.notes[e] = n
	}
	return e
}

// likeAll notes for e, which has the value of one of the sources, what they have in common.
func (b *binder) likeAll(e ir.Expr, sources ...ir.Expr) ir.Expr {
	common := note{mod: b.notes[sources[0]].mod, fields: b.notes[sources[0]].fields}
	for _, source := range sources[1:] {
		n := b.notes[source]
		if n.mod != common.mod {
			common.mod = 0
		}
		if !slices.Equal(n.fields, common.fields) {
			common.fields = nil
		}
	}
	if common.mod != 0 || common.fields != nil {
		b.notes[e] = common
	}
	return e
}

// Binding cannot be cancelled, and can grow much faster than the text: views and
// WITH queries multiply as they are put in place, and long lists are compared in
// pairs. So it has a budget, whose unit is one such comparison.
const (
	nodeCost      = 16 // of an expression, a query or a column
	baseBudget    = 1 << 23
	budgetPerByte = 4 * nodeCost
)

func (b *binder) spend(cost int) {
	if b.spent += cost; b.spent > baseBudget+budgetPerByte*len(b.parsed.Text) {
		fail(nowhere, pgerr.New(pgerr.StatementTooComplex, "statement is too complex").
			WithHint("Split it, or mark a WITH query that is used many times AS MATERIALIZED."))
	}
}

func (b *binder) newColumn(name string, t *types.Type) *ir.Column {
	b.spend(nodeCost)
	b.numColumns++
	return &ir.Column{ID: b.numColumns - 1, Name: name, T: t}
}

// failure is the panic by which a fault in the statement reaches Bind.
type failure struct{ *pgerr.Error }

// asFailure returns the failure that was recovered, and lets any other panic go on.
func asFailure(recovered any) failure {
	f, ok := recovered.(failure)
	if !ok {
		panic(recovered)
	}
	return f
}

// fail ends the Bind with err, placed at a location of the text.
func fail(at int32, err error) {
	panic(failure{pgerr.From(err).At(int(at))})
}

func failf(at int32, code pgerr.Code, format string, args ...any) {
	fail(at, pgerr.New(code, format, args...))
}

// check fails if there is an error.
func check(at int32, err error) {
	if err != nil {
		fail(at, err)
	}
}

// refuse fails with 0A000 if the statement uses the construct.
func refuse(used bool, at int32, construct string) {
	if used {
		fail(at, pgerr.Unsupported("%s", construct))
	}
}
