package test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// styleFault returns what makes a node hard to read, or "".
func styleFault(n ast.Node) string {
	switch n := n.(type) {
	case *ast.IfStmt:
		if n.Init != nil && !feeds(n.Init, n.Cond) {
			return "the header of this if does work that its condition does not test: give that a line of its own"
		}
	case *ast.BinaryExpr:
		if n.Op == token.LOR && (isAnd(n.X) || isAnd(n.Y)) {
			return "&& inside || needs brackets"
		}
	}
	return ""
}

func isAnd(e ast.Expr) bool {
	binary, ok := e.(*ast.BinaryExpr)
	return ok && binary.Op == token.LAND
}

// feeds reports whether the statement in an if's header is there for the if: it
// declares the if's own variables, or sets something that the condition reads.
func feeds(header ast.Stmt, condition ast.Expr) bool {
	assignment, ok := header.(*ast.AssignStmt)
	return ok && (assignment.Tok == token.DEFINE || slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool {
		return mentions(condition, types.ExprString(target))
	}))
}

func mentions(condition ast.Expr, text string) bool {
	for n := range ast.Preorder(condition) {
		if e, ok := n.(ast.Expr); ok && types.ExprString(e) == text {
			return true
		}
	}
	return false
}

func TestSourceReadsPlainly(t *testing.T) {
	positions, files := token.NewFileSet(), 0
	err := filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != ".." && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules"):
			return filepath.SkipDir
		case filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		files++
		for n := range ast.Preorder(file) {
			if fault := styleFault(n); fault != "" {
				t.Errorf("%v: %s", positions.Position(n.Pos()), fault)
			}
		}
		return nil
	})
	if err != nil || files == 0 {
		t.Fatalf("read %d files: %v", files, err)
	}
}

func TestStyleRules(t *testing.T) {
	for statement, faulty := range map[string]bool{
		"if w.ended = true; rows == 0 {}":      true,
		"if n++; n > 3 {}":                     true,
		"if reset(); ok {}":                    true,
		"if a {} else if b = 1; c {}":          true,
		"_ = a && b || c":                      true,
		"_ = a || b || c && d":                 true,
		"if err := f(); err != nil {}":         false,
		"if w.rows, err = f(); w.rows == 0 {}": false,
		"_ = (a && b) || c":                    false,
		"_ = a && (b || c)":                    false,
	} {
		body, err := parser.ParseExpr("func() {" + statement + "}")
		if err != nil {
			t.Fatal(err)
		}
		found := false
		for n := range ast.Preorder(body) {
			found = found || styleFault(n) != ""
		}
		if found != faulty {
			t.Errorf("%s: a fault is found: %v, want %v", statement, found, faulty)
		}
	}
}
