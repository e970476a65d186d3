package ir

import (
	"github.com/pgknn/pgknn/internal/catalog"
)

// Definition is a statement that changes the catalog, or a table as a whole.
// The binder has checked what the statement says; whoever runs it checks it
// against what exists: names that are taken or missing, and dependent objects.
type Definition interface {
	Statement
	definition()
}

// Name is an object's name as written. Schema is empty if it was left out, and
// "pg_temp" for a new temporary object.
type Name struct{ Schema, Name string }

// ColumnDef is a new column. Its Number and Sequence are still 0.
type ColumnDef struct {
	catalog.Column
	// Serial asks for a sequence of the column's own. An identity column has it too.
	Serial bool
	// Start and Increment are that sequence's.
	Start, Increment int64
}

// Key is a PRIMARY KEY or UNIQUE constraint.
type Key struct {
	Name    string // or empty
	Columns []string
	Primary bool
}

// CreateTable is CREATE TABLE. The keys' columns exist, and those of the primary key are NotNull.
type CreateTable struct {
	Name        Name
	Columns     []ColumnDef
	Keys        []Key // the primary key comes first
	IfNotExists bool
	// As is set for CREATE TABLE AS and SELECT INTO. It gives a column for each of
	// Columns, and is not to be run if NoData is set.
	As     *Query
	NoData bool
}

// AlterTable is ALTER TABLE, or ALTER VIEW to rename. Its actions apply in order.
type AlterTable struct {
	Table   *catalog.Relation
	Actions []Alteration
}

// Alteration is one action of an AlterTable.
type Alteration interface{ alteration() }

// AddColumn is ADD COLUMN.
type AddColumn struct {
	Column      ColumnDef
	Keys        []Key
	IfNotExists bool
	// Fill gives the values for the existing rows. It is nil if they are NULL or the column is Serial.
	Fill *Defaults
}

// DropColumn is DROP COLUMN.
type DropColumn struct {
	Name              string
	IfExists, Cascade bool
}

// RenameColumn is RENAME COLUMN.
type RenameColumn struct{ From, To string }

// RenameTable is RENAME TO.
type RenameTable struct{ To string }

// SetDefault is SET DEFAULT, or DROP DEFAULT if Default is empty.
type SetDefault struct{ Column, Default string }

// SetNotNull is SET NOT NULL or DROP NOT NULL.
type SetNotNull struct {
	Column  string
	NotNull bool
}

// AddKey is ADD PRIMARY KEY or ADD UNIQUE.
type AddKey struct{ Key }

// DropConstraint is DROP CONSTRAINT.
type DropConstraint struct {
	Name     string
	IfExists bool
}

// SetComment is COMMENT ON the relation or, if one is named, its column. It is the only action of its AlterTable.
type SetComment struct{ Column, Text string }

// ObjectKind is a kind of object, as DROP spells it.
type ObjectKind string

// The kinds of object that can be dropped.
const (
	TableObject  ObjectKind = "TABLE"
	ViewObject   ObjectKind = "VIEW"
	IndexObject  ObjectKind = "INDEX"
	SchemaObject ObjectKind = "SCHEMA"
)

// Drop is DROP. A schema's name is in Name.Name.
type Drop struct {
	Kind              ObjectKind
	Names             []Name
	IfExists, Cascade bool
}

// Truncate is TRUNCATE.
type Truncate struct {
	Tables          []*catalog.Relation
	RestartIdentity bool
}

// CreateView is CREATE [OR REPLACE] VIEW. A view that reads a temporary relation is named in "pg_temp".
type CreateView struct {
	Name    Name
	Columns []catalog.Column
	Query   *catalog.ViewQuery
	Replace bool
}

// CreateIndex is CREATE INDEX. The columns suit the method and the options are
// in range. Index has no OID yet, and no Name if the statement gives none.
type CreateIndex struct {
	Table       *catalog.Relation
	Index       catalog.Index
	IfNotExists bool
}

// Maintain is ANALYZE, VACUUM or both. With no Tables it is for every table.
type Maintain struct {
	Tables          []*catalog.Relation
	Vacuum, Analyze bool
}

// CreateSchema is CREATE SCHEMA.
type CreateSchema struct {
	Name        string
	IfNotExists bool
}

// Tag is "SELECT" for a table that is filled from a query, as in PostgreSQL.
func (s *CreateTable) Tag() string {
	if s.As == nil {
		return "CREATE TABLE"
	}
	return choose(s.NoData, "CREATE TABLE AS", "SELECT")
}

func (s *AlterTable) Tag() string {
	if _, ok := s.Actions[0].(*SetComment); ok {
		return "COMMENT"
	}
	return choose(s.Table.Kind == catalog.View, "ALTER VIEW", "ALTER TABLE")
}
func (s *Drop) Tag() string       { return "DROP " + string(s.Kind) }
func (*Truncate) Tag() string     { return "TRUNCATE TABLE" }
func (*CreateView) Tag() string   { return "CREATE VIEW" }
func (*CreateIndex) Tag() string  { return "CREATE INDEX" }
func (s *Maintain) Tag() string   { return choose(s.Vacuum, "VACUUM", "ANALYZE") }
func (*CreateSchema) Tag() string { return "CREATE SCHEMA" }

func (*CreateTable) definition()  {}
func (*AlterTable) definition()   {}
func (*Drop) definition()         {}
func (*Truncate) definition()     {}
func (*CreateView) definition()   {}
func (*CreateIndex) definition()  {}
func (*Maintain) definition()     {}
func (*CreateSchema) definition() {}

func (*AddColumn) alteration()      {}
func (*DropColumn) alteration()     {}
func (*RenameColumn) alteration()   {}
func (*RenameTable) alteration()    {}
func (*SetDefault) alteration()     {}
func (*SetNotNull) alteration()     {}
func (*SetComment) alteration()     {}
func (*AddKey) alteration()         {}
func (*DropConstraint) alteration() {}
