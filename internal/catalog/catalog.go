package catalog

import (
	"cmp"
	"iter"
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// The schemas that have a meaning of their own.
const (
	SystemSchema = "pg_catalog"
	PublicSchema = "public"
	TempSchema   = "pg_temp"
)

// InitialOID is the first OID that a new database gives out. Those from
// types.FirstUserOID up to it are PostGIS's, as if the extension had been made first.
const InitialOID uint32 = 20000

// Schema is a namespace of relations.
type Schema struct {
	OID  uint32
	Name string
}

// BuiltIn reports whether every database has s.
func (s Schema) BuiltIn() bool { return s.OID < types.FirstUserOID }

// IsSystem reports whether s is closed to users' relations.
func (s Schema) IsSystem() bool {
	return s.BuiltIn() && s.Name != PublicSchema && s.Name != TempSchema
}

var builtInSchemas = []Schema{
	{11, SystemSchema},
	{2200, PublicSchema},
	{13000, "information_schema"},
	{13001, "pgknn"},
	{13002, TempSchema},
}

// Catalog is one version of a database's definitions, as one session sees them.
// It is immutable: each change gives a new pointer, so whatever was derived from
// a Catalog is good for as long as the pointer is the same. Sessions that have no
// temporary relations share one.
type Catalog struct {
	schemas            []Schema // by OID
	system, user, temp layer
	types              typeSet
	postGIS            string // the schema of PostGIS, or "" for public
}

// New returns a catalog of the built-in schemas and the given system relations,
// each of which has Rows and an OID below InitialOID.
func New(system []*Relation) *Catalog {
	c := &Catalog{schemas: builtInSchemas}
	for _, r := range system {
		c.system = c.system.with(r)
	}
	return c
}

// Relation returns the relation with that OID, or nil.
func (c *Catalog) Relation(oid uint32) *Relation {
	if r := c.holder(oid); r != nil && r.OID == oid {
		return r
	}
	return nil
}

// IsIdentity reports whether a sequence is part of an identity column.
func (c *Catalog) IsIdentity(counter *Counter) bool {
	owner := c.Relation(counter.Table)
	return owner != nil && owner.Columns[owner.Position(counter.Column)].Identity != 0
}

// Index returns the index with that OID and its table, or nils.
func (c *Catalog) Index(oid uint32) (*Relation, *Index) {
	r := c.holder(oid)
	if r == nil || r.OID == oid {
		return nil, nil
	}
	return r, &r.Indexes[slices.IndexFunc(r.Indexes, func(x Index) bool { return x.OID == oid })]
}

func (c *Catalog) holder(oid uint32) *Relation {
	if r := c.user.byOID.Get(uint64(oid)); r != nil {
		return r
	}
	return cmp.Or(c.temp.byOID.Get(uint64(oid)), c.system.byOID.Get(uint64(oid)))
}

// Resolve returns the OID of the relation or index with that name, or 0. The two
// share a namespace. An empty schema means the first along path that has the
// name, where pg_temp and pg_catalog come first unless path places them.
func (c *Catalog) Resolve(schema, name string, path []string) uint32 {
	if schema != "" {
		key := qualifiedName{schema, name}
		hash := key.hash()
		return cmp.Or(c.user.resolve(key, hash), c.temp.resolve(key, hash), c.system.resolve(key, hash))
	}
	for schema := range SearchOrder(path) {
		if oid := c.Resolve(schema, name, nil); oid != 0 {
			return oid
		}
	}
	return 0
}

// Lookup returns the relation that Resolve finds, or nil if it finds none or an index.
func (c *Catalog) Lookup(schema, name string, path []string) *Relation {
	return c.Relation(c.Resolve(schema, name, path))
}

// SearchOrder yields the schemas that a search path stands for.
func SearchOrder(path []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, implicit := range [...]string{TempSchema, SystemSchema} {
			if !slices.Contains(path, implicit) && !yield(implicit) {
				return
			}
		}
		for _, schema := range path {
			if schema != "" && !yield(schema) {
				return
			}
		}
	}
}

// Relations returns every relation, system ones too, in the order of their OIDs.
func (c *Catalog) Relations() []*Relation { return c.ChangedSince(&Catalog{}) }

// ChangedSince returns the relations that old lacks or has in another form, in the
// order of their OIDs. Those that were dropped are among old.ChangedSince(c).
func (c *Catalog) ChangedSince(old *Catalog) []*Relation {
	changed := c.system.changedSince(old.system, nil)
	changed = c.user.changedSince(old.user, changed)
	changed = c.temp.changedSince(old.temp, changed)
	slices.SortFunc(changed, func(a, b *Relation) int { return cmp.Compare(a.OID, b.OID) })
	return changed
}

// Schemas returns every schema in the order of their OIDs. The caller must not change it.
func (c *Catalog) Schemas() []Schema { return c.schemas }

// Schema returns the schema with that name.
func (c *Catalog) Schema(name string) (Schema, bool) {
	i := slices.IndexFunc(c.schemas, func(s Schema) bool { return s.Name == name })
	if i < 0 {
		return Schema{}, false
	}
	return c.schemas[i], true
}

// CreationSchema returns the first schema along path that exists, which is where
// a relation with an unqualified name is made, or "".
func (c *Catalog) CreationSchema(path []string) string {
	for _, name := range path {
		if _, ok := c.Schema(name); ok {
			return name
		}
	}
	return ""
}

// With returns c with the relations added, each in place of any that has its OID.
func (c *Catalog) With(relations ...*Relation) *Catalog {
	next := *c
	for _, r := range relations {
		if r.Temporary() {
			next.temp = next.temp.with(r)
		} else {
			next.user = next.user.with(r)
		}
	}
	return &next
}

// Without returns c without the relation.
func (c *Catalog) Without(r *Relation) *Catalog {
	next := *c
	if r.Temporary() {
		next.temp = c.temp.without(r.OID)
	} else {
		next.user = c.user.without(r.OID)
	}
	return &next
}

// WithSchema returns c with one more schema, whose OID is the highest so far.
func (c *Catalog) WithSchema(s Schema) *Catalog {
	next := *c
	next.schemas = append(slices.Clip(c.schemas), s)
	return &next
}

// WithoutSchema returns c without the schema, which must be empty.
func (c *Catalog) WithoutSchema(name string) *Catalog {
	next := *c
	next.schemas = slices.DeleteFunc(slices.Clone(c.schemas), func(s Schema) bool { return s.Name == name })
	return &next
}

// WithTemporary returns c with the temporary relations of other in place of its
// own. That is c itself if they are the same.
func (c *Catalog) WithTemporary(other *Catalog) *Catalog {
	if c.temp == other.temp {
		return c
	}
	next := *c
	next.temp = other.temp
	return &next
}
