package expand

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// namespace is a sql.Namespace: the rights and the path at one place in a statement.
type namespace struct {
	*Expansion
	// path resolves the names of this text, and callerPath those of a function that it calls.
	path, callerPath []string
	// rawPath is search_path as a function has set it, or nil.
	rawPath *string
	// user is current_user. checker is the role whose rights and policies apply to relations, such as a view's owner.
	user, checker string
	// stored is set within a view, a policy or a function's parsed body. Its names were resolved when it
	// was made, to those dependencies, and need no right to their schemas.
	stored       bool
	dependencies []dependency
	// guarded has the tables whose policies are being bound.
	guarded []uint32
}

func (n *namespace) SearchPath() []string { return n.path }
func (n *namespace) User() string         { return n.user }

// storedWith returns the namespace of a stored query. The upstream has printed that for the session's path.
func (n *namespace) storedWith(checker string, dependencies []dependency) (*namespace, error) {
	for _, d := range dependencies {
		switch d.Catalog {
		case "pg_proc":
			n.required = append(n.required, d.OID)
		case "pg_operator", "pg_collation":
			return nil, n.refuse(policy.UnknownSQL, "")
		}
	}
	inside := *n
	inside.path, inside.checker, inside.stored, inside.dependencies = n.facts.Path, checker, true, dependencies
	return &inside, nil
}

// mayName reports whether a name can mean an object here.
func (n *namespace) mayName(schema string, d dependency) bool {
	if n.stored {
		return slices.Contains(n.dependencies, d)
	}
	return n.mayUse(n.user, schema)
}

// class is a row of pg_class.
type class struct {
	OID                 uint32
	Schema, Kind, Owner string
	Options             []string
	RowSecurity, Forced bool
}

const classesSQL = `(SELECT @json_agg(@json_build_object(
		'oid', oid::bigint, 'schema', relnamespace::@regnamespace, 'kind', relkind, 'owner', @pg_get_userbyid(relowner),
		'options', reloptions, 'rowSecurity', relrowsecurity, 'forced', relforcerowsecurity))
	FROM @pg_class WHERE relname == %s)`

// schemaName reads a schema's name as regnamespace prints it.
func schemaName(text string) string {
	if quoted, found := strings.CutPrefix(text, `"`); found {
		return strings.ReplaceAll(strings.TrimSuffix(quoted, `"`), `""`, `"`)
	}
	return text
}

// schemasFor returns those in which a name is sought, in order.
func (n *namespace) schemasFor(name ir.Name) []string {
	if name.Schema != "" {
		return []string{name.Schema}
	}
	return n.path
}

// class returns the relation that a name means. If any session has a temporary one of that name, it might be this.
func (n *namespace) class(name ir.Name) (*class, error) {
	classes, err := decode[[]class](n.Expansion, n.assume(expression(classesSQL, nameSQL(name.Name))))
	if err != nil {
		return nil, err
	}
	if name.Schema == "" && slices.ContainsFunc(classes, func(c class) bool { return strings.HasPrefix(c.Schema, "pg_temp_") }) {
		return nil, n.refuse(policy.HiddenTable, name.Name)
	}
	for _, schema := range n.schemasFor(name) {
		if i := slices.IndexFunc(classes, func(c class) bool { return schemaName(c.Schema) == schema }); i >= 0 {
			classes[i].Schema = schema
			return &classes[i], nil
		}
	}
	return nil, n.refuse(policy.NotMirrored, "")
}

// access is a sql.Access, and who makes it to what.
type access struct {
	*sql.Access
	oid     uint32
	checker string
}

func (n *namespace) Relation(name ir.Name) (*sql.Access, error) {
	c, err := n.class(name)
	if err != nil {
		return nil, err
	}
	mayName := n.mayName(c.Schema, dependency{"pg_class", c.OID})
	var a *sql.Access
	if c.Kind == "v" {
		a, err = n.readView(name.Name, c)
	} else {
		a, err = n.readTable(name.Name, c)
	}
	switch {
	case err != nil:
		return nil, err
	case !mayName:
		return nil, n.refuse(policy.NoRight, name.Name)
	}
	a.Read = make([]bool, len(a.Relation.Columns))
	n.accesses = append(n.accesses, access{a, c.OID, n.checker})
	return a, nil
}

// mayRead reports whether the role may read the columns that have been named, or some column if none has.
func (x *Expansion) mayRead(a access) bool {
	role, relation := roleSQL(a.checker), oidSQL(a.oid)
	if x.holds(`@has_table_privilege(%s, %s, 'SELECT')`, role, relation) {
		return true
	}
	may := x.holds(`@has_any_column_privilege(%s, %s, 'SELECT')`, role, relation)
	for i, c := range a.Relation.Columns {
		if a.Read[i] && !x.holds(`@has_column_privilege(%s, %s, '%s'::smallint, 'SELECT')`, role, relation, strconv.Itoa(int(c.Number))) {
			may = false
		}
	}
	return may
}

type viewDefinition struct {
	Query        string
	Columns      []column
	Dependencies []dependency
}

// hasOption reports whether a boolean option is on. The catalog has it as it was typed.
func (c *class) hasOption(name string) bool {
	return slices.ContainsFunc(c.Options, func(option string) bool {
		value, found := strings.CutPrefix(option, name+"=")
		v, err := types.Bool.Parse(value, nil)
		return found && err == nil && v.Bool()
	})
}

func (n *namespace) readView(name string, c *class) (*sql.Access, error) {
	// By this setting a session has the upstream refuse every view.
	restricted := n.assume(expression(`@current_setting('restrict_nonsystem_relation_kind', true)`))
	n.assume(stampOf("pg_rewrite", "ev_class", c.OID))
	n.assume(stampOf("pg_attribute", "attrelid", c.OID))
	d, err := decode[viewDefinition](n.Expansion, n.detail(expression(`(SELECT @json_build_object(
			'query', @pg_get_viewdef(r.ev_class), 'columns', `+columnsSQL+`, 'dependencies', `+dependenciesOf("pg_rewrite", "r.oid")+`)
		FROM @pg_rewrite r WHERE r.ev_class == %[1]s AND r.rulename == '_RETURN'::@name)`, oidSQL(c.OID))))
	if err != nil {
		return nil, err
	}
	if d.Query == "" || strings.Contains(strings.ToLower(restricted), "view") {
		return nil, n.refuse(policy.UnknownSQL, "")
	}
	checker := c.Owner
	if c.hasOption("security_invoker") {
		checker = n.user
	}
	inside, err := n.storedWith(checker, d.Dependencies)
	if err != nil {
		return nil, err
	}
	view := &catalog.Relation{OID: firstViewOID + uint32(len(n.views)), Schema: c.Schema, Name: name, Kind: catalog.View}
	n.views = append(n.views, c.OID)
	for _, column := range d.Columns {
		view.Columns = append(view.Columns, catalog.Column{Name: column.Name, Number: column.Number})
	}
	return &sql.Access{Relation: view, Query: d.Query, Barrier: c.hasOption("security_barrier"), Inside: inside}, nil
}

func (n *namespace) readTable(name string, c *class) (*sql.Access, error) {
	i := slices.IndexFunc(n.view.Tables, func(t mirror.Table) bool { return t.OID == c.OID })
	if i < 0 || n.view.Tables[i].State == mirror.Failed {
		return nil, n.refuse(policy.NotMirrored, "")
	}
	table := n.view.Tables[i].Local
	if table == nil || table.Name != name {
		return nil, n.refuse(policy.MirrorLoading, "")
	}
	a := &sql.Access{Relation: table}
	if c.RowSecurity && !n.bypassesPolicies(c) {
		return a, n.addPolicies(a, c)
	}
	return a, nil
}
