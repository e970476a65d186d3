package sql

import (
	"fmt"
	"math"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func makeArray(t *types.Type, elements []ir.Expr) ir.Expr {
	return call(function.MakeArray, t, elements...)
}

// array binds ARRAY[…]. t is the type that it is cast to, or nil.
func (b *binder) array(n *pg.A_ArrayExpr, t *types.Type) ir.Expr {
	elements, nested := make([]ir.Expr, len(n.Elements)), false
	for i, element := range n.Elements {
		if inner := element.GetAArrayExpr(); inner != nil {
			elements[i] = b.array(inner, t)
		} else {
			elements[i] = b.operand(element)
		}
		nested = nested || elements[i].Type().IsArray()
	}
	isCast := t != nil
	if !isCast {
		if len(elements) == 0 {
			fail(n.Location, pgerr.New(pgerr.IndeterminateDatatype, "cannot determine type of empty array").
				WithHint("Explicitly cast to the desired type, for example ARRAY[]::integer[]."))
		}
		t = commonType("ARRAY", elements, n.Elements)
		if !nested {
			t = arrayOf(t, n.Location)
		}
	}
	each := t.Elem
	if nested {
		each = t
	}
	for i, e := range elements {
		elements[i] = b.cast(e, each, locate(n.Elements[i]))
	}
	if isCast || slices.ContainsFunc(elements, func(e ir.Expr) bool { return b.mod(e) != b.mod(elements[0]) }) {
		return makeArray(t, elements)
	}
	return b.withMod(makeArray(t, elements), b.mod(elements[0]))
}

// indirection binds subscripts and the selection of fields.
func (b *binder) indirection(arg *pg.Node, steps []*pg.Node) ir.Expr {
	e, at := b.expr(arg), locate(arg)
	for len(steps) > 0 {
		n := 0
		for n < len(steps) && steps[n].GetAIndices() != nil {
			n++
		}
		if n > 0 {
			e, steps = b.subscript(e, steps[:n], at), steps[n:]
			continue
		}
		refuse(steps[0].GetAStar() != nil, at, `row expansion via "*" in this place`)
		e, steps = b.field(e, steps[0].GetString_().GetSval(), at), steps[1:]
	}
	return e
}

func (b *binder) subscript(e ir.Expr, steps []*pg.Node, at int32) ir.Expr {
	t := e.Type()
	slice := slices.ContainsFunc(steps, func(n *pg.Node) bool { return n.GetAIndices().IsSlice })
	switch {
	case t == types.JSONB && !slice:
		for _, step := range steps {
			e = b.operator(ir.Name{Name: "->"}, e, b.operand(step.GetAIndices().Uidx), at)
		}
		return e
	case t == types.Point && !slice && len(steps) == 1:
		return call(pointCoordinate, types.Float8, b.coerce(e, types.Geometry), b.index(steps[0].GetAIndices().Uidx, 0))
	case t == types.Name && !slice && len(steps) == 1:
		return call(nameByte, types.Char, e, b.index(steps[0].GetAIndices().Uidx, 0))
	case t.Elem == nil:
		failf(at, pgerr.DatatypeMismatch, "cannot subscript type %s because it does not support subscripting", t.SQLName)
	case len(steps) > types.MaxDims:
		failf(nowhere, pgerr.ProgramLimitExceeded, "number of array dimensions (%d) exceeds the maximum allowed (%d)", len(steps), types.MaxDims)
	}
	args := []ir.Expr{e}
	for _, step := range steps {
		indices := step.GetAIndices()
		if indices.IsSlice {
			args = append(args, b.index(indices.Lidx, math.MinInt32))
		} else if slice {
			args = append(args, integer(1, types.Int4))
		}
		args = append(args, b.index(indices.Uidx, math.MaxInt32))
	}
	if slice {
		return b.likeAll(call(function.Slice, t.Elem.Array, args...), e)
	}
	return b.likeAll(call(function.Subscript, t.Elem, args...), e)
}

// index binds one subscript, which has the value missing if it was left out.
func (b *binder) index(n *pg.Node, missing int64) ir.Expr {
	if n == nil {
		return integer(missing, types.Int4)
	}
	e, ok := b.convert(b.operand(n), types.Int4, function.Assignment)
	if !ok {
		failf(locate(n), pgerr.DatatypeMismatch, "array subscript must have type integer")
	}
	return e
}

// fieldsOf returns the fields of a record.
func (b *binder) fieldsOf(e ir.Expr, at int32) []function.Column {
	if e.Type() != types.Record {
		failf(at, pgerr.WrongObjectType, "type %s is not composite", e.Type().SQLName)
	}
	fields := b.notes[e].fields
	if fields == nil {
		failf(at, pgerr.WrongObjectType, "record type has not been registered")
	}
	return fields
}

func (b *binder) field(e ir.Expr, name string, at int32) ir.Expr {
	if e.Type() != types.Record {
		failf(at, pgerr.WrongObjectType, "column notation .%s applied to type %s, which is not a composite type", name, e.Type().SQLName)
	}
	fields := b.notes[e].fields
	i := slices.IndexFunc(fields, func(c function.Column) bool { return c.Name == name })
	if i < 0 {
		failf(at, pgerr.UndefinedColumn, "could not identify column %q in record data type", name)
	}
	if c, ok := e.(*ir.Call); ok && c.Func == b.rowFuncs[fieldsKey(fields)] {
		return c.Args[i]
	}
	return call(function.RecordField, fields[i].Type, e, integer(int64(i), types.Int4))
}

func fieldsKey(fields []function.Column) string {
	var key strings.Builder
	for _, f := range fields {
		key.WriteString(f.Name)
		key.WriteByte(0)
	}
	return key.String()
}

// makeRow returns a record. Equal rows get the same function, so that they compare equal.
func (b *binder) makeRow(names []string, values []ir.Expr) ir.Expr {
	fields := make([]function.Column, len(values))
	for i, v := range values {
		fields[i] = function.Column{Name: names[i], Type: v.Type()}
	}
	key := fieldsKey(fields)
	if b.rowFuncs[key] == nil {
		b.rowFuncs[key] = function.MakeRow(names)
	}
	row := call(b.rowFuncs[key], types.Record, values...)
	b.notes[row] = note{fields: fields}
	return row
}

// rowFields binds the fields of ROW(…), and leaves them open.
func (b *binder) rowFields(n *pg.RowExpr) []ir.Expr {
	var fields []ir.Expr
	for _, arg := range n.Args {
		for _, t := range b.expandStar(arg, "") {
			fields = append(fields, t.bind())
		}
	}
	return fields
}

func (b *binder) rowExpr(n *pg.RowExpr) ir.Expr {
	values := b.rowFields(n)
	names := make([]string, len(values))
	for i, v := range values {
		names[i], values[i] = fmt.Sprintf("f%d", i+1), b.settle(v)
	}
	return b.makeRow(names, values)
}

// wholeRow returns the row of an item of level l as one value.
func (b *binder) wholeRow(it *item, l *level, at int32) ir.Expr {
	if it.scalar {
		return b.read(it.attributes[0], l, at)
	}
	b.readsWholeRow = true
	names, values := make([]string, len(it.attributes)), make([]ir.Expr, len(it.attributes))
	for i, a := range it.attributes {
		a.markRead()
		names[i], values[i] = a.name, a.column
		if it.nullable == nil {
			values[i] = b.read(a, l, at)
		}
	}
	if it.nullable == nil {
		return b.makeRow(names, values)
	}
	// Made below the outer join, it is NULL for a missing row, and not a row of NULLs.
	if it.row == nil {
		var p projection
		it.row = b.project(l, &p, it.name, b.makeRow(names, values))
		*it.nullable = p.over(*it.nullable)
	}
	return b.read(&attribute{name: "*", column: it.row, owner: it.name}, l, at)
}
