package pgcatalog

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The has_*_privilege functions. There are no grants: a login may read
// everything, and change users' objects unless it is read-only.

var (
	tablePrivileges   = []string{"INSERT", "SELECT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER"}
	columnPrivileges  = []string{"INSERT", "SELECT", "UPDATE", "REFERENCES"}
	readingPrivileges = []string{"SELECT", "USAGE", "EXECUTE", "CONNECT", "MEMBER"}
)

// allows reports whether the session has a privilege on an object.
func (r reader) allows(privilege string, changeable bool) bool {
	return slices.Contains(readingPrivileges, privilege) || (changeable && !r.session.ReadOnly())
}

// securable is a kind of object on which there are privileges.
type securable struct {
	function   string
	privileges []string
	// find looks up the object that starts at argument i.
	find func(c *function.Call, i int, a []types.Value) (found, changeable bool, err error)
	// more are the types of a further argument that is part of the object's name.
	more signature
}

func init() {
	stable("acldefault", types.ACLItem.Array, defaultPrivileges, signature{types.Char, types.OID})
	for _, s := range []securable{
		{"has_table_privilege", tablePrivileges, findRelation, nil},
		{"has_any_column_privilege", columnPrivileges, findRelation, nil},
		{"has_column_privilege", columnPrivileges, findColumn, signature{types.Text, types.Int2}},
		{"has_sequence_privilege", []string{"USAGE", "SELECT", "UPDATE"}, findRelation, nil},
		{"has_schema_privilege", []string{"USAGE", "CREATE"}, findSchema, nil},
		{"has_database_privilege", []string{"CONNECT", "CREATE", "TEMPORARY", "TEMP"}, findDatabase, nil},
		{"has_function_privilege", []string{"EXECUTE"}, findBuiltIn(types.RegProcedure), nil},
		{"has_type_privilege", []string{"USAGE"}, findBuiltIn(types.RegType), nil},
		{"pg_has_role", []string{"USAGE", "MEMBER"}, findBuiltIn(types.RegRole), nil},
	} {
		for _, user := range []signature{nil, {types.Name}, {types.OID}} {
			eval := func(c *function.Call, a []types.Value) (types.Value, error) { return s.check(c, len(user), a) }
			for _, object := range (signature{types.Text, types.OID}) {
				if s.more == nil {
					fallible(s.function, types.Bool, eval, slices.Concat(user, signature{object, types.Text}))
				}
				for _, t := range s.more {
					fallible(s.function, types.Bool, eval, slices.Concat(user, signature{object, t, types.Text}))
				}
			}
		}
	}
}

// defaultPrivileges is acldefault: what a NULL list of privileges stands for.
func defaultPrivileges(r reader, a []types.Value) types.Value {
	kind := a[0].Str()
	everyone := map[string]string{"d": "Tc", "f": "X", "l": "U", "T": "U"}[kind]
	own := map[string]string{"r": "arwdDxt", "s": "rwU", "d": "CTc", "f": "X", "l": "U", "T": "U", "n": "UC", "t": "C"}[kind]
	return r.grants(everyone, own)
}

// grants returns an aclitem[] with the privileges of everyone and of the owner, in PostgreSQL's letters.
func (r reader) grants(everyone, own string) types.Value {
	owner := types.QuoteName(r.session.User())
	var items []types.Value
	if everyone != "" {
		items = append(items, str("="+everyone+"/"+owner))
	}
	if own != "" {
		items = append(items, str(owner+"="+own+"/"+owner))
	}
	return types.NewArray(types.ACLItem, items)
}

// check reports whether any of the listed privileges is held. The object is argument i, after any user.
func (s securable) check(c *function.Call, i int, a []types.Value) (types.Value, error) {
	if i > 0 {
		if role, err := objectOf(c, types.RegRole, 0, a); role != function.UserOID {
			return flag(false), err
		}
	}
	found, changeable, err := s.find(c, i, a)
	if err != nil || !found {
		return null, err
	}
	held := false
	for word := range strings.SplitSeq(a[len(a)-1].Str(), ",") {
		word = strings.TrimSpace(word)
		privilege, grant := strings.CutSuffix(strings.ToUpper(word), " WITH GRANT OPTION")
		if !slices.Contains(s.privileges, privilege) {
			return null, pgerr.New(pgerr.InvalidParameterValue, `unrecognized privilege type: "%s"`, word)
		}
		// To use a sequence is to move it.
		writes := grant || (privilege == "USAGE" && s.function == "has_sequence_privilege")
		held = held || (readerOf(c).allows(privilege, changeable) && (!writes || !c.Env.Session.ReadOnly()))
	}
	return flag(held), nil
}

func findRelation(c *function.Call, i int, a []types.Value) (found, changeable bool, err error) {
	oid, err := objectOf(c, types.RegClass, i, a)
	rel := c.Env.Catalog.Relation(oid)
	if rel == nil {
		_, x := c.Env.Catalog.Index(oid)
		return x != nil, true, err
	}
	return true, rel.Rows == nil && rel.Kind != catalog.View, nil
}

func findColumn(c *function.Call, i int, a []types.Value) (found, changeable bool, err error) {
	oid, err := objectOf(c, types.RegClass, i, a)
	rel := c.Env.Catalog.Relation(oid)
	switch {
	case rel == nil:
		return false, false, err
	case c.Args[i+1] == types.Int2:
		return rel.Position(int16(a[i+1].Int())) >= 0, isStored(rel), nil
	}
	_, err = rel.FindColumn(a[i+1].Str())
	return true, isStored(rel), err
}

func findSchema(c *function.Call, i int, a []types.Value) (found, changeable bool, err error) {
	oid, err := objectOf(c, types.RegNamespace, i, a)
	for _, schema := range c.Env.Catalog.Schemas() {
		if schema.OID == oid {
			return true, !schema.IsSystem(), nil
		}
	}
	return false, false, err
}

// findDatabase takes any name, as a connection does.
func findDatabase(c *function.Call, i int, a []types.Value) (found, changeable bool, err error) {
	return c.Args[i] == types.Text || a[i].Int() == databaseOID, true, nil
}

func findBuiltIn(reg *types.Type) func(*function.Call, int, []types.Value) (bool, bool, error) {
	return func(c *function.Call, i int, a []types.Value) (found, changeable bool, err error) {
		oid, err := objectOf(c, reg, i, a)
		_, found = function.NewNames(c.Env).Name(reg, oid)
		return found, false, err
	}
}
