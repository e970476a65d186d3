// Package sql turns text into bound, typed statements. It is the only package
// that sees the parse tree, and it exports only what the session calls.
//
// Parse splits and parses a text, and Bind resolves one statement against a
// catalog, with PostgreSQL's rules and errors. A Shape lets a text that differs
// from an earlier one only in its literals skip both.
package sql

import (
	"errors"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Parsed is one parsed statement. It is immutable, and may be bound many times.
type Parsed struct {
	// Text is this statement alone.
	Text string

	source  string // the whole text, which the tree's locations count in
	node    *pg.Node
	version int32 // of the parser
}

// Parse parses a text of any number of statements. The position of an error,
// from here or from Bind, counts bytes of that text.
func Parse(text string) ([]*Parsed, error) {
	if err := types.CheckText(text); err != nil {
		return nil, err
	}
	if err := checkDepth(text); err != nil {
		return nil, err
	}
	encoded, err := parser.ParseToProtobuf(text)
	if err != nil {
		return nil, syntaxError(text, err)
	}
	// One level of nesting is a few messages, and checkDepth has bounded the levels.
	var tree pg.ParseResult
	if err := (proto.UnmarshalOptions{RecursionLimit: 8 * maxDepth}).Unmarshal(encoded, &tree); err != nil {
		return nil, tooComplex()
	}
	statements := make([]*Parsed, len(tree.Stmts))
	for i, raw := range tree.Stmts {
		start, end := int(raw.StmtLocation), int(raw.StmtLocation+raw.StmtLen)
		if raw.StmtLen == 0 {
			end = len(text)
		}
		statements[i] = &Parsed{strings.TrimSpace(text[start:end]), text, raw.Stmt, tree.Version}
	}
	return statements, nil
}

// EndsTransaction reports whether the statement is COMMIT, ROLLBACK or ROLLBACK
// TO, which are all that a failed transaction accepts.
func (p *Parsed) EndsTransaction() bool {
	switch p.node.GetTransactionStmt().GetKind() {
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_ROLLBACK,
		pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO:
		return true
	}
	return false
}

// syntaxError converts the parser's error, which has no SQLSTATE and counts characters.
func syntaxError(text string, err error) error {
	fault, ok := errors.AsType[*parser.Error](err)
	if !ok {
		return err
	}
	code := pgerr.SyntaxError
	switch m := fault.Message; {
	case strings.HasPrefix(m, "memory exhausted"):
		return tooComplex()
	case strings.HasPrefix(m, "invalid byte sequence"):
		code = pgerr.CharacterNotInRepertoire
	case m == "invalid Unicode escape":
		code = pgerr.InvalidEscapeSequence
	case strings.HasPrefix(m, "frame "):
		code = pgerr.WindowingError
	case strings.HasPrefix(m, "precision for type float"):
		code = pgerr.InvalidParameterValue
	case strings.HasSuffix(m, " implemented"), strings.HasSuffix(m, " supported"):
		code = pgerr.FeatureNotSupported
	}
	e := pgerr.New(code, "%s", fault.Message)
	if fault.Cursorpos == 0 {
		return e
	}
	characters := 0
	for offset := range text {
		characters++
		if characters == fault.Cursorpos {
			return e.At(offset)
		}
	}
	return e.At(len(text))
}

// nowhere is the location of something that is not in the text.
const nowhere int32 = -1

// locate returns where an expression starts.
func locate(n *pg.Node) int32 {
	leftmost := func(own int32, operand *pg.Node) int32 {
		if at := locate(operand); at >= 0 && (own < 0 || at < own) {
			return at
		}
		return own
	}
	switch n := n.GetNode().(type) {
	case nil:
		return nowhere
	case *pg.Node_AExpr:
		return leftmost(n.AExpr.Location, n.AExpr.Lexpr)
	case *pg.Node_BoolExpr:
		return leftmost(n.BoolExpr.Location, n.BoolExpr.Args[0])
	case *pg.Node_TypeCast:
		if n.TypeCast.Location < 0 {
			return leftmost(n.TypeCast.TypeName.Location, n.TypeCast.Arg)
		}
		return leftmost(n.TypeCast.Location, n.TypeCast.Arg)
	case *pg.Node_NullTest:
		return leftmost(n.NullTest.Location, n.NullTest.Arg)
	case *pg.Node_BooleanTest:
		return leftmost(n.BooleanTest.Location, n.BooleanTest.Arg)
	case *pg.Node_SubLink:
		return leftmost(n.SubLink.Location, n.SubLink.Testexpr)
	case *pg.Node_CollateClause:
		return locate(n.CollateClause.Arg)
	case *pg.Node_AIndirection:
		return locate(n.AIndirection.Arg)
	case *pg.Node_SortBy:
		return locate(n.SortBy.Node)
	}
	if located, ok := content(n).(interface{ GetLocation() int32 }); ok {
		return located.GetLocation()
	}
	return nowhere
}

// content returns the node that n wraps.
func content(n *pg.Node) proto.Message {
	m := n.ProtoReflect()
	return m.Get(m.WhichOneof(m.Descriptor().Oneofs().Get(0))).Message().Interface()
}

// words returns the strings in a list of them.
func words(nodes []*pg.Node) []string {
	list := make([]string, len(nodes))
	for i, n := range nodes {
		list[i] = n.GetString_().GetSval()
	}
	return list
}

// keywordsOf turns the name of a node or an option into the words of SQL that it
// is likely to stand for: "CreateTrigStmt" gives "CREATE TRIG".
func keywordsOf(camelCase string) string {
	var out strings.Builder
	for i, r := range strings.TrimSuffix(camelCase, "Stmt") {
		if i > 0 && r >= 'A' && r <= 'Z' && camelCase[i-1] >= 'a' {
			out.WriteByte(' ')
		}
		out.WriteRune(r)
	}
	return strings.ToUpper(out.String())
}

// enumWords turns the name of one of the parser's constants, less its prefix, into words.
func enumWords(name, prefix string) string {
	return strings.ReplaceAll(strings.TrimPrefix(name, prefix), "_", " ")
}
