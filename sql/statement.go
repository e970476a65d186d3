package sql

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func (b *binder) statement(node *pg.Node) ir.Statement {
	if s := node.GetSelectStmt(); s != nil {
		first := s
		for first.Larg != nil {
			first = first.Larg
		}
		if first.IntoClause != nil {
			b.into = first
			return b.createTableAs(&pg.CreateTableAsStmt{Query: node, Into: first.IntoClause, Objtype: pg.ObjectType_OBJECT_TABLE})
		}
	}
	if q := b.plannable(node); q != nil {
		return q
	}
	b.lifter = nil
	if s := b.sessionStatement(node); s != nil {
		return s
	}
	if s := b.definition(node); s != nil {
		b.writes = true
		return s
	}
	refuse(true, nowhere, b.parsed.command())
	return nil
}

// command returns the words that name the statement's kind: "GRANT", "CREATE TRIGGER".
func (p *Parsed) command() string {
	in, list := scanner{text: p.Text}, []string(nil)
	for in.next() == wordToken {
		word := strings.ToUpper(in.token())
		list = append(list, word)
		switch word {
		case "CREATE", "ALTER", "DROP", "OR", "REPLACE", "MATERIALIZED", "FOREIGN", "TEMP", "TEMPORARY", "REFRESH", "DEFAULT", "SET":
		case "WITH":
			return "MERGE"
		default:
			return strings.Join(list, " ")
		}
	}
	return "this statement"
}

// afterAs returns the text that follows the first AS outside brackets.
func (p *Parsed) afterAs() string {
	var buf [9]byte
	in := scanner{text: p.Text}
	for depth, afterDot := 0, false; in.next() != endToken; afterDot = in.token() == "." {
		switch {
		case in.token() == "(":
			depth++
		case in.token() == ")":
			depth--
		case depth == 0 && !afterDot && string(in.keyword(&buf)) == "as":
			return strings.TrimSpace(p.Text[in.end:])
		}
	}
	return ""
}

// plannable binds a query or a write, and returns nil for any other statement.
func (b *binder) plannable(node *pg.Node) *ir.Query {
	command, with, bind := b.queryParts(node)
	if bind == nil {
		return nil
	}
	b.topWith = with
	q := b.finish(command, bind())
	q.Locks, q.LocksAll = b.locks, b.locksAll
	return q
}

// queryParts returns the command and the WITH of a query or a write, and the
// function that binds it all. That is nil for any other statement.
func (b *binder) queryParts(node *pg.Node) (command string, with *pg.WithClause, bind func() result) {
	var body func() result
	switch n := node.Node.(type) {
	case *pg.Node_SelectStmt:
		return "SELECT", n.SelectStmt.WithClause, func() result { return b.query(node) }
	case *pg.Node_InsertStmt:
		command, with, body = "INSERT", n.InsertStmt.WithClause, func() result { return b.insert(n.InsertStmt) }
	case *pg.Node_UpdateStmt:
		command, with, body = "UPDATE", n.UpdateStmt.WithClause, func() result { return b.update(n.UpdateStmt) }
	case *pg.Node_DeleteStmt:
		command, with, body = "DELETE", n.DeleteStmt.WithClause, func() result { return b.delete(n.DeleteStmt) }
	default:
		return "", nil, nil
	}
	return command, with, func() result { return b.with(with, node, body) }
}

// inner binds the query or write inside another statement.
func (b *binder) inner(node *pg.Node, within string) *ir.Query {
	q := b.plannable(node)
	if q == nil {
		refuse(true, nowhere, within+" of "+keywordsOf(string(content(node).ProtoReflect().Descriptor().Name())))
	}
	return q
}

func (b *binder) finish(command string, q result) *ir.Query {
	query := &ir.Query{Output: q.output(), Command: command, NumColumns: b.numColumns}
	if command == "SELECT" {
		query.Fields = []ir.Field{}
	}
	for _, out := range q.outputs {
		n := b.notes[out.value]
		query.Fields = append(query.Fields, ir.Field{Name: out.name, Mod: n.mod - 1, Table: n.table, Number: n.number})
	}
	return query
}

// The bits of DeclareCursorStmt.Options.
const (
	cursorBinary   = 0x1
	cursorScroll   = 0x2
	cursorNoScroll = 0x4
	cursorHold     = 0x20
)

var directions = map[pg.FetchDirection]ir.Direction{
	pg.FetchDirection_FETCH_FORWARD: ir.Forward, pg.FetchDirection_FETCH_BACKWARD: ir.Backward,
	pg.FetchDirection_FETCH_ABSOLUTE: ir.Absolute, pg.FetchDirection_FETCH_RELATIVE: ir.Relative,
}

// sessionStatement binds a statement that the session runs itself, and returns nil for any other.
func (b *binder) sessionStatement(node *pg.Node) ir.Statement {
	switch n := node.Node.(type) {
	case *pg.Node_TransactionStmt:
		return transaction(n.TransactionStmt)
	case *pg.Node_VariableSetStmt:
		return set(n.VariableSetStmt)
	case *pg.Node_VariableShowStmt:
		if name := strings.ToLower(n.VariableShowStmt.Name); name != "all" {
			return &ir.Show{Name: name}
		}
		return &ir.Show{}
	case *pg.Node_ExplainStmt:
		return b.explain(n.ExplainStmt)
	case *pg.Node_PrepareStmt:
		return b.prepare(n.PrepareStmt)
	case *pg.Node_ExecuteStmt:
		return b.execute(n.ExecuteStmt)
	case *pg.Node_DeallocateStmt:
		return &ir.Deallocate{Name: n.DeallocateStmt.Name}
	case *pg.Node_DeclareCursorStmt:
		return b.declare(n.DeclareCursorStmt)
	case *pg.Node_FetchStmt:
		f := n.FetchStmt
		return &ir.Fetch{Cursor: f.Portalname, Direction: directions[f.Direction], Count: f.HowMany, Move: f.Ismove}
	case *pg.Node_ClosePortalStmt:
		return &ir.Close{Cursor: n.ClosePortalStmt.Portalname}
	case *pg.Node_DiscardStmt:
		return &ir.Discard{What: enumWords(n.DiscardStmt.Target.String(), "DISCARD_")}
	case *pg.Node_CopyStmt:
		return b.copy(n.CopyStmt)
	case *pg.Node_ListenStmt: // some drivers send it before they take a watch's notifications
		return &ir.NoOp{Command: "LISTEN"}
	case *pg.Node_UnlistenStmt:
		return &ir.NoOp{Command: "UNLISTEN"}
	case *pg.Node_LockStmt:
		// A snapshot already keeps whatever it can read.
		const accessShare = 1
		refuse(n.LockStmt.Mode != accessShare, nowhere, "LOCK in any mode but ACCESS SHARE")
		for _, node := range n.LockStmt.Relations {
			b.relation(b.relationName(node.GetRangeVar()), nowhere)
		}
		return &ir.NoOp{Command: "LOCK TABLE"}
	case *pg.Node_CheckPointStmt:
		return &ir.NoOp{Command: "CHECKPOINT"}
	case *pg.Node_ConstraintsSetStmt:
		// No constraint is deferrable, so ALL stands for none.
		refuse(len(n.ConstraintsSetStmt.Constraints) > 0, nowhere, "deferring a constraint")
		return &ir.NoOp{Command: "SET CONSTRAINTS"}
	}
	return nil
}

func transaction(n *pg.TransactionStmt) ir.Statement {
	switch n.Kind {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		return &ir.Begin{Modes: transactionModes(n.Options), Start: n.Kind == pg.TransactionStmtKind_TRANS_STMT_START}
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT:
		return &ir.Commit{Chain: n.Chain}
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		return &ir.Rollback{Chain: n.Chain}
	case pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT:
		return &ir.Savepoint{Name: n.SavepointName}
	case pg.TransactionStmtKind_TRANS_STMT_RELEASE:
		return &ir.Release{Name: n.SavepointName}
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO:
		return &ir.RollbackTo{Name: n.SavepointName}
	}
	refuse(true, nowhere, "two-phase commit")
	return nil
}

func transactionModes(options []*pg.Node) (modes ir.TransactionModes) {
	for _, n := range options {
		switch option := n.GetDefElem(); option.Defname {
		case "transaction_isolation":
			modes.Isolation = ir.Isolation(plainText(option.Arg))
		case "transaction_read_only":
			modes.ReadOnly = new(flag(option))
		case "transaction_deferrable":
			modes.Deferrable = new(flag(option))
		}
	}
	return modes
}

// flag returns the value of a boolean option.
func flag(option *pg.DefElem) bool {
	text := strings.ToLower(plainText(option.Arg))
	if option.Arg != nil && !slices.Contains([]string{"true", "on", "1", "false", "off", "0"}, text) {
		failf(nowhere, pgerr.SyntaxError, "%s requires a Boolean value", option.Defname)
	}
	return text != "false" && text != "off" && text != "0"
}

func set(n *pg.VariableSetStmt) ir.Statement {
	name := strings.ToLower(n.Name)
	switch n.Kind {
	case pg.VariableSetKind_VAR_RESET, pg.VariableSetKind_VAR_RESET_ALL:
		return &ir.Reset{Name: name}
	case pg.VariableSetKind_VAR_SET_MULTI:
		refuse(name == "transaction snapshot", nowhere, "SET TRANSACTION SNAPSHOT")
		return &ir.SetTransaction{Modes: transactionModes(n.Args), Session: name != "transaction"}
	}
	refuse(n.Kind == pg.VariableSetKind_VAR_SET_CURRENT, nowhere, "SET … FROM CURRENT")
	s := &ir.Set{Name: name, Local: n.IsLocal}
	for _, arg := range n.Args {
		value := plainText(arg)
		if cast := arg.GetTypeCast(); cast != nil {
			value = zoneHours(cast)
		} else if arg.GetAConst() == nil {
			failf(locate(arg), pgerr.SyntaxError, "SET takes only constants")
		}
		s.Values = append(s.Values, value)
	}
	return s
}

// zoneHours returns the offset of SET TIME ZONE INTERVAL '…' as a number of hours.
func zoneHours(cast *pg.TypeCast) string {
	v, err := types.ParseInterval(plainText(cast.Arg), packModifier(types.Interval, cast.TypeName))
	check(locate(cast.Arg), err)
	span := types.SpanOf(v)
	if span.Months != 0 || span.Days != 0 {
		failf(nowhere, pgerr.InvalidParameterValue, "a time zone interval cannot have months or days")
	}
	return types.Float8.Text(types.NewFloat(float64(span.Micros)/float64(3600*types.Second)), nil)
}

func (b *binder) explain(n *pg.ExplainStmt) ir.Statement {
	e := &ir.Explain{Costs: true}
	var timing, summary *bool
	for _, node := range n.Options {
		switch option := node.GetDefElem(); option.Defname {
		case "analyze":
			e.Analyze = flag(option)
		case "verbose":
			e.Verbose = flag(option)
		case "costs":
			e.Costs = flag(option)
		case "timing":
			timing = new(flag(option))
		case "summary":
			summary = new(flag(option))
		case "buffers", "wal":
			flag(option) // no buffer is ever read, and PostgreSQL too prints no line for none
		case "settings", "generic_plan", "memory", "serialize":
			refuse(flag(option), option.Location, "EXPLAIN option "+strings.ToUpper(option.Defname))
		case "format":
			format := plainText(option.Arg)
			refuse(format == "xml" || format == "yaml", option.Location, "EXPLAIN format "+strings.ToUpper(format))
			if e.JSON = format == "json"; !e.JSON && format != "text" {
				failf(option.Location, pgerr.InvalidParameterValue, `unrecognized value for EXPLAIN option "format": %q`, format)
			}
		default:
			failf(option.Location, pgerr.SyntaxError, "unrecognized EXPLAIN option %q", option.Defname)
		}
	}
	e.Timing, e.Summary = e.Analyze && (timing == nil || *timing), (summary == nil && e.Analyze) || (summary != nil && *summary)
	if timing != nil && *timing && !e.Analyze {
		failf(nowhere, pgerr.InvalidParameterValue, "EXPLAIN option TIMING requires ANALYZE")
	}
	if execute := n.Query.GetExecuteStmt(); execute != nil {
		e.Statement = b.execute(execute)
	} else if declare := n.Query.GetDeclareCursorStmt(); declare != nil {
		e.Statement = b.declare(declare).Query
	} else {
		e.Statement = b.inner(n.Query, "EXPLAIN")
	}
	b.writes = b.writes && e.Analyze
	return e
}

func (b *binder) prepare(n *pg.PrepareStmt) ir.Statement {
	options := Options{Env: b.Env, InferParams: true}
	for _, arg := range n.Argtypes {
		t := types.Unknown
		if name := arg.GetTypeName(); lastWord(name.Names) != "unknown" {
			t, _ = b.typeName(name)
		}
		options.Params = append(options.Params, t)
	}
	inner := newBinder(b.parsed, options)
	inner.inner(n.Query, "PREPARE")
	return &ir.Prepare{Name: n.Name, SQL: b.parsed.afterAs(), Params: inner.paramTypes()}
}

func (b *binder) execute(n *pg.ExecuteStmt) ir.Statement {
	var (
		params []*types.Type
		exists bool
	)
	if b.Prepared != nil {
		params, exists = b.Prepared(n.Name)
	}
	if !exists {
		failf(nowhere, pgerr.InvalidSQLStatementName, "prepared statement %q does not exist", n.Name)
	}
	if len(params) == 0 {
		return &ir.Execute{Name: n.Name}
	}
	if len(params) != len(n.Params) {
		fail(nowhere, pgerr.New(pgerr.SyntaxError, "wrong number of parameters for prepared statement %q", n.Name).
			WithDetail("Expected %d parameters but got %d.", len(params), len(n.Params)))
	}
	b.level.clause = clause{name: "EXECUTE parameters"}
	q := b.mapOutputs(result{oneRow(), make([]output, len(params))}, func(i int, _ ir.Expr) ir.Expr {
		e, ok := b.convert(b.operand(n.Params[i]), params[i], function.Assignment)
		if !ok {
			fail(locate(n.Params[i]), pgerr.New(pgerr.DatatypeMismatch, "parameter $%d of type %s cannot be coerced to the expected type %s",
				i+1, e.Type().SQLName, params[i].SQLName).WithHint("You will need to rewrite or cast the expression."))
		}
		return e
	})
	return &ir.Execute{Name: n.Name, Args: b.finish("SELECT", q)}
}

func (b *binder) declare(n *pg.DeclareCursorStmt) *ir.Declare {
	has := func(bit int32) bool { return n.Options&bit != 0 }
	if has(cursorScroll) && has(cursorNoScroll) {
		failf(nowhere, pgerr.InvalidCursorDefinition, "cannot specify both SCROLL and NO SCROLL")
	}
	q := b.inner(n.Query, "DECLARE")
	refuse(b.changesInWith, nowhere, "a cursor that changes rows")
	refuse(b.locks && (has(cursorHold) || has(cursorScroll)), nowhere, "FOR UPDATE in a cursor that is SCROLL or WITH HOLD")
	q.Locks, q.LocksAll, q.Cursor = b.locks, b.locksAll, true
	return &ir.Declare{
		Name: n.Portalname, Query: q,
		Binary: has(cursorBinary), Hold: has(cursorHold), Scroll: has(cursorScroll), NoScroll: has(cursorNoScroll),
	}
}
