package pgcatalog

import (
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/function"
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
		for d := range r.descriptions {
			add(row{"objoid": num(d.object), "classoid": num(d.class), "objsubid": num(d.column), "description": str(d.text)})
		}
	})

	stable("obj_description", types.Text, func(r reader, a []types.Value) types.Value {
		var class uint32
		if len(a) > 1 {
			if class = r.catalog.Resolve("pg_catalog", a[1].Str(), nil); class == 0 {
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

// descriptions yields every comment.
func (r reader) descriptions(yield func(description) bool) {
	public, _ := r.catalog.Schema("public")
	if !yield(description{namespaceTable, public.OID, 0, "standard public schema"}) ||
		!yield(description{extensionTable, postGISExtension, 0, postGISDescription}) {
		return
	}
	for _, f := range describedFunctions() {
		if !yield(description{procTable, f.OID, 0, f.Description}) {
			return
		}
	}
}

// describe returns a comment, or NULL. A class of 0 stands for any.
func (r reader) describe(class, object uint32, column int64) types.Value {
	for d := range r.descriptions {
		if d.object == object && int64(d.column) == column && (class == 0 || d.class == class) {
			return str(d.text)
		}
	}
	return null
}

var describedFunctions = sync.OnceValue(func() []*function.Func {
	return slices.DeleteFunc(function.All(), func(f *function.Func) bool { return f.Description == "" })
})
