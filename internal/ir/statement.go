package ir

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// Statement is a bound statement: a *Query, a Definition, or one of the
// statements of this file, which the session runs itself.
type Statement interface {
	// Tag returns the command tag without its row count: "SELECT", "CREATE TABLE".
	Tag() string
}

// Explain is EXPLAIN of a *Query or an *Execute. That of a DECLARE has the cursor's query.
type Explain struct {
	Statement                                Statement
	Analyze, Verbose, Costs, Timing, Summary bool
	JSON                                     bool
}

// Isolation is an isolation level, as SHOW prints it.
type Isolation string

// The isolation levels.
const (
	ReadUncommitted Isolation = "read uncommitted"
	ReadCommitted   Isolation = "read committed"
	RepeatableRead  Isolation = "repeatable read"
	Serializable    Isolation = "serializable"
)

// TransactionModes are the modes that a statement names. Zero values mean that it names none.
type TransactionModes struct {
	Isolation            Isolation
	ReadOnly, Deferrable *bool
}

// Begin is BEGIN, or START TRANSACTION if Start is set.
type Begin struct {
	Modes TransactionModes
	Start bool
}

// Commit is COMMIT or END.
type Commit struct{ Chain bool }

// Rollback is ROLLBACK or ABORT.
type Rollback struct{ Chain bool }

// Savepoint is SAVEPOINT.
type Savepoint struct{ Name string }

// Release is RELEASE SAVEPOINT.
type Release struct{ Name string }

// RollbackTo is ROLLBACK TO SAVEPOINT.
type RollbackTo struct{ Name string }

// SetTransaction is SET TRANSACTION, or SET SESSION CHARACTERISTICS if Session is set.
type SetTransaction struct {
	Modes   TransactionModes
	Session bool
}

// Set is SET or SET LOCAL. The special forms have their setting's name: SET TIME
// ZONE is "timezone", SET NAMES "client_encoding", SET ROLE "role".
type Set struct {
	Name string // in lower case
	// Values are the items of the list, without quotes. There are none for TO DEFAULT.
	Values []string
	Local  bool
}

// Reset is RESET. Name is in lower case, and empty for ALL.
type Reset struct{ Name string }

// Show is SHOW. Name is in lower case, and empty for ALL.
type Show struct{ Name string }

// Prepare is PREPARE. The statement in SQL has been checked; it is kept as text
// so that it can be bound again when the catalog changes.
type Prepare struct {
	Name   string
	SQL    string
	Params []*types.Type // declared or inferred
}

// Execute is EXECUTE.
type Execute struct {
	Name string
	// Args gives one row, with the prepared statement's parameter types. It is nil if there are none.
	Args *Query
}

// Deallocate is DEALLOCATE. Name is empty for ALL.
type Deallocate struct{ Name string }

// Declare is DECLARE CURSOR.
type Declare struct {
	Name                           string
	Query                          *Query
	Binary, Hold, Scroll, NoScroll bool
}

// Direction is the way in which FETCH counts.
type Direction uint8

// The directions. FIRST and LAST are Absolute 1 and -1.
const (
	Forward Direction = iota
	Backward
	Absolute
	Relative
)

// Fetch is FETCH, or MOVE if Move is set.
type Fetch struct {
	Cursor    string
	Direction Direction
	Count     int64 // math.MaxInt64 for ALL; it may be negative
	Move      bool
}

// Close is CLOSE. Cursor is empty for ALL.
type Close struct{ Cursor string }

// Discard is DISCARD. What is "ALL", "PLANS", "SEQUENCES" or "TEMP".
type Discard struct{ What string }

// NoOp is a statement that has nothing to do, such as UNLISTEN, or ALTER TABLE
// IF EXISTS of a missing table.
type NoOp struct {
	Command string
	Notice  string // or empty
}

// CopyFormat is a format of COPY.
type CopyFormat uint8

// The formats.
const (
	CopyText CopyFormat = iota
	CopyCSV
	CopyBinary
)

// CopyOptions are the checked options of a COPY, with the format's defaults filled in.
type CopyOptions struct {
	Format                   CopyFormat
	Delimiter, Quote, Escape byte
	Null                     string
	Header, MatchHeader      bool   // HEADER MATCH sets both
	Encoding                 string // as written, or empty for the client's
	// Each of these has an entry for each column that is copied.
	ForceQuote, ForceNotNull, ForceNull []bool
}

// CopyFrom is COPY FROM STDIN. Whoever reads the values applies the columns' modifiers.
type CopyFrom struct {
	Table   *catalog.Relation
	Columns []int // the positions in Table.Columns of the values in each line
	Options CopyOptions
	// Defaulted are the positions of the other columns that have a default.
	// Defaults gives their values, and is nil if there are none.
	Defaulted []int
	Defaults  *Defaults
}

// Defaults is a query that gives the default values of some columns for as many
// rows as its only parameter, a bigint, says.
type Defaults = Query

// CopyTo is COPY TO STDOUT. A table is given as a query too.
type CopyTo struct {
	Query   *Query
	Options CopyOptions
}

func (q *Query) Tag() string        { return q.Command }
func (*Explain) Tag() string        { return "EXPLAIN" }
func (*Commit) Tag() string         { return "COMMIT" }
func (*Rollback) Tag() string       { return "ROLLBACK" }
func (*Savepoint) Tag() string      { return "SAVEPOINT" }
func (*Release) Tag() string        { return "RELEASE" }
func (*RollbackTo) Tag() string     { return "ROLLBACK" }
func (*SetTransaction) Tag() string { return "SET" }
func (*Set) Tag() string            { return "SET" }
func (*Reset) Tag() string          { return "RESET" }
func (*Show) Tag() string           { return "SHOW" }
func (*Prepare) Tag() string        { return "PREPARE" }
func (*Execute) Tag() string        { return "EXECUTE" }
func (*Declare) Tag() string        { return "DECLARE CURSOR" }
func (s *Discard) Tag() string      { return "DISCARD " + s.What }
func (s *NoOp) Tag() string         { return s.Command }
func (*CopyFrom) Tag() string       { return "COPY" }
func (*CopyTo) Tag() string         { return "COPY" }
func (s *Begin) Tag() string        { return choose(s.Start, "START TRANSACTION", "BEGIN") }
func (s *Fetch) Tag() string        { return choose(s.Move, "MOVE", "FETCH") }
func (s *Close) Tag() string        { return choose(s.Cursor == "", "CLOSE CURSOR ALL", "CLOSE CURSOR") }
func (s *Deallocate) Tag() string   { return choose(s.Name == "", "DEALLOCATE ALL", "DEALLOCATE") }

func choose(cond bool, yes, no string) string {
	if cond {
		return yes
	}
	return no
}
