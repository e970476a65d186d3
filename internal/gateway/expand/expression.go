package expand

import (
	"fmt"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// The expressions are written with @ for "pg_catalog.", and with == for its operator =.
var qualified = strings.NewReplacer("@", "pg_catalog.", "==", "OPERATOR(pg_catalog.=)")

// expression fills in a format. Each argument is SQL, from oidSQL, nameSQL or roleSQL.
func expression(format string, args ...string) string {
	operands := make([]any, len(args))
	for i, arg := range args {
		operands[i] = arg
	}
	return fmt.Sprintf(qualified.Replace(strings.Join(strings.Fields(format), " ")), operands...)
}

func oidSQL(oid uint32) string { return fmt.Sprintf("'%d'::pg_catalog.oid", oid) }

func nameSQL(name string) string { return types.QuoteLiteral(name) + "::pg_catalog.name" }

// roleSQL and schemaSQL give the OID of a name, or NULL if there is none.
func roleSQL(name string) string   { return oidOfName("to_regrole", name) }
func schemaSQL(name string) string { return oidOfName("to_regnamespace", name) }

func oidOfName(function, name string) string {
	return "pg_catalog." + function + "(" + types.QuoteLiteral(sql.Quote(ir.Name{Name: name})) + ")::pg_catalog.oid"
}

// stampOf returns an expression that changes with any row of a catalog that has an OID in a column.
func stampOf(table, column string, oid uint32) string {
	return expression(`(SELECT @array_agg(xmin) FROM @`+table+` WHERE `+column+` == %s)`, oidSQL(oid))
}

// columnsSQL lists the columns of a relation, as a JSON list of column.
const columnsSQL = `(SELECT @json_agg(@json_build_object(
		'name', attname, 'number', attnum, 'type', atttypid::bigint, 'mod', atttypmod) ORDER BY attnum)
	FROM @pg_attribute WHERE attrelid == %s AND @int2gt(attnum, '0') AND NOT attisdropped)`

type column struct {
	Name   string
	Number int16
	Type   uint32
	Mod    int32
}

// dependenciesOf returns an expression for what a stored query refers to, less the
// members of extensions, as a JSON list of dependency. owner is SQL for its OID in a catalog.
func dependenciesOf(table, owner string) string {
	return `(SELECT @json_agg(@json_build_object('catalog', (SELECT relname FROM @pg_class WHERE oid == d.refclassid), 'oid', d.refobjid::bigint))
		FROM @pg_depend d WHERE d.classid == '@` + table + `'::@regclass::@oid AND d.objid == ` + owner + ` AND NOT EXISTS (
			SELECT FROM @pg_depend e WHERE e.classid == d.refclassid AND e.objid == d.refobjid AND e.deptype == 'e'::@"char"))`
}

type dependency struct {
	Catalog string
	OID     uint32
}

func (x *Expansion) holds(format string, args ...string) bool {
	return x.assume(expression(format, args...)) == "t"
}

func (x *Expansion) mayUse(role, schema string) bool {
	return x.holds(`@has_schema_privilege(%s, %s, 'USAGE')`, roleSQL(role), schemaSQL(schema))
}

// inherits reports whether a role has the rights of another, whose OID is that SQL.
func (x *Expansion) inherits(role, other string) bool {
	return x.holds(`@pg_has_role(%s, %s, 'USAGE')`, roleSQL(role), other)
}
