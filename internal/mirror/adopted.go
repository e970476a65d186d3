package mirror

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// adoptable describes an enum or citext that a column holds, alone or in arrays. Its OID is 0 if
// there is none, or if a user's cast may change which function the upstream chooses for its values.
type adoptable struct {
	types.Identity
	SchemaOID uint32
	Citext    bool
	Labels    []string // in their order
}

// adoptedType returns the column's type if that is an enum, citext or an array of either, or else nil.
func (c *columnDefinition) adoptedType() *types.Type {
	var t *types.Type
	switch a := &c.Adoptable; {
	case a.OID == 0, c.Inexact:
		return nil
	case a.Citext:
		t = types.NewCitext(a.Identity)
	case c.Domain && c.TypeOID == a.OID:
		return nil // PostgreSQL finds no operator for a domain over an enum
	default:
		t = types.NewEnum(a.Identity, a.Labels)
	}
	if c.TypeOID != t.OID {
		return t.Array
	}
	return t
}

// addTypesTo returns a snapshot in whose catalog the names of the copy's enums and citext
// are found. They stay after the copy has gone, so see Table.SchemaOfType.
func (c *tableCopy) addTypesTo(rows *storage.Snapshot) *storage.Snapshot {
	for i, column := range c.rel.Columns {
		t := cmp.Or(column.Type.Elem, column.Type)
		if t.Kind != types.Enum && t.Kind != types.Citext {
			continue
		}
		schema := c.table.Columns[i].TypeSchema
		if rows.Catalog().LookupType(schema, t.Name, nil) != t {
			rows = rows.WithType(catalog.Type{Type: t, Schema: schema})
		}
	}
	return rows
}

// SchemaOfType returns the schema of an adopted type, if a column holds it alone or in arrays.
// Only then is the type known to be defined upstream as it is here.
func (t *Table) SchemaOfType(adopted *types.Type) (schema string, found bool) {
	for i, column := range t.Local.Columns {
		if column.Type == adopted || column.Type.Elem == adopted {
			return t.Columns[i].TypeSchema, true
		}
	}
	return "", false
}

// RivalFor reports whether a user has given a call's name to a function or an
// operator that takes an adopted type or its array. The call must be watched.
func (d *Dialect) RivalFor(call *function.Func, adopted *types.Type) bool {
	return slices.ContainsFunc(d.Rivals, func(r Rival) bool {
		takes := slices.Contains(r.Operands, adopted.Name) || slices.Contains(r.Operands, adopted.Array.Name)
		return takes && r.Name == call.Name
	})
}
