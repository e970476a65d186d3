package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// OwnSchema holds the relations that only pgknn has, and the functions that act on it.
const OwnSchema = function.OwnSchema

// Class is what a gateway must know of a text before it binds it. The zero Class
// is that of a text which only the upstream need see.
type Class struct {
	// Spatial marks one SELECT, or its EXPLAIN, that may measure a distance or relate two shapes.
	Spatial bool
	// Routine marks one SELECT, or its EXPLAIN, that has a user's function in FROM.
	Routine bool
	// Relations are those that it names.
	Relations []ir.Name
	// Functions names the functions that it calls and only pgknn has, less those
	// qualified by OwnSchema. Qualified marks any use of that schema.
	Functions []string
	Qualified bool
	// Explain marks EXPLAIN; Several, more than one statement; Only, FROM ONLY.
	Explain, Several, Only bool
}

// maxCallText bounds the texts that are parsed only to look for a function in FROM.
const maxCallText = 4 << 10

// Classify parses a text only if its tokens hold some sign of a search. parse is Parse, or a guard around it.
func Classify(text string, parse func(string) ([]*Parsed, error)) (c Class) {
	found := signs(text)
	mayCallSearch := found&callSign != 0 && len(text) <= maxCallText
	if found&(spatialSign|ownSign) == 0 && !mayCallSearch {
		return c
	}
	statements, err := parse(text)
	if err != nil || len(statements) == 0 {
		return c
	}
	for _, p := range statements {
		walk(p.node, func(m proto.Message) bool {
			switch n := m.(type) {
			case *pg.RangeVar:
				c.Qualified = c.Qualified || (n.Schemaname == OwnSchema && isOwnRelation(n.Relname))
				c.Only = c.Only || !n.Inh
				c.Relations = append(c.Relations, ir.Name{Schema: n.Schemaname, Name: n.Relname})
			case *pg.RangeFunction:
				if f, call := searchIn(n); f != nil && nameOf(call).Schema == OwnSchema {
					c.Qualified = true
				} else if f != nil {
					c.Functions = append(c.Functions, f.Name)
				} else if call != nil && function.Named(nameOf(call).Name) == nil {
					c.Routine = true
				}
			case *pg.FuncCall:
				name := nameOf(n)
				c.Qualified = c.Qualified || (name.Schema == OwnSchema && isInOwnSchema(name.Name))
				if isOwnScalar(name.Name) {
					c.Functions = append(c.Functions, name.Name)
				}
			}
			return true
		})
	}
	node := statements[0].node
	c.Several = len(statements) > 1
	if node.GetExplainStmt() != nil && !c.Several {
		c.Explain, node = true, node.GetExplainStmt().Query
	}
	isQuery := !c.Several && node.GetSelectStmt() != nil
	c.Spatial, c.Routine = isQuery && found&spatialSign != 0, isQuery && c.Routine
	return c
}

func isOwnScalar(name string) bool {
	return slices.ContainsFunc(function.Named(name), func(f *function.Func) bool { return f.Own && f.Eval != nil })
}

func isInOwnSchema(name string) bool {
	return slices.ContainsFunc(function.Named(name), func(f *function.Func) bool { return f.Schema == OwnSchema })
}

// OwnFunctions returns the names of the functions that only pgknn has.
func OwnFunctions() (names []string) {
	for _, f := range ir.SearchFunctions {
		names = append(names, f.Name)
	}
	for _, f := range function.All() {
		if !f.Operator && isOwnScalar(f.Name) && !slices.Contains(names, f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}

func isOwnRelation(name string) bool {
	return name == "mirrors" || name == "statements" || name == "advice" || name == "watches"
}

func nameOf(call *pg.FuncCall) (name ir.Name) {
	parts := words(call.Funcname)
	name.Name = parts[len(parts)-1]
	if len(parts) > 1 {
		name.Schema = parts[len(parts)-2]
	}
	return name
}

// searchIn returns the search or cost function that a FROM item calls, or nil.
func searchIn(n *pg.RangeFunction) (*ir.SearchFunction, *pg.FuncCall) {
	call := n.Functions[0].GetList().Items[0].GetFuncCall()
	if call == nil || len(n.Functions) > 1 {
		return nil, nil
	}
	return searchNamed(nameOf(call)), call
}

// walk visits a part of a parse tree and, if visit returns true, its parts.
func walk(m proto.Message, visit func(proto.Message) bool) {
	if m.ProtoReflect().IsValid() && visit(m) {
		eachPart(m, func(part proto.Message) { walk(part, visit) })
	}
}

func eachPart(m proto.Message, visit func(proto.Message)) {
	m.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := range v.List().Len() {
				visit(v.List().Get(i).Message().Interface())
			}
		default:
			visit(v.Message().Interface())
		}
		return true
	})
}

// ParamsIn returns the numbers of the parameters that a text uses, in order, each once.
func ParamsIn(text string) (numbers []int) {
	for in := (scanner{text: text}); ; {
		switch in.next() {
		case endToken:
			slices.Sort(numbers)
			return slices.Compact(numbers)
		case paramToken:
			if digits := in.token()[1:]; len(digits) < 6 {
				numbers = append(numbers, int(parseDigits(digits)))
			}
		}
	}
}

// CopiesIn reports whether the statement is COPY FROM STDIN.
func (p *Parsed) CopiesIn() bool {
	n := p.node.GetCopyStmt()
	return n.GetIsFrom() && n.Filename == ""
}
