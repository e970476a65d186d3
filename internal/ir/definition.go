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

// ColumnDef is a new column. Its Number is still 0.
type ColumnDef struct {
	catalog.Column
	// Counter asks for a sequence of the column's own, as serial and identity columns have.
	Counter *catalog.Counter
	// SequenceName is that sequence's, if the statement gives one.
	SequenceName Name
}

// Check is the condition of a CHECK constraint, on a row of its table. It
// has columns of its own, apart from those of the statement that needs it.
type Check struct {
	Name       string // empty in an AddCheck that gives none
	Row        []*Column
	Cond       Expr
	NumColumns int // as Query's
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
	Checks      []*AddCheck
	IfNotExists bool
	// As is set for CREATE TABLE AS and SELECT INTO. It gives a column for each of
	// Columns, and is not to be run if NoData is set.
	As     *Query
	NoData bool
}

// AlterTable is ALTER TABLE, ALTER VIEW or ALTER SEQUENCE. Its actions apply in order.
type AlterTable struct {
	Table   *catalog.Relation
	Actions []Alteration
	Command string // its tag
}

// Alteration is one action of an AlterTable.
type Alteration interface{ alteration() }

// AddColumn is ADD COLUMN.
type AddColumn struct {
	Column      ColumnDef
	Keys        []Key
	Checks      []*AddCheck
	IfNotExists bool
	// Fill gives the values for the existing rows. It is nil if they are NULL or come from a sequence of the column's own.
	Fill *Defaults
}

// DropColumn is DROP COLUMN.
type DropColumn struct {
	Name              string
	IfExists, Cascade bool
}

// RenameColumn is RENAME COLUMN.
type RenameColumn struct {
	From, To string
	Checks   []catalog.Check // the table's, with the new name in them
}

// RenameTable is RENAME TO.
type RenameTable struct{ To string }

// SetDefault is SET DEFAULT, as catalog.Column keeps it, or DROP DEFAULT if it has neither Default nor Sequence.
type SetDefault struct {
	Column, Default string
	Sequence        uint32
}

// AddIdentity is ADD GENERATED … AS IDENTITY, which makes a column what Column says.
type AddIdentity struct{ Column ColumnDef }

// SetCounter is ALTER SEQUENCE.
type SetCounter struct {
	Counter *catalog.Counter
	Restart *int64 // the next value, or nil to carry on
}

// AddCheck is a new CHECK constraint.
type AddCheck struct {
	Check
	SQL      string   // as the catalog keeps it
	Reads    []string // the names of the columns in it
	NotValid bool
}

// ValidateCheck is VALIDATE CONSTRAINT.
type ValidateCheck struct{ Check }

// NoChange is an action that concerns nothing that pgknn keeps, such as OWNER TO.
type NoChange struct{}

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
	TableObject    ObjectKind = "TABLE"
	ViewObject     ObjectKind = "VIEW"
	IndexObject    ObjectKind = "INDEX"
	SchemaObject   ObjectKind = "SCHEMA"
	SequenceObject ObjectKind = "SEQUENCE"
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

// CreateSequence is CREATE SEQUENCE.
type CreateSequence struct {
	Name        Name
	Counter     *catalog.Counter
	IfNotExists bool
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

func (s *AlterTable) Tag() string   { return s.Command }
func (s *Drop) Tag() string         { return "DROP " + string(s.Kind) }
func (*Truncate) Tag() string       { return "TRUNCATE TABLE" }
func (*CreateView) Tag() string     { return "CREATE VIEW" }
func (*CreateIndex) Tag() string    { return "CREATE INDEX" }
func (s *Maintain) Tag() string     { return choose(s.Vacuum, "VACUUM", "ANALYZE") }
func (*CreateSchema) Tag() string   { return "CREATE SCHEMA" }
func (*CreateSequence) Tag() string { return "CREATE SEQUENCE" }

func (*CreateTable) definition()    {}
func (*AlterTable) definition()     {}
func (*Drop) definition()           {}
func (*Truncate) definition()       {}
func (*CreateView) definition()     {}
func (*CreateIndex) definition()    {}
func (*Maintain) definition()       {}
func (*CreateSchema) definition()   {}
func (*CreateSequence) definition() {}

func (*AddColumn) alteration()      {}
func (*DropColumn) alteration()     {}
func (*RenameColumn) alteration()   {}
func (*RenameTable) alteration()    {}
func (*SetDefault) alteration()     {}
func (*SetNotNull) alteration()     {}
func (*SetComment) alteration()     {}
func (*AddKey) alteration()         {}
func (*DropConstraint) alteration() {}
func (*AddIdentity) alteration()    {}
func (*SetCounter) alteration()     {}
func (*AddCheck) alteration()       {}
func (*ValidateCheck) alteration()  {}
func (*NoChange) alteration()       {}
