package catalog

import "github.com/pgknn/pgknn/internal/types"

// Kind is a kind of relation, as in pg_class.relkind.
type Kind byte

// The kinds of relation.
const (
	Table    Kind = 'r'
	View     Kind = 'v'
	Sequence Kind = 'S'
)

// Relation describes a table, a view or a sequence. It is immutable once it is in a Catalog.
type Relation struct {
	OID     uint32
	Schema  string // "pg_temp" for a temporary one
	Name    string
	Kind    Kind
	Columns []Column // without dropped ones
	Indexes []Index  // oldest first
	Query   *ViewQuery
	// Rows is set on a system relation, which is computed and not stored.
	Rows func(c *Catalog, s Session) [][]types.Value
}

// Session is what system relations show of the session that reads them.
type Session interface {
	User() string
	Database() string
}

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
	// Sequence is the OID of the sequence that fills a serial or identity column, or 0.
	Sequence uint32
	// Identity is 'a' for ALWAYS, 'd' for BY DEFAULT, or 0.
	Identity byte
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
