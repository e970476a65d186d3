package pgcatalog

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The tables that describe types, and the functions that pg_type names.

// The OIDs of collations.
const (
	defaultCollation = 100
	byteCollation    = 950
)

func init() {
	registerTransfers()
	constant(table(typeTable, "pg_type", `oid:oid typname typnamespace:oid typowner:oid=10 typlen:int2 typbyval:bool typtype:char
		typcategory:char typispreferred:bool typisdefined:bool=t typdelim:char typrelid:oid typsubscript:regproc typelem:oid
		typarray:oid typinput:regproc typoutput:regproc typreceive:regproc typsend:regproc typmodin:regproc
		typmodout:regproc typanalyze:regproc typalign:char typstorage:char typnotnull:bool typbasetype:oid
		typtypmod:int4=-1 typndims:int4 typcollation:oid typdefaultbin:pg_node_tree typdefault:text typacl:_aclitem`, typeRows))
	constant(table(2605, "pg_cast", `oid:oid castsource:oid casttarget:oid castfunc:oid castcontext:char castmethod:char`,
		func(_ reader, add func(row)) {
			const firstOID = 10000
			for i, c := range function.Conversions() {
				add(row{"oid": num(firstOID + i), "castsource": oidOf(c.Func.Args[0]), "casttarget": oidOf(c.Func.Result),
					"castcontext": letter("iae"[c.Context]), "castmethod": pick(c.Func.Relabel, "b", "f")})
			}
		}))
	constant(table(3456, "pg_collation", `oid:oid collname collnamespace:oid=11 collowner:oid=10 collprovider:char=c
		collisdeterministic:bool=t collencoding:int4=-1 collcollate:text collctype:text colliculocale:text
		collversion:text`, func(_ reader, add func(row)) {
		add(row{"oid": num(defaultCollation), "collname": str("default"), "collprovider": str("d")})
		for i, name := range []string{"C", "POSIX"} {
			add(row{"oid": num(byteCollation + i), "collname": str(name), "collcollate": str(name), "collctype": str(name)})
		}
	}))
}

func typeRows(_ reader, add func(row)) {
	for _, t := range types.All() {
		layout, category := layoutOf(t), t.Category
		if t.Elem == types.Record {
			category = types.PseudoCategory
		}
		transfer := func(suffix string) types.Value { return num(function.Named(transferPrefix(t) + suffix)[0].OID) }
		add(row{
			"oid": num(t.OID), "typname": str(t.Name), "typnamespace": builtInSchemaOID(t.Schema()), "typlen": num(t.Len),
			"typtype":     pick(category == types.PseudoCategory || t == types.Unknown, "p", "b"),
			"typcategory": letter(category), "typispreferred": flag(t.Preferred), "typdelim": pick(isSpatial(t) || isSpatial(t.Elem), ":", ","),
			"typelem": oidOf(t.Elem), "typarray": oidOf(t.Array), "typcollation": collationOf(t),
			"typbyval": flag(layout.byValue), "typalign": letter(layout.align), "typstorage": letter(layout.storage),
			"typinput": transfer("in"), "typoutput": transfer("out"), "typreceive": transfer("recv"), "typsend": transfer("send"),
		})
	}
}

func isSpatial(t *types.Type) bool { return t == types.Geometry || t == types.Geography }

func collationOf(t *types.Type) types.Value {
	switch {
	case t.IsArray():
		return collationOf(t.Elem)
	case t == types.Name:
		return num(byteCollation)
	case t.Category == types.StringCategory:
		return num(defaultCollation)
	}
	return num(0)
}

// layout is how PostgreSQL stores a type. It means nothing to pgknn's own storage.
type layout struct {
	byValue        bool
	align, storage byte
}

func layoutOf(t *types.Type) layout {
	l := layout{byValue: t.Len > 0 && t.Len <= 8 && t != types.TID, align: 'i', storage: 'p'}
	switch {
	case t.Len == 1 || t.Len == -2 || t == types.Name || t == types.UUID:
		l.align = 'c'
	case t.Len == 2 || t == types.TID:
		l.align = 's'
	case t.Len >= 8 || isSpatial(t) || (t.IsArray() && layoutOf(t.Elem).align == 'd'):
		l.align = 'd'
	}
	switch {
	case t == types.Numeric || isSpatial(t):
		l.storage = 'm'
	case t.Len == -1 && (t.Elem == nil || t.IsArray()):
		l.storage = 'x'
	}
	return l
}

// transferPrefix returns how the names of a type's input and output functions
// begin. PostgreSQL's oldest types have no underscore there.
func transferPrefix(t *types.Type) string {
	const lastOldest = 30
	switch {
	case t.IsArray():
		return "array_"
	case t.OID <= lastOldest || strings.HasPrefix(t.Name, "reg") ||
		slices.Contains([]string{"float4", "float8", "unknown", "aclitem", "bpchar", "varchar"}, t.Name):
		return t.Name
	}
	return t.Name + "_"
}

// registerTransfers registers each type's input and output functions. Drivers
// tell arrays from other types by these names.
func registerTransfers() {
	for _, t := range types.All() {
		prefix := transferPrefix(t)
		if t.IsArray() {
			t = types.AnyArray
		}
		transfer := func(suffix string, from, to *types.Type, eval evaluator) {
			if len(function.Named(prefix+suffix)) == 0 {
				function.Register(&function.Func{
					Name: prefix + suffix, Schema: t.Schema(), Args: signature{from}, Result: to, Volatility: function.Stable, Eval: eval,
				})
			}
		}
		transfer("in", types.CString, t, func(c *function.Call, a []types.Value) (types.Value, error) {
			return t.Parse(a[0].Str(), &c.Env.Format)
		})
		transfer("out", t, types.CString, func(c *function.Call, a []types.Value) (types.Value, error) {
			return str(c.Args[0].Text(a[0], &c.Env.Format)), nil
		})
		transfer("recv", types.Internal, t, func(*function.Call, []types.Value) (types.Value, error) {
			return null, pgerr.Unsupported("calling %srecv", prefix)
		})
		transfer("send", t, types.Bytea, func(c *function.Call, a []types.Value) (types.Value, error) {
			return str(string(c.Args[0].AppendBinary(nil, a[0]))), nil
		})
	}
}

// formatType is format_type. A modifier that is given as -1 asks for a name that
// reads back with none, which "character" does not.
func formatType(c *function.Call, a []types.Value) (types.Value, error) {
	if a[0].IsNull() {
		return null, nil
	}
	r := readerOf(c)
	t, mod := r.catalog.Type(uint32(a[0].Int())), types.NoMod
	if !a[1].IsNull() {
		mod = int32(a[1].Int())
	}
	switch {
	case t == nil:
		return pick(a[0].Int() == 0, "-", "???"), nil
	case mod < 0 && !a[1].IsNull() && (t == types.Bpchar || t.Elem == types.Bpchar):
		return pick(t.IsArray(), "bpchar[]", "bpchar"), nil
	}
	if name, ok := importedType(t); ok && r.clientCollates() {
		return str(name), nil
	}
	if schema, err := r.session.Setting(catalog.PostGISSchemaSetting); err == nil && schema != "" {
		r.catalog = r.catalog.WithPostGIS(schema)
	}
	return str(r.typeName(t, mod)), nil
}

func (r reader) typeName(t *types.Type, mod int32) string {
	schema := r.catalog.TypeSchema(t)
	if r.searches(schema) {
		return t.Format(mod)
	}
	return types.QuoteName(schema) + "." + t.Format(mod)
}
