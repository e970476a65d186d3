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
	"github.com/pgknn/pgknn/internal/types"
)

//go:embed definition.sql
var definitionQuery string

type tableName struct{ schema, table string }

func (n tableName) String() string { return types.QuoteName(n.schema) + "." + types.QuoteName(n.table) }

// quoted is the name for a statement. Unlike String, it does not rely on a list of keywords.
func (n tableName) quoted() string { return pgx.Identifier{n.schema, n.table}.Sanitize() }

// definition is an upstream table, as definition.sql gives it.
type definition struct {
	name      tableName
	OID       uint32
	Kind      string
	Inherited bool
	Columns   []columnDefinition
	Indexes   []indexDefinition
	// Parts are the tables that hold the rows: the table itself, or its partitions.
	Parts []part
}

type columnDefinition struct {
	Number                    int16
	Name, Declared, Generated string
	TypeOID                   uint32
	Type, Collation           string
	Length                    int16
	Mod                       int32
	PostGIS, Enum             bool
	Inexact, Collated         bool
}

type indexDefinition struct {
	Name              string
	Columns           []int16
	Primary, Identity bool
}

type part struct {
	OID          uint32
	Name         string
	Logged, Full bool
	Identity     []string // the names of the columns that name a row in the stream, sorted
}

// definitionArgs returns the parameters of definitionQuery.
func (m *Mirror) definitionArgs() []any {
	var schemas, tables []string
	for _, name := range m.names {
		schemas, tables = append(schemas, name.schema), append(tables, name.table)
	}
	return []any{schemas, tables}
}

// fingerprint returns the text of the tables' definitions.
func (m *Mirror) fingerprint(ctx context.Context, conn *pgx.Conn) (text string, err error) {
	err = conn.QueryRow(ctx, definitionQuery, m.definitionArgs()...).Scan(&text)
	return text, err
}

func (m *Mirror) definitions(fingerprint string) ([]*definition, error) {
	var list []*definition
	err := json.Unmarshal([]byte(fingerprint), &list)
	for i, d := range list {
		d.name = m.names[i]
	}
	return list, err
}

func (d *definition) position(number int16) int {
	return slices.IndexFunc(d.Columns, func(c columnDefinition) bool { return c.Number == number })
}

func (d *definition) hasPart(oid uint32) bool {
	return slices.ContainsFunc(d.Parts, func(p part) bool { return p.OID == oid })
}

func (d *definition) sharesRows(other *definition) bool {
	return slices.ContainsFunc(other.Parts, func(p part) bool { return d.hasPart(p.OID) })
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
		if usable && !slices.ContainsFunc(d.Parts, func(p part) bool { return !p.Full && !slices.Equal(p.Identity, names) }) {
			return &d.Indexes[i]
		}
	}
	return nil
}

// check returns the reason why the table cannot be mirrored, by replication or else by snapshots.
func (d *definition) check(streamed bool) error {
	const orRefresh = "Or mirror it by snapshots, with --refresh."
	switch {
	case d.OID == 0:
		return refusal("Create it, or correct --mirror.", "table %v does not exist", d.name)
	case d.Kind != "r" && d.Kind != "p" && (streamed || d.Kind != "m"):
		return refusal("Mirror the tables that it reads. A materialized view needs --refresh.", "%v is not a table", d.name)
	case !streamed:
		return nil
	case d.Inherited:
		return refusal("Mirror the children. "+orRefresh, "other tables inherit from %v", d.name)
	}
	// Publishing a table with no replica identity would make its UPDATE and DELETE fail.
	keyed := d.key() != nil
	for _, p := range d.Parts {
		switch {
		case !p.Logged:
			return refusal("Make it an ordinary, logged table. "+orRefresh, "changes to %s are not in the write-ahead log", p.Name)
		case !p.Full && !keyed:
			hint := fmt.Sprintf("Give %v a primary key that is neither deferrable nor generated, or run ALTER TABLE %s REPLICA IDENTITY FULL. %s", d.name, p.Name, orRefresh)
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
	case t == nil || t.Name != c.Type || t.OID >= types.FirstUserOID || c.Inexact:
		return nil
	case strings.HasPrefix(strings.TrimPrefix(t.Name, "_"), "reg"): // its text names something in the upstream's catalog
		return nil
	}
	return t
}

// table returns the description of a copy, whose Local lacks its OIDs.
func (d *definition) table() Table {
	rel := &catalog.Relation{Schema: d.name.schema, Name: d.name.table, Kind: catalog.Table}
	t := Table{Schema: rel.Schema, Name: rel.Name, OID: d.OID, State: Streaming, Local: rel}
	for _, c := range d.Columns {
		local := catalog.Column{Number: c.Number, Name: c.Name, Type: c.localType(), Mod: c.Mod}
		t.Columns = append(t.Columns, Column{
			TypeOID: c.TypeOID, Length: c.Length, Opaque: local.Type == nil, Enum: c.Enum,
			Collated: c.Collated, OwnCollation: c.Collation != "" && c.Collation != `"default"`,
		})
		if local.Type == nil {
			local.Type = types.NewOpaque(c.TypeOID, c.Type, c.Length)
		}
		rel.Columns = append(rel.Columns, local)
	}
	key := d.key()
	for i, x := range d.Indexes {
		// Only the key is unique here: the stream may pass through states that a deferred constraint allows.
		unique := key == &d.Indexes[i]
		if unique || !slices.ContainsFunc(x.Columns, func(number int16) bool {
			at := d.position(number)
			return t.Columns[at].Opaque || rel.Columns[at].Type.Compare == nil || d.Columns[at].PostGIS
		}) {
			rel.Indexes = append(rel.Indexes, catalog.Index{Name: x.Name, Method: catalog.BTree, Columns: x.Columns, Unique: unique, Primary: unique})
		}
	}
	return t
}
