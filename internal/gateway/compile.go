package gateway

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
)

// maxVariants bounds a shape's bindings, and a binding's plans.
const maxVariants = 6

// compiled is a binding of a shape. Sessions share it.
type compiled struct {
	catalog  *catalog.Catalog
	path     string
	declared []uint32
	prepared bool

	// err is why it could not be bound. The rest is then unset, but for the refusal.
	err error
	*sql.Bound
	query   *ir.Query
	explain *ir.Explain // or nil
	traits
	// description is as the upstream would give it, and columns has the types of its fields.
	description answer
	columns     []*types.Type
	// unknownTypes marks a result column whose type is opaque, and not an enum.
	unknownTypes bool
	plans        atomic.Pointer[[]*planner.Plan]
}

// newest returns first and then as many of a shared list as there is room for, in a new slice.
func newest[T any](first T, rest *[]T) *[]T {
	list := []T{first}
	if rest != nil {
		list = append(list, (*rest)[:min(len(*rest), maxVariants-1)]...)
	}
	return &list
}

func (c *compiled) suits(st *statement, in *catalog.Catalog, path string) bool {
	return c != nil && c.catalog == in && c.path == path && c.prepared == st.prepared && slices.Equal(c.declared, st.paramTypes())
}

// compile binds a statement to a snapshot's catalog and the session's path, or finds that done.
func (s *session) compile(st *statement, view *mirror.View, snap *storage.Snapshot) *compiled {
	e, path := &s.engine, s.facts.pathKey
	if e.env.Catalog = snap.Catalog(); st.compiled.suits(st, e.env.Catalog, path) {
		return st.compiled
	}
	shared := st.shape != &s.ledger.other
	if variants := st.shape.variants.Load(); shared && variants != nil && (s.scannedFor == st || s.scan(st)) {
		for _, c := range *variants {
			if !c.suits(st, e.env.Catalog, path) {
				continue
			}
			ok, err := true, error(nil)
			if c.err == nil {
				st.lifted, ok, err = c.Lift(st.lifted[:0], &s.scanned, &e.env.Format)
			}
			if ok && err == nil {
				st.compiled = c
				return c
			}
		}
	}
	c := &compiled{catalog: e.env.Catalog, path: path, declared: st.paramTypes(), prepared: st.prepared}
	if c.err = c.bind(st, view, e, shared); c.err != nil {
		fault := pgerr.From(c.err)
		c.refusal = "it uses something that only the upstream has"
		if fault.Code == pgerr.UndefinedTable {
			c.refusal = "it reads a relation that is not mirrored"
		}
		// Other errors may be due to a literal, as the source of a search is.
		shared = shared && !st.own && (strings.HasPrefix(string(fault.Code), "42") || fault.Code == pgerr.FeatureNotSupported)
	} else {
		st.lifted, shared = append(st.lifted[:0], c.Lifted...), shared && c.Reusable
	}
	if errors.Is(c.err, errLoading) {
		return c
	}
	st.compiled = c
	if shared {
		st.shape.variants.Store(newest(c, st.shape.variants.Load()))
	}
	return c
}

var errLoading error = pgerr.New(pgerr.ObjectNotInPrerequisiteState, "the mirror is being loaded")

func (c *compiled) bind(st *statement, view *mirror.View, e *engine, lift bool) (err error) {
	defer e.rescue(&err)
	declared := make([]*types.Type, len(c.declared))
	for i, oid := range c.declared {
		if declared[i] = localType(view, oid); declared[i] == nil && oid != 0 {
			return pgerr.Unsupported("a parameter of the type with OID %d", oid)
		}
	}
	parsed, err := sql.Parse(st.text)
	if err != nil || len(parsed) != 1 {
		return cmp.Or[error](err, pgerr.New(pgerr.SyntaxError, "cannot insert multiple commands into a prepared statement"))
	}
	c.Bound, err = parsed[0].Bind(sql.Options{
		Env: &e.env, Params: declared, InferParams: st.prepared, Lift: lift,
		Prepared: func(string) ([]*types.Type, bool) { return nil, false },
	})
	if err != nil {
		return err
	}
	inner := c.Statement
	if c.explain, _ = inner.(*ir.Explain); c.explain != nil {
		inner = c.explain.Statement
	}
	if c.query, _ = inner.(*ir.Query); c.query == nil {
		return pgerr.Unsupported("%s in a gateway's own engine", inner.Tag())
	}
	c.traits = traitsOf(c.query)
	switch {
	case slices.ContainsFunc(c.tables, func(t *catalog.Relation) bool { return view.Table(t.OID) == nil }):
		return errLoading
	case st.class.Only:
		c.refusal = "it uses ONLY"
	case !st.own && (!c.nearest || !c.limited):
		c.refusal = notASearch
	case !st.own && !c.Reusable:
		c.refusal = "a constant depends on the session"
	}
	c.describe(view)
	return nil
}

// localType returns the type that an upstream OID stands for, or nil.
func localType(view *mirror.View, oid uint32) *types.Type {
	if oid < types.FirstUserOID {
		return types.ByOID(oid)
	}
	for t, upstream := range view.TypeOIDs {
		if upstream == oid {
			return t
		}
	}
	return nil
}

// upstreamType returns the upstream's OID for a type. Without PostGIS there, a shape is text.
func upstreamType(view *mirror.View, t *types.Type) uint32 {
	if t.OID < types.FirstUserOID || isOpaque(t) {
		return t.OID
	}
	return cmp.Or(view.TypeOIDs[t], types.Text.OID)
}

// sharesBinary reports whether a type's binary form here is that of its OID upstream.
func sharesBinary(view *mirror.View, t *types.Type) bool {
	return !isOpaque(t) && element(t) != types.Record && (t.OID < types.FirstUserOID || (t.Elem == nil && view.PostGIS != ""))
}

func (c *compiled) describe(view *mirror.View) {
	d := &c.description
	d.described, d.fields = true, []pgproto3.FieldDescription{}
	for _, t := range c.Params {
		d.params = append(d.params, upstreamType(view, t))
	}
	add := func(f ir.Field, t *types.Type) {
		field := pgproto3.FieldDescription{Name: []byte(f.Name), DataTypeOID: upstreamType(view, t), DataTypeSize: t.Len, TypeModifier: f.Mod}
		if table := view.Table(f.Table); table != nil {
			field.TableOID, field.TableAttributeNumber = table.OID, uint16(f.Number)
		}
		d.fields, c.columns = append(d.fields, field), append(c.columns, t)
		c.unknownTypes = c.unknownTypes || (isOpaque(t) && !isEnum(view, t.OID))
	}
	switch plan := (ir.Field{Name: "QUERY PLAN", Mod: types.NoMod}); {
	case c.explain == nil:
		for i, f := range c.query.Fields {
			add(f, c.query.Cols[i].T)
		}
	case c.explain.JSON:
		add(plan, types.JSON)
	default:
		add(plan, types.Text)
	}
}

func isEnum(view *mirror.View, oid uint32) bool {
	return slices.ContainsFunc(view.Tables, func(t mirror.Table) bool {
		return slices.ContainsFunc(t.Columns, func(c mirror.Column) bool { return c.TypeOID == oid && c.Enum })
	})
}

// sameResult reports whether a client that has one description can read the rows of the other.
func sameResult(a, b *answer) bool {
	return a == b || slices.EqualFunc(a.fields, b.fields, func(x, y pgproto3.FieldDescription) bool {
		return x.DataTypeOID == y.DataTypeOID && string(x.Name) == string(y.Name)
	})
}
