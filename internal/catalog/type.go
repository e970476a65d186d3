package catalog

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// Type is a type that one catalog has beside the built-in ones, such as an upstream's enum or domain.
type Type struct {
	*types.Type
	Schema string
}

// typeSet is an immutable set of a catalog's own types. The zero value is empty.
type typeSet struct {
	byOID  map[uint32]Type
	byName map[qualifiedName]*types.Type
}

// forget takes from a set that is being built the name of the type with an OID, unless another type has taken it.
func (s typeSet) forget(oid uint32) {
	old, found := s.byOID[oid]
	if !found {
		return
	}
	if name := (qualifiedName{old.Schema, old.Name}); s.byName[name] == old.Type {
		delete(s.byName, name)
	}
}

// WithTypes returns c with those types, and their arrays, in place of any of its own with the same OID or name.
func (c *Catalog) WithTypes(list ...Type) *Catalog {
	next := *c
	next.types = typeSet{map[uint32]Type{}, map[qualifiedName]*types.Type{}}
	maps.Copy(next.types.byOID, c.types.byOID)
	maps.Copy(next.types.byName, c.types.byName)
	for _, own := range list {
		for t := own.Type; t != nil; t = t.Array {
			next.types.forget(t.OID)
			next.types.byOID[t.OID] = Type{t, own.Schema}
			next.types.byName[qualifiedName{own.Schema, t.Name}] = t
		}
	}
	return &next
}

// WithPostGIS returns c with PostGIS's functions, operators and types in that schema.
func (c *Catalog) WithPostGIS(schema string) *Catalog {
	next := *c
	next.postGIS = schema
	return &next
}

// PostGIS returns the schema of PostGIS's functions, operators and types. They
// are declared in "public", which is the default.
func (c *Catalog) PostGIS() string { return cmp.Or(c.postGIS, PublicSchema) }

// Type returns the type with that OID, or nil. The catalog's own come first,
// since another server may use the OIDs that PostGIS's types have here.
func (c *Catalog) Type(oid uint32) *types.Type {
	return cmp.Or(c.types.byOID[oid].Type, types.ByOID(oid))
}

// TypeSchema returns the schema that holds t.
func (c *Catalog) TypeSchema(t *types.Type) string {
	if own := c.types.byOID[t.OID]; own.Type == t {
		return own.Schema
	}
	if t.Schema() == PublicSchema {
		return c.PostGIS()
	}
	return t.Schema()
}

// LookupType returns the type with that name in pg_type, or nil. An empty schema
// means the first along path that has the name. PostGIS is found last even if it is
// not on the path, as a view or a default is kept as it was written.
func (c *Catalog) LookupType(schema, name string, path []string) *types.Type {
	builtIn := types.ByName(name)
	schemas := slices.Values([]string{schema})
	if schema == "" {
		schemas = SearchOrder(path)
	}
	for schema := range schemas {
		if own := c.types.byName[qualifiedName{schema, name}]; own != nil {
			return own
		}
		if builtIn != nil && c.TypeSchema(builtIn) == schema {
			return builtIn
		}
	}
	if schema != "" {
		return nil
	}
	return builtIn
}
