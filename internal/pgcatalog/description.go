package pgcatalog

import (
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

const postGISDescription = "PostGIS geometry and geography types and functions, as built into pgknn"

// description is the comment on an object, or on a column of it.
type description struct {
	class, object uint32
	column        int16
	text          string
}

func init() {
	table(2609, "pg_description", `objoid:oid classoid:oid objsubid:int4 description:text`, func(r reader, add func(row)) {
		for _, d := range descriptionsOf(r.listed()...) {
			add(row{"objoid": num(d.object), "classoid": num(d.class), "objsubid": num(d.column), "description": str(d.text)})
		}
	})

	stable("obj_description", types.Text, func(r reader, a []types.Value) types.Value {
		var class uint32
		if len(a) > 1 {
			if class = r.catalog.Resolve(catalog.SystemSchema, a[1].Str(), nil); class == 0 {
				return null
			}
		}
		return r.describe(class, uint32(a[0].Int()), 0)
	}, signature{types.OID}, signature{types.OID, types.Name})
	stable("col_description", types.Text, func(r reader, a []types.Value) types.Value {
		return r.describe(classTable, uint32(a[0].Int()), a[1].Int())
	}, signature{types.OID, types.Int4})
	stable("shobj_description", types.Text, always(null), signature{types.OID, types.Name})
}

// builtInDescriptions are the comments on what is not a relation.
var builtInDescriptions = sync.OnceValue(func() []description {
	all := []description{
		{namespaceTable, uint32(builtInSchemaOID(catalog.PublicSchema).Int()), 0, "standard public schema"},
		{extensionTable, postGISExtension, 0, postGISDescription},
	}
	for _, f := range listedFunctions() {
		if f.Description != "" {
			all = append(all, description{procTable, f.OID, 0, f.Description})
		}
	}
	return all
})

// descriptionsOf returns the built-in comments, and those on some relations and their columns.
func descriptionsOf(relations ...*catalog.Relation) []description {
	all := slices.Clone(builtInDescriptions())
	for _, rel := range relations {
		if rel.Comment != "" {
			all = append(all, description{classTable, rel.OID, 0, rel.Comment})
		}
		for _, c := range rel.Columns {
			if c.Comment != "" {
				all = append(all, description{classTable, rel.OID, c.Number, c.Comment})
			}
		}
	}
	return all
}

// describe returns a comment, or NULL. A class of 0 stands for any.
func (r reader) describe(class, object uint32, column int64) types.Value {
	candidates := builtInDescriptions()
	if rel := r.catalog.Relation(object); rel != nil {
		candidates = descriptionsOf(rel)
	}
	for _, d := range candidates {
		if d.object == object && int64(d.column) == column && (class == 0 || d.class == class) {
			return str(d.text)
		}
	}
	return null
}
