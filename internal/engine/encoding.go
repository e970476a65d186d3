package engine

import (
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// Heading describes the columns of a result. It is nil for a statement that returns no rows.
type Heading struct {
	Fields []wire.Field
	Types  []*types.Type
}

func (h *Heading) add(f ir.Field, t *types.Type) {
	h.Fields = append(h.Fields, wire.Field{Name: f.Name, Table: f.Table, Number: f.Number, Type: t.OID, Len: t.Len, Mod: f.Mod})
	h.Types = append(h.Types, t)
}

// QueryHeading returns that of a query's result.
func QueryHeading(q *ir.Query) *Heading {
	if q.Fields == nil && q.Command != "SELECT" {
		return nil
	}
	h := &Heading{Fields: []wire.Field{}}
	for i, f := range q.Fields {
		h.add(f, q.Cols[i].T)
	}
	return h
}

// ExplainHeading returns that of EXPLAIN's result.
func ExplainHeading(x *ir.Explain) *Heading {
	if x.JSON {
		return UniformHeading(types.JSON, "QUERY PLAN")
	}
	return UniformHeading(types.Text, "QUERY PLAN")
}

// UniformHeading returns one whose columns all have the same type.
func UniformHeading(t *types.Type, names ...string) *Heading {
	h := &Heading{}
	for _, name := range names {
		h.add(ir.Field{Name: name, Mod: types.NoMod}, t)
	}
	return h
}

// Equal reports whether a client that has one heading can read the rows of the other.
func (h *Heading) Equal(other *Heading) bool {
	if h == nil || other == nil {
		return h == other
	}
	return slices.EqualFunc(h.Fields, other.Fields, func(a, b wire.Field) bool {
		return a.Name == b.Name && a.Type == b.Type && a.Mod == b.Mod
	})
}

// AppendValues appends row i of some columns to a row that has been begun. It fails if there is no memory for them.
func (h *Heading) AppendValues(row []byte, cols [][]types.Value, i int, formats wire.Formats, f *types.Format) ([]byte, error) {
	row, err := types.MakeRoom(row, h.Types, cols, i)
	if err != nil {
		return nil, err
	}
	for j, t := range h.Types {
		v := cols[j][i]
		if v.IsNull() {
			row = wire.AppendNull(row)
			continue
		}
		row = wire.BeginValue(row)
		start := len(row)
		if formats.Binary(j) {
			row = t.AppendBinary(row, v)
		} else {
			row = t.AppendText(row, v, f)
		}
		wire.EndValue(row, start)
	}
	return row, nil
}

// TextColumn returns lines as the values of a column.
func TextColumn(lines ...string) []types.Value {
	column := make([]types.Value, len(lines))
	for i, line := range lines {
		column[i] = types.NewStr(line)
	}
	return column
}

// AppendParams decodes a client's parameters, of which there is one for each type.
func AppendParams(dst []types.Value, of []*types.Type, params [][]byte, formats wire.Formats, f *types.Format) ([]types.Value, error) {
	for i, t := range of {
		v, err := decodeParam(t, params[i], formats.Binary(i), f)
		if err != nil {
			e := *pgerr.From(err)
			e.Where = fmt.Sprintf("parameter $%d", i+1)
			return dst, &e
		}
		dst = append(dst, v)
	}
	return dst, nil
}

func decodeParam(t *types.Type, data []byte, isBinary bool, f *types.Format) (types.Value, error) {
	switch {
	case data == nil:
		return types.Null, nil
	case isBinary:
		return t.Decode(data, f)
	}
	text := string(data)
	if err := types.CheckText(text); err != nil {
		return types.Null, err
	}
	return t.Parse(text, f)
}
