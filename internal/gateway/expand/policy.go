package expand

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/sql"
)

// rowPolicy is a row of pg_policy that applies to SELECT.
type rowPolicy struct {
	Permissive bool
	// Roles has 0 for PUBLIC.
	Roles        []uint32
	Condition    string
	Dependencies []dependency
}

var policiesSQL = `(SELECT @json_agg(@json_build_object(
		'permissive', p.polpermissive, 'condition', @pg_get_expr(p.polqual, p.polrelid),
		'roles', p.polroles::bigint[],
		'dependencies', ` + dependenciesOf("pg_policy", "p.oid") + `) ORDER BY p.polname)
	FROM @pg_policy p WHERE p.polrelid == %s AND p.polqual IS NOT NULL AND p.polcmd == ANY ('{r,*}'::@"char"[]))`

// bypassesPolicies reports whether the checker is exempt from a table's row security.
func (n *namespace) bypassesPolicies(c *class) bool {
	bypasses := n.holds(`(SELECT rolsuper OR rolbypassrls FROM @pg_roles WHERE rolname == %s)`, nameSQL(n.checker))
	owns := !c.Forced && n.inherits(n.checker, roleSQL(c.Owner))
	return bypasses || owns
}

// addPolicies sets the condition on a table: all of the checker's restrictive policies, and any of its permissive ones.
func (n *namespace) addPolicies(a *sql.Access, c *class) error {
	// With row_security off, the upstream refuses the statement.
	filters := n.assume(expression(`@current_setting('row_security')`)) == "on"
	n.assume(stampOf("pg_policy", "polrelid", c.OID))
	policies, err := decode[[]rowPolicy](n.Expansion, n.detail(expression(policiesSQL, oidSQL(c.OID))))
	if err != nil {
		return err
	}
	if !filters || slices.Contains(n.guarded, c.OID) {
		return n.refuse(policy.RowSecurity, "")
	}
	var permissive, restrictive []string
	var dependencies []dependency
	for _, p := range policies {
		if !n.isAmong(p.Roles) {
			continue
		}
		dependencies = append(dependencies, p.Dependencies...)
		if p.Permissive {
			permissive = append(permissive, "("+p.Condition+")")
		} else {
			restrictive = append(restrictive, "("+p.Condition+")")
		}
	}
	if n.lacks() {
		return errWanted
	}
	a.Policy = strings.Join(append(restrictive, "("+strings.Join(permissive, " OR ")+")"), " AND ")
	if len(permissive) == 0 {
		a.Policy, dependencies = "false", nil
	}
	inside, err := n.storedWith(n.checker, dependencies)
	if err != nil {
		return err
	}
	inside.guarded = append(slices.Clip(n.guarded), c.OID)
	a.Inside = inside
	return nil
}

// isAmong reports whether the checker has the rights of any of some roles.
func (n *namespace) isAmong(roles []uint32) (found bool) {
	for _, role := range roles {
		if role == 0 || n.inherits(n.checker, oidSQL(role)) {
			found = true
		}
	}
	return found
}
