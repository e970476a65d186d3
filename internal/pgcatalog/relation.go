// Package pgcatalog shows the catalog as PostgreSQL 15 and PostGIS 3.3 show
// theirs: pg_catalog, information_schema, geometry_columns and the rest are
// ordinary relations, computed when they are read. Importing the package also
// registers the functions that describe the catalog, such as format_type.
package pgcatalog

import (
	"slices"
	"strings"
	"sync"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Relations returns the system relations, for storage.Options.System.
func Relations() []*catalog.Relation { return slices.Clone(relations) }

// relations is filled while the package initializes, and only read afterwards.
var relations []*catalog.Relation

// row holds the columns that differ from their defaults.
type row map[string]types.Value

// source adds the rows of a relation, as one session sees them.
type source func(r reader, add func(row))

// reader is a session with the catalog of its statement.
type reader struct {
	catalog *catalog.Catalog
	session catalog.Session
}

func readerOf(c *function.Call) reader { return reader{c.Env.Catalog, c.Env.Session} }

// none is the source of a relation that lists what pgknn does not have.
func none(reader, func(row)) {}

// table defines one of pg_catalog's tables, under the OID that PostgreSQL gives it.
func table(oid uint32, name, columns string, rows source) *catalog.Relation {
	return define(&catalog.Relation{OID: oid, Schema: catalog.SystemSchema, Name: name, Kind: catalog.Table}, columns, rows)
}

// view defines one of pg_catalog's views. Users' views record the OID, so it must not change.
func view(oid uint32, name, columns string, rows source) *catalog.Relation {
	return define(&catalog.Relation{OID: oid, Schema: catalog.SystemSchema, Name: name, Kind: catalog.View}, columns, rows)
}

// define completes a relation and adds it to the list. Each column is written
// "name:type=default", where the type is name unless it is given. Without a
// default a column is NULL, but in a table a boolean is false and a number 0.
func define(rel *catalog.Relation, columns string, rows source) *catalog.Relation {
	var defaults []types.Value
	positions := map[string]int{}
	for word := range strings.FieldsSeq(columns) {
		column, value := parseColumn(word, rel.Kind == catalog.Table)
		rel.LastColumn++
		column.Number, positions[column.Name] = rel.LastColumn, len(defaults)
		rel.Columns, defaults = append(rel.Columns, column), append(defaults, value)
	}
	rel.Rows = func(c *catalog.Catalog, s catalog.Session) (all [][]types.Value) {
		rows(reader{c, s}, func(given row) {
			values := slices.Clone(defaults)
			for name, v := range given {
				i, ok := positions[name]
				if !ok {
					panic("pgcatalog: " + rel.Name + " has no column " + name)
				}
				values[i] = v
			}
			all = append(all, values)
		})
		return all
	}
	relations = append(relations, rel)
	return rel
}

func parseColumn(word string, zero bool) (catalog.Column, types.Value) {
	head, text, hasDefault := strings.Cut(word, "=")
	name, typeName, hasType := strings.Cut(head, ":")
	column := catalog.Column{Name: name, Type: types.Name, Mod: types.NoMod}
	if hasType {
		column.Type = types.ByName(typeName)
	}
	switch {
	case hasDefault:
		v, err := column.Type.Parse(text, nil)
		if err != nil {
			panic("pgcatalog: " + word + ": " + err.Error())
		}
		return column, v
	case zero && column.Type.Width > 0 && column.Type.Category != types.DateTimeCategory:
		return column, types.NewInt(0)
	}
	return column, types.Null
}

// constant makes a relation whose source ignores its reader compute its rows once.
func constant(rel *catalog.Relation) {
	compute := rel.Rows
	rows := sync.OnceValue(func() [][]types.Value { return compute(nil, nil) })
	rel.Rows = func(*catalog.Catalog, catalog.Session) [][]types.Value { return rows() }
}

// Short names for the values of rows.
var (
	str  = types.NewStr
	flag = types.NewBool
	null = types.Null
)

func num[T int | int16 | int32 | int64 | uint16 | uint32](n T) types.Value {
	return types.NewInt(int64(n))
}

// letter returns a "char".
func letter(c byte) types.Value { return str(strings.TrimRight(string(rune(c)), "\x00")) }

// strOrNull returns NULL for an empty string.
func strOrNull(s string) types.Value {
	if s == "" {
		return null
	}
	return str(s)
}

// pick returns one of two strings.
func pick(condition bool, yes, no string) types.Value {
	if condition {
		return str(yes)
	}
	return str(no)
}

func mapped[T, U any](list []T, f func(T) U) []U {
	out := make([]U, len(list))
	for i, x := range list {
		out[i] = f(x)
	}
	return out
}

// arrayOrNull returns NULL for an empty list.
func arrayOrNull(elem *types.Type, values []types.Value) types.Value {
	if len(values) == 0 {
		return null
	}
	return types.NewArray(elem, values)
}

func oidOf(t *types.Type) types.Value {
	if t == nil {
		return num(0)
	}
	return num(t.OID)
}

func (r reader) schemaOID(name string) types.Value {
	schema, _ := r.catalog.Schema(name)
	return num(schema.OID)
}

// builtInSchemaOID is schemaOID for the schemas of types and functions.
var builtInSchemaOID = reader{catalog: catalog.New(nil)}.schemaOID

func (r reader) user() types.Value     { return str(r.session.User()) }
func (r reader) database() types.Value { return str(r.session.Database()) }

// relationsOf returns the relations of some kinds.
func (r reader) relationsOf(kinds ...catalog.Kind) []*catalog.Relation {
	return slices.DeleteFunc(r.listed(), func(rel *catalog.Relation) bool { return !slices.Contains(kinds, rel.Kind) })
}

// schemas returns the schemas to list. A system schema is left out while it is
// empty, as PostgreSQL has no schema for temporary tables until there is one.
func (r reader) schemas() []catalog.Schema {
	used := map[string]bool{catalog.PublicSchema: true}
	for _, rel := range r.listed() {
		used[rel.Schema] = true
	}
	return slices.DeleteFunc(slices.Clone(r.catalog.Schemas()), func(s catalog.Schema) bool {
		return s.BuiltIn() && !used[s.Name]
	})
}

// indexes yields every index with its table.
func (r reader) indexes(yield func(*catalog.Relation, *catalog.Index) bool) {
	for _, rel := range r.listed() {
		for i := range rel.Indexes {
			if !yield(rel, &rel.Indexes[i]) {
				return
			}
		}
	}
}

// columns yields every column of every table and view.
func (r reader) columns(yield func(*catalog.Relation, catalog.Column) bool) {
	for _, rel := range r.relationsOf(catalog.Table, catalog.View) {
		for _, column := range rel.Columns {
			if !yield(rel, column) {
				return
			}
		}
	}
}
