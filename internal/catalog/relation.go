package catalog

import (
	"context"
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Kind is a kind of relation, as in pg_class.relkind.
type Kind byte

// The kinds of relation.
const (
	Table    Kind = 'r'
	View     Kind = 'v'
	Sequence Kind = 'S'
)

// Noun returns the kind's name in messages.
func (k Kind) Noun() string {
	switch k {
	case View:
		return "view"
	case Sequence:
		return "sequence"
	}
	return "table"
}

// Relation describes a table, a view or a sequence. It is immutable once it is in a Catalog.
type Relation struct {
	OID     uint32
	Schema  string // "pg_temp" for a temporary one
	Name    string
	Kind    Kind
	Columns []Column // without dropped ones
	Indexes []Index  // oldest first
	Checks  []Check  // oldest first
	Query   *ViewQuery
	Comment string
	// Source is set on a table that was loaded from a file.
	Source Source
	// Counter is set on a sequence.
	Counter *Counter
	// LastColumn is the highest column number that a table has ever had.
	LastColumn int16
	// Rows is set on a system relation, which is computed and not stored.
	Rows func(c *Catalog, s Session) [][]types.Value
	// Derived has the columns, by name, that are too slow for Rows to fill. Each is a
	// function of the first column, which a query calls only for the rows that it needs.
	Derived map[string]func(ctx context.Context, key types.Value) (types.Value, error)
}

// Source records a load, so that a later start can tell whether the file or the table has changed since.
type Source struct {
	File  string // a digest of the file and of the flags with which it was read
	Table string // a digest of the columns and rows that it gave
}

// Temporary reports whether r belongs to one session.
func (r *Relation) Temporary() bool { return r.Schema == TempSchema }

// ColumnNamed returns the position in Columns of the column with that name, or -1.
func (r *Relation) ColumnNamed(name string) int {
	return slices.IndexFunc(r.Columns, func(c Column) bool { return c.Name == name })
}

// FindColumn returns the column with that name, in Columns, or ErrNoColumn.
func (r *Relation) FindColumn(name string) (*Column, error) {
	if i := r.ColumnNamed(name); i >= 0 {
		return &r.Columns[i], nil
	}
	return nil, ErrNoColumn(name, r.Name)
}

// Position returns the position in Columns of the column with that number, or -1.
func (r *Relation) Position(number int16) int {
	return slices.IndexFunc(r.Columns, func(c Column) bool { return c.Number == number })
}

// PrimaryKey returns the index of the primary key, or nil.
func (r *Relation) PrimaryKey() *Index {
	if i := slices.IndexFunc(r.Indexes, func(x Index) bool { return x.Primary }); i >= 0 {
		return &r.Indexes[i]
	}
	return nil
}

// CheckNamed returns the position in Checks of the constraint with that name, or -1.
func (r *Relation) CheckNamed(name string) int {
	return slices.IndexFunc(r.Checks, func(c Check) bool { return c.Name == name })
}

// HasConstraint reports whether a key or a CHECK has that name.
func (r *Relation) HasConstraint(name string) bool {
	return r.CheckNamed(name) >= 0 || slices.ContainsFunc(r.Indexes, func(x Index) bool { return x.Constraint && x.Name == name })
}

// Clone returns a copy whose fields, Columns, Indexes and Checks may be changed.
func (r *Relation) Clone() *Relation {
	c := *r
	c.Columns, c.Indexes, c.Checks = slices.Clone(r.Columns), slices.Clone(r.Indexes), slices.Clone(r.Checks)
	return &c
}

// Counter holds a sequence's options.
type Counter struct {
	Type                       *types.Type // smallint, integer or bigint
	Start, Increment, Min, Max int64
	Cycle                      bool
	// Table and Column name the column that owns the sequence, or are 0.
	Table  uint32
	Column int16
}

// Admits refuses a value that is out of the counter's range. option is the word that gave it.
func (c *Counter) Admits(option string, value int64) error {
	switch {
	case value < c.Min:
		return pgerr.New(pgerr.InvalidParameterValue, "%s value (%d) cannot be less than MINVALUE (%d)", option, value, c.Min)
	case value > c.Max:
		return pgerr.New(pgerr.InvalidParameterValue, "%s value (%d) cannot be greater than MAXVALUE (%d)", option, value, c.Max)
	}
	return nil
}

// Check is a CHECK constraint.
type Check struct {
	OID     uint32
	Name    string
	SQL     string  // the condition, with the columns' present names
	Columns []int16 // the numbers of those that it reads
	// NotValid is set if the rows that the table had before it have not been tested.
	NotValid bool
}

// AddressColumn is the system column that tells a stored table's rows apart,
// until the space of dead rows is reclaimed or the server restarts.
const AddressColumn = "ctid"

// Column describes a column.
type Column struct {
	// Number counts from 1 and never changes, as pg_attribute.attnum.
	Number  int16
	Name    string
	Type    *types.Type
	Mod     int32
	NotNull bool
	// Default is the SQL text of the default expression, or empty.
	Default string
	// Sequence is the OID of the sequence that fills the column, or 0. The column need not own it.
	Sequence uint32
	// Identity is 'a' for ALWAYS, 'd' for BY DEFAULT, or 0.
	Identity byte
	Comment  string
	// CollateC is set if it was declared with a collation whose only letters are those of ASCII.
	CollateC bool
}

// Method is a kind of index.
type Method string

// The kinds of index. GiST stands for the default R-tree.
const (
	BTree Method = "btree"
	GiST  Method = "gist"
	RTree Method = "rtree"
	MQR   Method = "mqr"
)

// Index describes a declared index.
type Index struct {
	OID     uint32
	Name    string
	Method  Method
	Columns []int16 // column numbers
	Unique  bool
	Primary bool
	// Constraint marks the index of a PRIMARY KEY or UNIQUE constraint.
	Constraint bool
	// Fanout, MinFill and Build are an R-tree's options; zero values mean the defaults.
	Fanout, MinFill int
	Build           string
	// Geography marks an R-tree on a geometry column's cast to geography.
	Geography bool
}

// ViewQuery is a view's SELECT, with what its names meant when it was made, so
// that renaming a table or adding a column does not change the view.
type ViewQuery struct {
	SQL  string
	Uses []ViewUse
}

// ViewUse is a relation that a view reads.
type ViewUse struct {
	Schema, Name string // as written; Schema may be empty
	OID          uint32
	Columns      []ViewColumn // all that it then had
}

// ViewColumn is a column under the name that a view knows it by.
type ViewColumn struct {
	Number int16
	Name   string
	Read   bool // the view depends on it
}
