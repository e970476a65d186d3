package mirror

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

//go:embed definition.sql
var definitionQuery string

// definition is an upstream table, as definition.sql gives it. It is immutable once it has been read.
type definition struct {
	name      tableName
	OID       uint32
	Kind      string
	Inherited bool
	// HasChildren is set before a table gets its first child or partition, and may stay so after the last.
	HasChildren bool
	// These say what the mirror's role may do. Filtered is for row security.
	Readable, Filtered, Owned bool
	// Lineage is the table itself, and then the tables that it is a partition of.
	Lineage []relation
	Columns []columnDefinition
	Indexes []indexDefinition
	// Tree is the table and its partitions. Of those, Parts hold the rows, and the rest are Partitioned.
	Tree        []part
	Parts       []part   `json:"-"`
	Partitioned []uint32 `json:"-"`

	// published says through what the publication sends the table, or is "" if it does not.
	published string
	// sendsGenerated says that the stream has the stored generated columns.
	sendsGenerated bool
	// shape changes with the table's rows or types, and fingerprint whenever a copy must be loaded again.
	shape, fingerprint string
	// problem is why it cannot be loaded, or nil.
	problem error
}

// relation is a table. Its Version is that of its attachment to a parent or to a partition.
type relation struct {
	OID, Schema uint32
	Version     string
	// Moved changes when it goes to another schema, and also with its name or its owner.
	Moved string
}

func oidsOf(relations []relation) (oids []uint32) {
	for _, r := range relations {
		oids = append(oids, r.OID)
	}
	return oids
}

type part struct {
	relation
	Parent                    uint32
	Name                      string
	Partitioned, Logged, Full bool
	Rewritten                 uint32
	Identity                  []string // the names of the columns that name a row in the stream, sorted
}

// The values of columnDefinition.Generated.
const stored, virtual = "s", "v"

type columnDefinition struct {
	Number          int16
	Name, Generated string
	// These describe its type, or a domain's base. Base marks one that is no array, enum, range or row.
	TypeOID             uint32
	Type, TypeSchema    string
	Length              int16
	Mod                 int32
	Base, PostGIS, Enum bool
	Domain              bool
	Adoptable           adoptable
	Within              []innerType
	// These describe its collation. Provider is "" if it has none.
	Collation             uint32
	OwnCollation, Inexact bool
	Provider              function.Provider
	Locale                string
}

// innerType is one whose text is a part of a column's, such as that of a field or an element.
type innerType struct {
	// BuiltIn is its name, if it is one of PostgreSQL's.
	BuiltIn         string
	Enum, Composite uint32
	Version         string
}

type indexDefinition struct {
	Name              string
	Columns           []int16
	Primary, Identity bool
}

// readDefinitions returns a definition for each entry, given what resolve has returned.
// Unless conn has a snapshot of its own, a later check may have to set them right.
func (l *link) readDefinitions(ctx context.Context, conn *pgx.Conn, names []tableName) ([]*definition, error) {
	defs, err := l.describe(ctx, conn, names)
	for i, d := range defs {
		if names[i] == (tableName{}) {
			d.name = newEntry(i, l.entries[i].given).name
			d.problem = refusal("Name it as SQL does, with its schema if that is not on the role's search path.",
				"the upstream has no table %s", l.entries[i].given)
		}
		if at := slices.IndexFunc(defs[:i], d.sharesRows); d.problem == nil && at >= 0 {
			d.problem = refusal("Mirror either the partition or its parent.",
				"%v and %v share rows", defs[at].name, d.name)
		}
	}
	return defs, err
}

// describe returns the definitions of some tables, each as if it were to be mirrored alone.
func (l *link) describe(ctx context.Context, conn *pgx.Conn, names []tableName) (defs []*definition, err error) {
	if len(names) == 0 {
		return nil, nil
	}
	var schemas, tables []string
	for _, name := range names {
		schemas, tables = append(schemas, name.schema), append(tables, name.table)
	}
	var text []byte
	if err := conn.QueryRow(ctx, definitionQuery, schemas, tables).Scan(&text); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, &defs); err != nil {
		return nil, err
	}
	sender, err := l.readPublication(ctx, conn)
	if err != nil {
		return nil, err
	}
	for i, d := range defs {
		d.name = names[i]
		for _, p := range d.Tree {
			if p.Partitioned {
				d.Partitioned = append(d.Partitioned, p.OID)
			} else {
				d.Parts = append(d.Parts, p)
			}
		}
		d.published, d.sendsGenerated = sender.route(d), sender.Generated
		d.shape, d.problem = d.describeShape(), l.problemOf(d)
		d.fingerprint = d.shape + d.published
	}
	return defs, nil
}

// describeShape leaves out what touches neither rows nor types, such as defaults, grants and other indexes.
func (d *definition) describeShape() string {
	var key indexDefinition
	if x := d.key(); x != nil {
		key.Columns, key.Primary = x.Columns, x.Primary
	}
	lineage, tree := slices.Clone(d.Lineage), slices.Clone(d.Tree)
	for i := range lineage {
		lineage[i].Moved = ""
	}
	for i := range tree {
		tree[i].Name, tree[i].Moved = "", ""
	}
	return fmt.Sprintf("%d %s %t %v %#v %v %v", d.OID, d.Kind, d.Inherited, lineage, d.Columns, key, tree)
}

func (d *definition) position(number int16) int {
	return slices.IndexFunc(d.Columns, func(c columnDefinition) bool { return c.Number == number })
}

func (d *definition) partOIDs() []uint32 {
	oids := make([]uint32, len(d.Parts))
	for i, p := range d.Parts {
		oids[i] = p.OID
	}
	return oids
}

func (d *definition) sharesRows(other *definition) bool {
	return slices.Contains(oidsOf(d.Lineage), other.OID) || slices.Contains(oidsOf(other.Lineage), d.OID)
}

// key returns the unique index by which the stream's rows are found, or nil.
func (d *definition) key() *indexDefinition {
	for i, x := range d.Indexes {
		var names []string
		usable := x.Primary || x.Identity
		for _, number := range x.Columns {
			c := d.Columns[d.position(number)]
			names, usable = append(names, c.Name), usable && c.Generated == ""
		}
		slices.Sort(names)
		namedOtherwise := func(p part) bool { return !p.Full && !slices.Equal(p.Identity, names) }
		if usable && !slices.ContainsFunc(d.Parts, namedOtherwise) {
			return &d.Indexes[i]
		}
	}
	return nil
}

const orRefresh = "Or mirror it by snapshots, with --refresh."

// problemOf returns the first reason why a table cannot be mirrored, or nil.
func (l *link) problemOf(d *definition) error {
	if problems := l.problems(d); len(problems) > 0 {
		return problems[0]
	}
	return nil
}

// problems lists the reasons why a table cannot be mirrored.
func (l *link) problems(d *definition) (list []error) {
	streamed, role := l.config.Refresh == 0, types.QuoteName(l.conn.User)
	switch {
	case d.OID == 0:
		return []error{refusal("Create it, or correct --mirror.", "table %v does not exist", d.name)}
	case d.Kind != "r" && d.Kind != "p" && (streamed || d.Kind != "m"):
		return []error{refusal("Mirror the tables that it reads. A materialized view needs --refresh.",
			"%v is not a table", d.name)}
	case streamed:
		list = append(list, d.streamProblem(), l.publicationProblem(d))
	}
	if !d.Readable {
		hint := fmt.Sprintf("Run GRANT SELECT ON %v TO %s, and grant USAGE on its schema.", d.name, role)
		list = append(list, refusal(hint, "role %s may not read table %v", role, d.name))
	}
	if d.Filtered {
		hint := fmt.Sprintf("Run ALTER ROLE %s BYPASSRLS.", role)
		list = append(list, refusal(hint, "row security hides rows of table %v from role %s", d.name, role))
	}
	return slices.DeleteFunc(list, func(err error) bool { return err == nil })
}

// streamProblem returns the reason why no stream could keep a copy current, or nil.
func (d *definition) streamProblem() error {
	if d.Inherited {
		return refusal("Mirror the children. "+orRefresh, "other tables inherit from %v", d.name)
	}
	// Publishing a table with no replica identity would make its UPDATE and DELETE fail.
	keyed := d.key() != nil
	for _, p := range d.Parts {
		switch {
		case !p.Logged:
			return refusal("Make it an ordinary, logged table. "+orRefresh,
				"changes to %s are not in the write-ahead log", p.Name)
		case !p.Full && !keyed:
			hint := fmt.Sprintf("Give %v a primary key that is neither deferrable nor generated, "+
				"or run ALTER TABLE %s REPLICA IDENTITY FULL. %s", d.name, p.Name, orRefresh)
			return refusal(hint, "table %s has no usable replica identity", p.Name)
		}
	}
	return nil
}

// localType returns the type that has the column's values and meaning, or nil.
func (c *columnDefinition) localType() *types.Type {
	t := types.ByOID(c.TypeOID)
	switch {
	case c.PostGIS:
		return types.ByName(c.Type)
	case c.TypeOID >= types.FirstUserOID:
		return c.adoptedType()
	case t == nil || t.Name != c.Type || t.OID >= types.FirstUserOID || c.Inexact || c.namesObjects():
		return nil
	}
	return t
}

// namesObjects reports whether the column's text names something in the upstream's catalog, as regclass does.
func (c *columnDefinition) namesObjects() bool {
	return c.TypeOID < types.FirstUserOID && strings.HasPrefix(strings.TrimPrefix(c.Type, "_"), "reg")
}

// printsBySession reports whether the column's text, or a part of it, depends on the catalog or on a locale.
func (c *columnDefinition) printsBySession() bool {
	depends := func(builtIn string) bool {
		name := strings.TrimPrefix(builtIn, "_")
		return strings.HasPrefix(name, "reg") || name == "money" || name == "aclitem"
	}
	if c.TypeOID < types.FirstUserOID {
		return depends(c.Type)
	}
	return slices.ContainsFunc(c.Within, func(t innerType) bool { return depends(t.BuiltIn) })
}

// missing returns why a copy cannot have the column's values, or "".
func (d *definition) missing(c *columnDefinition, streamed bool) string {
	switch {
	case c.printsBySession():
		return "its text depends on the session"
	case !streamed:
	case c.Generated == virtual:
		return "it is a virtual generated column"
	case c.Generated == stored && !d.sendsGenerated && d.key() == nil:
		return "it is generated, and the table has no key by which to fetch it"
	}
	return ""
}

// table returns the description of a copy, whose Local lacks its OIDs.
func (d *definition) table(streamed bool) Table {
	rel := &catalog.Relation{Schema: d.name.schema, Name: d.name.table, Kind: catalog.Table}
	t := Table{Schema: rel.Schema, Name: rel.Name, OID: d.OID, State: Streaming, Local: rel}
	for _, c := range d.Columns {
		local := catalog.Column{Number: c.Number, Name: c.Name, Type: c.localType(), Mod: c.Mod}
		t.Columns = append(t.Columns, Column{
			TypeOID: c.TypeOID, Length: c.Length, Opaque: local.Type == nil, Enum: c.Enum,
			TypeSchema: c.TypeSchema, Domain: c.Domain,
			Collated: c.Provider != "" && collates(c.Provider, c.Locale), OwnCollation: c.OwnCollation, Collation: c.Collation,
			Missing: d.missing(&c, streamed),
		})
		if local.Type == nil {
			local.Type = types.NewOpaque(c.TypeOID, c.Type, c.Length)
		}
		rel.Columns = append(rel.Columns, local)
	}
	unordered := func(number int16) bool {
		at := d.position(number)
		return t.Columns[at].Opaque || rel.Columns[at].Type.Compare == nil || d.Columns[at].PostGIS
	}
	key := d.key()
	t.KeyIsPrimary = key != nil && key.Primary
	for i, x := range d.Indexes {
		// Only the key is unique here: the stream may pass through states that a deferred constraint allows.
		unique := key == &d.Indexes[i]
		if unique || !slices.ContainsFunc(x.Columns, unordered) {
			rel.Indexes = append(rel.Indexes, catalog.Index{
				Name: x.Name, Method: catalog.BTree, Columns: x.Columns, Unique: unique, Primary: unique,
			})
		}
	}
	return t
}
