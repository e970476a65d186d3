package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// maxNesting bounds how deeply views lie within views.
const maxNesting = 64

func (b *binder) relationName(n *pg.RangeVar) ir.Name {
	parts := slices.DeleteFunc([]string{n.Catalogname, n.Schemaname, n.Relname}, func(s string) bool { return s == "" })
	return b.qualifiedName(parts, n.Location)
}

// checkSchema fails if a schema is named that does not exist.
func (b *binder) checkSchema(name string, at int32) {
	if _, ok := b.catalog.Schema(name); !ok && name != "" {
		fail(at, catalog.ErrNoSchema(name))
	}
}

// declaredSchema returns the schema under which the registry has a function or an
// operator of that name. It has PostGIS's in public, wherever the catalog puts them.
func (b *binder) declaredSchema(name ir.Name, kind string, at int32) string {
	switch postGIS := b.catalog.PostGIS(); name.Schema {
	case catalog.SystemSchema:
	case postGIS:
		return catalog.PublicSchema
	case catalog.PublicSchema:
		err := pgerr.New(pgerr.UndefinedFunction, "%s %s does not exist", kind, dotted(name))
		fail(at, err.WithHint("PostGIS is in the schema %s.", types.QuoteName(postGIS)))
	}
	return name.Schema
}

// relation returns the table, view or sequence of that name.
func (b *binder) relation(name ir.Name, at int32) *catalog.Relation {
	oid := b.catalog.Resolve(name.Schema, name.Name, b.path)
	if r := b.catalog.Relation(oid); r != nil {
		return r
	}
	if oid != 0 {
		failf(at, pgerr.WrongObjectType, "%q is an index", name.Name)
	}
	err := catalog.ErrNoRelation(dotted(name))
	best := min(3, len(name.Name)/2) + 1
	for _, r := range b.catalog.Relations() {
		if d := function.EditDistance(name.Name, r.Name); d < best && r.Kind != catalog.Sequence {
			best, err = d, err.WithHint("Perhaps you meant the %s \"%s.%s\".", r.Kind.Noun(), r.Schema, r.Name)
		}
	}
	fail(at, err)
	return nil
}

// table returns a relation that a statement is to change. action is as in "cannot insert into".
func (b *binder) table(n *pg.RangeVar, action string) *catalog.Relation {
	r := b.ownRelation(n)
	if r.Kind == catalog.View {
		fail(nowhere, pgerr.New(pgerr.FeatureNotSupported, "cannot %s view %q", action, r.Name).WithHint("Name the view's table."))
	}
	if r.Kind != catalog.Table {
		failf(nowhere, pgerr.WrongObjectType, "cannot %s %s %q", action, r.Kind.Noun(), r.Name)
	}
	return r
}

// ownRelation returns a relation that a user has made, for a statement that changes it.
func (b *binder) ownRelation(n *pg.RangeVar) *catalog.Relation {
	r := b.relation(b.relationName(n), n.Location)
	if r.Rows != nil {
		fail(nowhere, catalog.ErrSystemRelation(r.Name))
	}
	b.writes = true
	return r
}

func (b *binder) namedItem(n *pg.RangeVar) (ir.Rel, *item) {
	// A mirror has the rows of a table's partitions and heirs among its own.
	refuse(!n.Inh && b.namespace != nil, n.Location, "ONLY in a gateway's own engine")
	rel, attributes, schema := b.readNamed(b.relationName(n), n.Alias.GetAliasname(), false, n.Location)
	it := b.newItem(n.Relname, attributes, n.Alias)
	if n.Alias == nil {
		it.schema = schema
	}
	// A view or a WITH query may come down to a scan too, but has no system columns.
	scan, isScan := rel.(*ir.Scan)
	if isScan && scan.Table.Kind == catalog.Table && scan.Table.Schema == schema && scan.Table.Name == n.Relname {
		b.addSystemColumns(it, scan)
	}
	return rel, it
}

// readNamed returns the rows of a WITH query, a table or a view, for a FROM item or for a search.
func (b *binder) readNamed(name ir.Name, alias string, search bool, at int32) (_ ir.Rel, _ []*attribute, schema string) {
	if c := b.findCTE(name); c != nil {
		q := b.readCTE(c, search, at)
		return q.rel, q.attributes(), ""
	}
	if b.namespace != nil {
		return b.readAccess(name, alias, at)
	}
	if b.inside != nil {
		// A view sees what its names meant when it was made.
		for _, use := range b.inside.Uses {
			if r := b.catalog.Relation(use.OID); r != nil && use.Schema == name.Schema && use.Name == name.Name {
				if b.meanings != nil {
					b.meanings.relations[at] = use
				}
				rel, attributes := b.readRelation(r, alias)
				return rel, asKnown(use, r, attributes), r.Schema
			}
		}
	}
	r := b.relation(name, at)
	if r.Kind == catalog.Sequence {
		refuse(b.recording != nil, at, "a view of a sequence")
		r = sequenceAsTable(r)
	}
	rel, attributes := b.readRelation(r, alias)
	if b.recording != nil {
		b.recording.record(name, r, attributes)
	}
	return rel, attributes, r.Schema
}

func (b *binder) readRelation(r *catalog.Relation, alias string) (ir.Rel, []*attribute) {
	if r.Derived != nil {
		return b.derived(r, alias)
	}
	if r.Query == nil {
		return b.scan(r, alias)
	}
	var q result
	b.withStored(r.Query.SQL, r.Query, func(n *pg.Node) { q = b.query(n) })
	attributes := q.attributes()
	for i, column := range r.Columns {
		attributes[i].name = column.Name
	}
	return q.rel, attributes
}

func (b *binder) scan(r *catalog.Relation, alias string) (*ir.Scan, []*attribute) {
	alias = cmp.Or(alias, r.Name)
	b.named.Tables = appendNew(b.named.Tables, r)
	attributes, columns := b.tableColumns(r, alias)
	return &ir.Scan{Table: r, Alias: alias, Cols: columns}, attributes
}

// tableColumns returns new columns for a row of r.
func (b *binder) tableColumns(r *catalog.Relation, qualifier string) ([]*attribute, []*ir.Column) {
	columns := make([]*ir.Column, len(r.Columns))
	for i, c := range r.Columns {
		columns[i] = b.newColumn(c.Name, c.Type)
		columns[i].Qualifier = qualifier
		b.notes[columns[i]] = note{mod: c.Mod + 1, table: r.OID, number: c.Number, collation: b.declaredCollation(r, c)}
	}
	var key []*ir.Column
	if primary := r.PrimaryKey(); primary != nil {
		for _, number := range primary.Columns {
			key = append(key, columns[r.Position(number)])
		}
	}
	attributes := plainAttributes(columns)
	for _, a := range attributes {
		a.key = key
	}
	return attributes, columns
}

// withStored calls bind with a statement that the catalog keeps as text. That
// sees nothing of the current statement, and an error in it has no position there.
func (b *binder) withStored(text string, view *catalog.ViewQuery, bind func(*pg.Node)) {
	if b.nesting == maxNesting {
		failf(nowhere, pgerr.InvalidObjectDefinition, "views refer to themselves, or are nested more than %d deep", maxNesting)
	}
	outside := b.surroundings
	b.surroundings = surroundings{level: &level{}, path: b.path, inside: view, nesting: b.nesting + 1}
	defer func() {
		b.surroundings = outside
		if r := recover(); r != nil {
			unplaced := *asFailure(r).Error
			unplaced.Position = 0
			fail(nowhere, &unplaced)
		}
	}()
	statements, err := Parse(text)
	check(nowhere, err)
	if len(statements) != 1 || statements[0].node.GetSelectStmt() == nil {
		failf(nowhere, pgerr.DataCorrupted, "stored definition is not one query: %s", text)
	}
	bind(statements[0].node)
}

// asKnown returns the columns of r as a view knows them.
func asKnown(use catalog.ViewUse, r *catalog.Relation, current []*attribute) []*attribute {
	known := make([]*attribute, len(use.Columns))
	for i, c := range use.Columns {
		known[i] = &attribute{}
		if at := r.Position(c.Number); at >= 0 {
			*known[i] = *current[at]
		}
		known[i].name = c.Name
	}
	return known
}

// viewRecorder gathers what the query of a new view reads.
type viewRecorder struct {
	uses      []catalog.ViewUse
	temporary bool
}

func (v *viewRecorder) record(name ir.Name, r *catalog.Relation, attributes []*attribute) {
	v.temporary = v.temporary || r.Temporary()
	i := slices.IndexFunc(v.uses, func(u catalog.ViewUse) bool { return u.Schema == name.Schema && u.Name == name.Name })
	if i < 0 {
		use := catalog.ViewUse{Schema: name.Schema, Name: name.Name, OID: r.OID}
		for _, c := range r.Columns {
			use.Columns = append(use.Columns, catalog.ViewColumn{Number: c.Number, Name: c.Name})
		}
		i, v.uses = len(v.uses), append(v.uses, use)
	}
	for j := range r.Columns {
		attributes[j].read = &v.uses[i].Columns[j].Read
	}
}

// SplitNames reads a list of names with commas between, each perhaps in double quotes.
func SplitNames(list string) (names []string, ok bool) {
	if list = strings.TrimSpace(list); list == "" {
		return nil, true
	}
	for start, i, quoted := 0, 0, false; i <= len(list); i++ {
		if i < len(list) && (quoted || list[i] != ',') {
			quoted = quoted != (list[i] == '"')
			continue
		}
		name := strings.TrimSpace(list[start:i])
		start = i + 1
		switch {
		case !quoted && len(name) >= 2 && name[0] == '"' && name[len(name)-1] == '"':
			names = append(names, strings.ReplaceAll(name[1:len(name)-1], `""`, `"`))
		case name == "" || strings.ContainsAny(name, "\" \t\n"):
			return nil, false
		default:
			names = append(names, foldCase(name))
		}
	}
	return names, true
}
