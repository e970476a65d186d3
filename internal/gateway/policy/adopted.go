package policy

import (
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
)

// typeNeeds is what a query does with the upstream's enums, citext and domains.
type typeNeeds struct {
	// adopted has each enum, and citext, that it computes with.
	adopted []*types.Type
	// gathered are the types of what it puts in arrays, or lets decide the type of another argument, other
	// than constants. An array of a domain is a type of its own, and a value of one must pass its checks.
	gathered []*types.Type
	// Arrays and rows compare their citext by its bytes, so a query must not do both of these.
	rowsHoldCitext, comparesRows bool
}

// isAdopted reports whether t is an enum, citext, or an array of either.
func isAdopted(t *types.Type) bool { return t.Kind == types.Enum || t.Kind == types.Citext }

func (w *needsWalk) useAdopted(t *types.Type) {
	if isAdopted(t) && !slices.Contains(w.adopted, element(t)) {
		w.adopted = append(w.adopted, element(t))
	}
}

// compare notes values that their type's own Compare or AppendKey tells apart.
func (w *needsWalk) compare(t *types.Type) {
	w.comparesRows = w.comparesRows || element(t) == types.Record
	if t.Kind == types.Citext || (w.comparesRows && w.rowsHoldCitext) {
		w.refuse(UnknownType, "citext")
	}
}

// group notes values that are hashed, as by DISTINCT. The engine does that for citext as the upstream does.
func (w *needsWalk) group(columns []*ir.Column) {
	for _, c := range columns {
		if c.T.Kind != types.Citext {
			w.compare(c.T)
		}
	}
}

// gather notes a value that may become an element of an array.
func (w *needsWalk) gather(e ir.Expr) {
	switch e.(type) {
	case *ir.Const, *ir.Param:
	default:
		w.gathered = append(w.gathered, e.Type())
	}
}

// tiesTypes reports whether f takes a value of any type, and another argument whose type follows from that, as lag() may.
func tiesTypes(f *function.Func) bool {
	isScalar := func(t *types.Type) bool { return t == types.AnyElement || t == types.AnyCompatible }
	polymorphic := 0
	for _, t := range f.Args {
		if isScalar(t) || t == types.AnyArray || t == types.AnyCompatibleArray {
			polymorphic++
		}
	}
	return polymorphic > 1 && slices.ContainsFunc(f.Args, isScalar)
}

// pass notes an argument of a function that is not a cast, and whose result has some type.
func (w *needsWalk) pass(arg ir.Expr, f *function.Func, result *types.Type) {
	t := arg.Type()
	if result.IsArray() || tiesTypes(f) {
		w.gather(arg)
	}
	if result == types.Record && t.Kind == types.Citext {
		w.rowsHoldCitext = true
		if w.comparesRows {
			w.refuse(UnknownType, "citext")
		}
	}
	// Any function of an array may compare its elements, but for one that prints or wraps it.
	searchesArray := t.IsArray() && f.Depends&function.OnTextForms == 0 && result != types.Record
	if f.Compare != 0 || searchesArray {
		w.compare(t)
	}
}

// typesOfExpr notes what an expression does with its operands' types.
func (w *needsWalk) typesOfExpr(e ir.Expr) {
	switch e := e.(type) {
	case *ir.Call:
		for i := 0; i < len(e.Args) && !e.Cast; i++ {
			w.pass(e.Args[i], e.Func, e.T)
		}
	case *ir.Quantified:
		w.pass(e.Left, e.Op, types.Bool)
	case *ir.Subquery:
		if e.Kind == ir.ArrayOf {
			w.gather(e.Value)
		}
	}
}

// typesOfRel is typesOfExpr for a relation.
func (w *needsWalk) typesOfRel(r ir.Rel) {
	var calls []ir.AggregateCall
	switch r := r.(type) {
	case *ir.Distinct:
		w.group(r.On)
	case *ir.SetOp:
		w.group(r.Cols)
	case *ir.With:
		if r.CTE.Step != nil {
			w.group(r.CTE.Step.Cols)
		}
	case *ir.Aggregate:
		w.group(r.GroupBy)
		calls = r.Calls
	case *ir.Window:
		for _, c := range r.PartitionBy {
			w.compare(c.T)
		}
		calls = r.Calls
	}
	for _, c := range calls {
		for _, arg := range c.Args {
			w.pass(arg, c.Func, c.Column.T)
		}
		if c.Distinct {
			w.group(c.Args)
		}
	}
}

// schemaOf returns that of an adopted type, if one of the query's tables has it. The mirror
// confirms the definitions of only those tables, and so of only their types.
func (n *Needs) schemaOf(adopted *types.Type, view *mirror.View) (schema string, found bool) {
	for _, local := range n.Tables {
		if t := view.Table(local.OID); t != nil && !found {
			schema, found = t.SchemaOfType(adopted)
		}
	}
	return schema, found
}

// adoptedFields say that the role may use the schemas of the query's adopted types,
// and that their names mean no others.
func (n *Needs) adoptedFields(view *mirror.View) (fields []field) {
	for _, t := range n.adopted {
		schema, found := n.schemaOf(t, view)
		if !found {
			continue
		}
		const visible = "pg_catalog.pg_type_is_visible('%d')"
		text := fmt.Sprintf("pg_catalog.concat(%s, "+visible+" AND "+visible+")", usageSQL(schema), t.OID, t.Array.OID)
		fields = append(fields, field{text, func(f *Facts, v string) {
			// A type whose schema is not on the path has been named with it.
			f.typesVisible = f.typesVisible && (v == "tt" || (v == "tf" && !slices.Contains(f.Path, schema)))
		}})
	}
	return fields
}

// typesDiffer returns why the upstream might give the query's types another meaning.
func (n *Needs) typesDiffer(view *mirror.View) Reason {
	for _, t := range n.adopted {
		if _, found := n.schemaOf(t, view); !found {
			return Reason{UnknownType, t.Name}
		}
		for _, call := range n.Calls {
			if view.Dialect.RivalFor(call, t) {
				return Reason{RivalFunction, call.Name}
			}
		}
	}
	for _, read := range n.columns {
		local := &read.table.Columns[read.position]
		if view.Table(read.table.OID).Columns[read.position].Domain && slices.Contains(n.gathered, local.Type) {
			return Reason{ArrayOfDomain, local.Name}
		}
	}
	return Reason{}
}

// adoptedType returns the enum, citext or array of either that has an OID in a mirrored table, or nil.
func adoptedType(view *mirror.View, oid uint32) *types.Type {
	for _, table := range view.Tables {
		for i := 0; table.Local != nil && i < len(table.Local.Columns); i++ {
			switch t := element(table.Local.Columns[i].Type); {
			case !isAdopted(t):
			case t.OID == oid:
				return t
			case t.Array.OID == oid:
				return t.Array
			}
		}
	}
	return nil
}
