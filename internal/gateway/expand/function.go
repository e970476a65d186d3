package expand

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// proc is a row of pg_proc.
type proc struct {
	OID                     uint32
	Schema, Language, Owner string
	// Plain marks an ordinary function with no variadic parameter.
	Plain, Definer, Strict, Set bool
	Settings                    []string
	Args                        []argument
	Result                      uint32
	// RowType is the relation whose row it returns, or 0.
	RowType uint32
	// Source is its body, unless it has one in the standard's form.
	Source string
}

type argument struct {
	Name, Mode, Default string
	Type                uint32
}

const (
	procsStampSQL = `(SELECT @array_agg(@concat(xmin, ' ', pronamespace::@regnamespace, ' ', @pg_get_userbyid(proowner)))
		FROM @pg_proc WHERE proname == %s)`
	procsSQL = `(SELECT @json_agg(@json_build_object(
			'oid', p.oid::bigint, 'schema', p.pronamespace::@regnamespace, 'owner', @pg_get_userbyid(p.proowner),
			'language', (SELECT lanname FROM @pg_language WHERE oid == p.prolang),
			'plain', p.prokind == 'f'::@"char" AND p.provariadic == '0'::@oid,
			'definer', p.prosecdef, 'strict', p.proisstrict, 'set', p.proretset, 'settings', p.proconfig, 'source', p.prosrc,
			'result', p.prorettype::bigint, 'rowType', (SELECT typrelid::bigint FROM @pg_type WHERE oid == p.prorettype),
			'args', (SELECT @json_agg(@json_build_object('type', a.type::bigint, 'name', p.proargnames[a.i], 'mode', p.proargmodes[a.i],
					'default', @pg_get_function_arg_default(p.oid, a.i::integer)) ORDER BY a.i)
				FROM @unnest(coalesce(p.proallargtypes, p.proargtypes::@oid[])) WITH ORDINALITY a(type, i))))
		FROM @pg_proc p WHERE p.proname == %s)`
)

func (n *namespace) Functions(name ir.Name) (routines []*sql.Routine, err error) {
	n.assume(expression(procsStampSQL, nameSQL(name.Name)))
	procs, err := decode[[]proc](n.Expansion, n.detail(expression(procsSQL, nameSQL(name.Name))))
	if err != nil {
		return nil, err
	}
	for _, p := range procs {
		p.Schema = schemaName(p.Schema)
		if !slices.Contains(n.schemasFor(name), p.Schema) {
			continue
		}
		if !p.Plain || p.Language != "sql" || strings.HasPrefix(p.Schema, "pg_") {
			return nil, n.refuse(policy.UnknownFunction, name.Name)
		}
		r, err := n.routine(name.Name, &p)
		if err != nil {
			return nil, err
		}
		routines = append(routines, r)
	}
	if len(routines) == 0 {
		return nil, n.refuse(policy.UnknownFunction, name.Name)
	}
	return routines, nil
}

func (n *namespace) routine(name string, p *proc) (*sql.Routine, error) {
	r := &sql.Routine{Name: name, Set: p.Set, Strict: p.Strict, Definer: p.Definer}
	r.Open = func() (string, sql.Namespace, error) { return n.open(name, p) }
	var outputs []column
	for _, a := range p.Args {
		if a.Mode == "" || a.Mode == "i" || a.Mode == "b" {
			r.Params = append(r.Params, sql.RoutineParam{Name: a.Name, Type: n.typeOf(a.Type), Default: a.Default})
		}
		if a.Mode != "" && a.Mode != "i" {
			outputs = append(outputs, column{Name: a.Name, Type: a.Type, Mod: types.NoMod})
		}
	}
	switch {
	case p.RowType != 0:
		var err error
		outputs, err = decode[[]column](n.Expansion, n.assume(expression(columnsSQL, oidSQL(p.RowType))))
		if err != nil {
			return nil, err
		}
	case len(outputs) == 0:
		outputs, r.Scalar = []column{{Type: p.Result, Mod: types.NoMod}}, true
	case len(outputs) == 1:
		r.Scalar = true
	case slices.ContainsFunc(outputs, func(c column) bool { return c.Name == "" }):
		return nil, n.refuse(policy.UnknownFunction, name)
	}
	for _, c := range outputs {
		r.Columns = append(r.Columns, catalog.Column{Name: c.Name, Type: n.typeOf(c.Type), Mod: c.Mod})
	}
	return r, nil
}

// typeOf returns the type that an upstream OID stands for, be it one that a mirrored column only carries, or nil.
func (x *Expansion) typeOf(oid uint32) *types.Type {
	t := policy.LocalType(x.view, oid)
	if t != nil && t.Category == types.PseudoCategory {
		return nil
	}
	for _, table := range x.view.Tables {
		for i := 0; t == nil && table.Local != nil && i < len(table.Local.Columns); i++ {
			if carried := table.Local.Columns[i].Type; policy.UpstreamType(x.view, carried) == oid {
				t = carried
			}
		}
	}
	return t
}

// open returns a function's body, and its namespace.
func (n *namespace) open(name string, p *proc) (string, sql.Namespace, error) {
	mayName := n.mayName(p.Schema, dependency{"pg_proc", p.OID})
	mayCall := n.holds(`@has_function_privilege(%s, %s, 'EXECUTE')`, roleSQL(n.user), oidSQL(p.OID))
	if !mayName || !mayCall {
		return "", nil, n.refuse(policy.NoRight, name)
	}
	n.opened = append(n.opened, p.OID)
	inside := new(*n)
	inside.path, inside.stored, inside.dependencies = n.callerPath, false, nil
	if p.Definer {
		inside.user = p.Owner
	}
	inside.checker = inside.user
	setsPath := p.Definer
	for _, setting := range p.Settings {
		switch key, value, _ := strings.Cut(setting, "="); {
		case key == "search_path":
			inside.rawPath, setsPath = &value, true
		case !onlySteersPlans(key):
			return "", nil, n.refuse(policy.UnknownFunction, name)
		}
	}
	if setsPath {
		if err := inside.followRawPath(); err != nil {
			return "", nil, err
		}
	}
	if p.Source != "" {
		return p.Source, inside, nil
	}
	return inside.openParsed(name, p)
}

// onlySteersPlans reports whether a setting changes how PostgreSQL runs a query, and not its rows.
func onlySteersPlans(name string) bool {
	return strings.HasPrefix(name, "enable_") || strings.HasPrefix(name, "jit") || strings.HasSuffix(name, "_cost") ||
		strings.Contains(name, "parallel") || name == "work_mem" || name == "plan_cache_mode" || name == "statement_timeout"
}

// followRawPath sets the path from the setting search_path, as it is for the namespace's user.
func (n *namespace) followRawPath() error {
	if n.rawPath == nil {
		n.rawPath = new(n.assume(expression(`@current_setting('search_path')`)))
	}
	var path []string
	listed, _ := sql.SplitNames(*n.rawPath)
	for _, schema := range listed {
		if schema == "$user" {
			schema = n.user
		}
		if schema != "" && schema != catalog.TempSchema && n.mayUse(n.user, schema) {
			path = append(path, schema)
		}
	}
	// The session's question vouches for PostGIS's schema only for its own role.
	usable := n.view.PostGIS == "" || n.mayUse(n.user, n.view.PostGIS)
	switch {
	case n.lacks():
		return errWanted
	case slices.Index(path, catalog.SystemSchema) > 0:
		return n.refuse(policy.CatalogNotFirst, "")
	case !usable:
		return n.refuse(policy.NoPostGIS, "")
	}
	n.path = append([]string{catalog.SystemSchema}, path...)
	n.callerPath = n.path
	n.schemas = append(n.schemas, path...)
	return nil
}

// isAmbiguous reports whether the name of a type may mean another along a path that a function
// has set. The session's question vouches for it only along the session's own.
func (x *Expansion) isAmbiguous(t *types.Type) bool {
	if len(x.schemas) == 0 || t.OID < types.FirstUserOID {
		return false
	}
	var schemas []string
	for _, schema := range slices.Compact(slices.Sorted(slices.Values(x.schemas))) {
		schemas = append(schemas, schemaSQL(schema))
	}
	const othersSQL = `EXISTS (SELECT FROM @pg_type WHERE typname == %s AND typnamespace == ANY (ARRAY[%s]) AND NOT oid == %s)`
	return x.holds(othersSQL, nameSQL(t.Name), strings.Join(schemas, ", "), oidSQL(policy.UpstreamType(x.view, t)))
}

type parsedBody struct {
	Text         string
	Dependencies []dependency
}

// openParsed is the rest of open for a function that was made with RETURN or BEGIN ATOMIC.
func (n *namespace) openParsed(name string, p *proc) (string, sql.Namespace, error) {
	body, err := decode[parsedBody](n.Expansion, n.detail(expression(
		`@json_build_object('text', @pg_get_function_sqlbody(%[1]s), 'dependencies', `+dependenciesOf("pg_proc", "%[1]s")+`)`, oidSQL(p.OID))))
	if err != nil {
		return "", nil, err
	}
	inside, err := n.storedWith(n.checker, body.Dependencies)
	if err != nil {
		return "", nil, err
	}
	if value, found := strings.CutPrefix(body.Text, "RETURN "); found {
		return "SELECT " + value, inside, nil
	}
	if block, found := strings.CutPrefix(body.Text, "BEGIN ATOMIC"); found {
		return strings.TrimSuffix(block, "END"), inside, nil
	}
	return "", nil, n.refuse(policy.UnknownFunction, name)
}
