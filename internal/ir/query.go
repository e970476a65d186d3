package ir

import (
	"github.com/pgknn/pgknn/internal/catalog"
)

// Query is a statement that the planner plans: SELECT, INSERT, UPDATE or DELETE.
type Query struct {
	Output
	// Command is "SELECT", "INSERT", "UPDATE" or "DELETE".
	Command string
	// Fields describes Output.Cols to the client. It is nil for a write with no RETURNING.
	Fields []Field
	// NumColumns is one more than the highest Column.ID.
	NumColumns int
	// Locks is set by FOR UPDATE or FOR SHARE anywhere in the statement.
	Locks bool
	// LocksAll is set if it locks rows that have no address, such as a subquery's.
	LocksAll bool
	// Cursor is set if the query is a cursor's, of which only the first rows may be read.
	Cursor bool
}

// Field is a result column's name and origin.
type Field struct {
	Name   string
	Mod    int32
	Table  uint32 // OID, or 0 if it is computed
	Number int16
}

// WriteKind is a kind of change.
type WriteKind uint8

// The kinds of change.
const (
	Insert WriteKind = iota
	Update
	Delete
)

// Write changes Table once for each row of Input. It produces the columns of
// Input and Result for each row that it changed, from which RETURNING is
// computed by an Extend above it.
type Write struct {
	Kind  WriteKind
	Table *catalog.Relation
	Input Rel
	// RowID is the Scan.RowID of the row to update or delete. A row that comes
	// twice is changed once.
	RowID *Column
	// New has an entry for each of Table.Columns: the column of Input that holds the
	// value to store, with defaults, casts and modifiers applied, or nil for one that
	// an UPDATE leaves. A DELETE has none.
	New []*Column
	// Result has a column for each of Table.Columns: the row as stored, or as it was if deleted.
	Result   []*Column
	Conflict *Conflict
	// Checks are the constraints that inserted and updated rows must pass.
	Checks []Check
}

// Conflict is ON CONFLICT.
type Conflict struct {
	// Indexes are the OIDs of the unique indexes whose conflicts it handles.
	Indexes []uint32
	// Set has an entry for each of Table.Columns, nil for one that stays. It is nil
	// for DO NOTHING. Set and Where read the existing row as Existing, and
	// "excluded" as Write.New.
	Set      []Expr
	Where    Expr
	Existing []*Column
}

func (r *Write) Columns() []*Column { return join(r.Input.Columns(), r.Result...) }
