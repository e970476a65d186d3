package function

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// UserOID is the OID of the session's user, who is the only role that it sees.
const UserOID = 10

// NewNames returns what reads and prints regclass and its kin by the catalog and
// the search path that env has at the time.
func NewNames(env *Env) types.Names { return objectNamer{env} }

type objectNamer struct{ env *Env }

func (n objectNamer) OID(t *types.Type, text string) (uint32, error) {
	switch t {
	case types.RegType:
		found, err := n.typeNamed(text)
		if err != nil {
			return 0, err
		}
		return found.OID, nil
	case types.RegProc, types.RegProcedure, types.RegOper:
		return n.functionNamed(t, text)
	}
	schema, name, err := splitQualified(text)
	switch {
	case err != nil:
		return 0, err
	case t == types.RegClass:
		if oid := n.env.Catalog.Resolve(schema, name, n.env.Session.SearchPath()); oid != 0 {
			return oid, nil
		}
		if _, ok := n.env.Catalog.Schema(schema); schema != "" && !ok {
			return 0, catalog.ErrNoSchema(schema)
		}
		return 0, catalog.ErrNoRelation(qualified(schema, name))
	case schema != "":
		return 0, pgerr.New(pgerr.InvalidName, "invalid name syntax")
	case t == types.RegNamespace:
		if found, ok := n.env.Catalog.Schema(name); ok {
			return found.OID, nil
		}
		return 0, catalog.ErrNoSchema(name)
	case name == n.env.Session.User():
		return UserOID, nil
	}
	return 0, pgerr.New(pgerr.UndefinedObject, `role "%s" does not exist`, name)
}

// typeAliases are the names that SQL's grammar has for types, besides each one's SQLName.
var typeAliases = map[string]string{
	"int": "int4", "float": "float8", "decimal": "numeric", "dec": "numeric", "char": "bpchar", "char varying": "varchar",
}

var (
	typeArguments = regexp.MustCompile(`\([^()]*\)`)
	arrayBrackets = regexp.MustCompile(`(?i)(\s*\[\d*\]|\s+array)+\s*$`)
)

func (n objectNamer) typeNamed(text string) (*types.Type, error) {
	base := arrayBrackets.ReplaceAllString(text, "")
	isArray := base != text
	base = typeArguments.ReplaceAllString(base, " ")
	words := strings.Join(strings.Fields(lowerASCII(base)), " ")
	found := types.ByName(typeAliases[words])
	for _, t := range types.All() {
		if t.SQLName == words {
			found = t
		}
	}
	if found == nil {
		schema, name, err := splitQualified(base)
		if err != nil {
			return nil, pgerr.New(pgerr.SyntaxError, `invalid type name "%s"`, text)
		}
		if found = n.env.Catalog.LookupType(schema, name, n.env.Session.SearchPath()); found == nil {
			return nil, pgerr.New(pgerr.UndefinedObject, `type "%s" does not exist`, text)
		}
	}
	if isArray && !found.IsArray() {
		return ArrayType(found)
	}
	return found, nil
}

func (n objectNamer) functionNamed(t *types.Type, text string) (uint32, error) {
	head, list, hasArgs := strings.Cut(text, "(")
	if hasArgs != (t == types.RegProcedure) {
		return 0, pgerr.New(pgerr.InvalidTextRepresentation, `invalid input syntax for type %s: "%s"`, t.Name, text)
	}
	schema, name, err := splitQualified(head)
	if err != nil {
		return 0, err
	}
	var args signature
	for arg := range strings.FieldsFuncSeq(strings.TrimRight(list, ")"+spaces), func(r rune) bool { return r == ',' }) {
		argType, err := n.typeNamed(arg)
		if err != nil {
			return 0, err
		}
		args = append(args, argType)
	}
	found := functions[name]
	if t == types.RegOper {
		found = operators[name]
	}
	found = slices.DeleteFunc(slices.Clone(found), func(f *Func) bool {
		return f.Schema != cmp.Or(schema, f.Schema) || (hasArgs && !slices.Equal(f.Args, args))
	})
	switch len(found) {
	case 0:
		return 0, pgerr.New(pgerr.UndefinedFunction, `function "%s" does not exist`, text)
	case 1:
		return found[0].OID, nil
	}
	return 0, pgerr.New(pgerr.AmbiguousFunction, `more than one function named "%s"`, text)
}

func (n objectNamer) Name(t *types.Type, oid uint32) (string, bool) {
	switch t {
	case types.RegClass:
		return n.relationName(oid)
	case types.RegRole:
		return types.QuoteName(n.env.Session.User()), oid == UserOID
	case types.RegType:
		if found := n.env.Catalog.Type(oid); found != nil {
			return n.inSchema(n.env.Catalog.TypeSchema(found), found.SQLName), true
		}
	case types.RegNamespace:
		for _, schema := range n.env.Catalog.Schemas() {
			if schema.OID == oid {
				return types.QuoteName(schema.Name), true
			}
		}
	default:
		if f := ByOID(oid); f != nil {
			return n.functionName(t, f), true
		}
	}
	return strconv.FormatUint(uint64(oid), 10), false
}

func (n objectNamer) relationName(oid uint32) (string, bool) {
	var schema, name string
	if r := n.env.Catalog.Relation(oid); r != nil {
		schema, name = r.Schema, r.Name
	} else if table, index := n.env.Catalog.Index(oid); table != nil {
		schema, name = table.Schema, index.Name
	} else {
		return "", false
	}
	if n.env.Catalog.Resolve("", name, n.env.Session.SearchPath()) == oid {
		return types.QuoteName(name), true
	}
	return types.QuoteName(schema) + "." + types.QuoteName(name), true
}

func (n objectNamer) functionName(t *types.Type, f *Func) string {
	name, overloads := types.QuoteName(f.Name), functions[f.Name]
	if f.Operator {
		name, overloads = f.Name, operators[f.Name]
	}
	switch {
	case t == types.RegProcedure:
		return n.inSchema(f.Schema, name) + "(" + strings.ReplaceAll(typeList(f.Args, nil), ", ", ",") + ")"
	case len(overloads) > 1:
		return f.Schema + "." + name
	}
	return n.inSchema(f.Schema, name)
}

// inSchema qualifies a name unless its schema is on the search path.
func (n objectNamer) inSchema(schema, name string) string {
	if schema == catalog.SystemSchema || slices.Contains(n.env.Session.SearchPath(), schema) {
		return name
	}
	return schema + "." + name
}

func init() {
	for _, t := range objectNames {
		scalar("to_"+t.Name, signature{tText}, t, func(c *Call, a []value) (value, error) {
			oid, err := NewNames(c.Env).OID(t, a[0].Str())
			if err == nil {
				return okInt(int(oid))
			}
			if code := pgerr.From(err).Code; code == pgerr.InvalidName || code == pgerr.SyntaxError || code == pgerr.InvalidTextRepresentation {
				return null, err
			}
			return null, nil
		}).depends(OnSession).stable()
	}
}
