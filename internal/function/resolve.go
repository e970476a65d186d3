package function

import (
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Match is the overload that a call resolves to. Args and Source have an entry
// for each value that the implementation receives, in its order.
type Match struct {
	Func *Func
	// Args are the types to cast the arguments to, implicitly. None is polymorphic or unknown.
	Args []*types.Type
	// Source is the position of the call's argument, or -1 where Default applies.
	Source  []int
	Result  *types.Type // types.Record if there are several Columns
	Columns []Column    // Func.Columns with polymorphic types resolved
}

// Default returns the value of the argument i that the call left out.
func (m *Match) Default(i int) types.Value {
	return m.Func.Defaults[i-len(m.Func.Args)+len(m.Func.Defaults)]
}

// candidate is an overload laid against a call.
type candidate struct {
	f      *Func
	params signature // the declared type for each of the call's arguments
	source []int     // as in Match
}

// Resolve chooses the function for a call, by the rules in the chapter "Type
// Conversion" of PostgreSQL's manual. An empty schema searches all but OwnSchema.
// Literals and parameters with no type yet are types.Unknown. names are those of the last
// arguments, with "" for a positional one. count(*) has no arguments. A type's
// name with one argument, as in date(x), resolves to the cast.
func Resolve(schema, name string, args []*types.Type, names []string) (*Match, error) {
	for len(names) > 0 && names[0] == "" {
		names = names[1:]
	}
	overloads, err := withAdopted(functions[name], schema, name, args)
	if err != nil {
		return nil, err
	}
	found := candidates(overloads, schema, len(args), names)
	if t := types.ByName(name); t != nil && len(args) == 1 && len(names) == 0 && t.Category != types.PseudoCategory && len(exact(found, args)) == 0 {
		from := args[0]
		if from == types.Unknown {
			from = t
		}
		if f := Cast(from, t, Explicit); f != nil {
			return &Match{Func: f, Args: signature{from}, Source: []int{0}, Result: t}, nil
		}
	}
	best := choose(found, args)
	if len(best) == 1 {
		return best[0].match(args)
	}
	call := qualified(schema, name) + "(" + typeList(args, names) + ")"
	if len(best) > 1 {
		return nil, pgerr.New(pgerr.AmbiguousFunction, "function %s is not unique", call).
			WithHint("Could not choose a best candidate function. You might need to add explicit type casts.")
	}
	return nil, pgerr.New(pgerr.UndefinedFunction, "function %s does not exist", call).WithHint("%s", advise(name, args, names))
}

// ResolveOperator is Resolve for an operator. left is nil for a prefix operator.
func ResolveOperator(schema, symbol string, left, right *types.Type) (*Match, error) {
	args, call := signature{right}, qualified(schema, symbol)+" "+right.SQLName
	if left != nil {
		args, call = signature{left, right}, left.SQLName+" "+call
	}
	overloads, err := withAdopted(operators[symbol], schema, symbol, args)
	if err != nil {
		return nil, err
	}
	found := candidates(overloads, schema, len(args), nil)
	var best []candidate
	if left == types.Unknown {
		best = exact(found, signature{right, right})
	} else if left != nil && right == types.Unknown {
		best = exact(found, signature{left, left})
	}
	if len(best) == 0 {
		best = choose(found, args)
	}
	switch len(best) {
	case 0:
		return nil, pgerr.New(pgerr.UndefinedFunction, "operator does not exist: %s", call).
			WithHint("No operator matches the given name and argument types. You might need to add explicit type casts.")
	case 1:
		if f := best[0].f; f.Eval == nil {
			return nil, pgerr.Unsupported("the operator %s %s %s", f.Args[0].SQLName, symbol, f.Args[1].SQLName)
		}
		m, err := best[0].match(args)
		if err == nil && m.Func.Compare != 0 && m.Args[0].Compare == nil {
			return nil, errNoComparison(m.Args[0])
		}
		return m, err
	}
	return nil, pgerr.New(pgerr.AmbiguousFunction, "operator is not unique: %s", call).
		WithHint("Could not choose a best candidate operator. You might need to add explicit type casts.")
}

func qualified(schema, name string) string {
	if schema == "" {
		return name
	}
	return schema + "." + name
}

// candidates returns the overloads that take n arguments, the last of which have names.
func candidates(overloads []*Func, schema string, n int, names []string) []candidate {
	found := make([]candidate, 0, len(overloads))
	for _, f := range overloads {
		if schema != f.Schema && (schema != "" || f.Schema == OwnSchema) {
			continue
		}
		if c, ok := layOut(f, n, names); ok {
			found = append(found, c)
		}
	}
	return found
}

// inOrder is the source of most calls.
var inOrder = []int{0, 1, 2, 3}

func layOut(f *Func, n int, names []string) (candidate, bool) {
	switch {
	case n == len(f.Args) && len(names) == 0 && n <= len(inOrder):
		return candidate{f, f.Args, inOrder[:n:n]}, true
	case n > len(f.Args) && !f.Variadic, f.Variadic && len(names) > 0:
		return candidate{}, false
	}
	c := candidate{f, make(signature, n), slices.Repeat([]int{-1}, max(n, len(f.Args)))}
	for i := range n {
		position := i
		if k := i - n + len(names); k >= 0 {
			position = slices.Index(f.ArgNames, names[k])
		}
		if position < 0 || c.source[position] >= 0 {
			return c, false
		}
		c.params[i], c.source[position] = f.Args[min(position, len(f.Args)-1)], i
	}
	return c, !slices.Contains(c.source[:len(f.Args)-len(f.Defaults)], -1)
}

func keep(found []candidate, test func(candidate) bool) []candidate {
	var kept []candidate
	for _, c := range found {
		if test(c) {
			kept = append(kept, c)
		}
	}
	return kept
}

func exact(found []candidate, args signature) []candidate {
	return keep(found, func(c candidate) bool { return slices.Equal(c.params, args) })
}

// choose narrows the candidates to the best: one, unless the call is ambiguous or fits none.
func choose(found []candidate, args signature) []candidate {
	if best := exact(found, args); len(best) > 0 {
		return best
	}
	found = keep(found, func(c candidate) bool { return c.accepts(args) })
	found = mostOften(found, args, func(arg, param *types.Type) bool { return arg == param })
	found = mostOften(found, args, func(arg, param *types.Type) bool {
		return arg == param || (param.Preferred && param.Category == arg.Category)
	})
	if len(found) < 2 || !slices.Contains(args, types.Unknown) {
		return found
	}
	if found = byUnknownCategories(found, args); len(found) < 2 {
		return found
	}
	known := slices.Compact(slices.DeleteFunc(slices.Clone(args), func(t *types.Type) bool { return t == types.Unknown }))
	if len(known) == 1 {
		assumed := slices.Repeat(known, len(args))
		if best := keep(found, func(c candidate) bool { return c.accepts(assumed) }); len(best) == 1 {
			return best
		}
	}
	return found
}

// mostOften keeps the candidates for which good holds at the most arguments.
func mostOften(found []candidate, args signature, good func(arg, param *types.Type) bool) []candidate {
	count := func(c candidate) (n int) {
		for i, arg := range args {
			if good(arg, c.params[i]) {
				n++
			}
		}
		return n
	}
	most := 0
	for _, c := range found {
		most = max(most, count(c))
	}
	return keep(found, func(c candidate) bool { return count(c) == most })
}

// byUnknownCategories gives each unknown argument the string category if any
// candidate takes it, or else the one category that all take, and keeps the
// candidates with that category's preferred type. It keeps them all if that fails.
func byUnknownCategories(found []candidate, args signature) []candidate {
	kept := found
	for i, arg := range args {
		if arg != types.Unknown {
			continue
		}
		category := found[0].params[i].Category
		if slices.ContainsFunc(found, func(c candidate) bool { return c.params[i].Category == types.StringCategory }) {
			category = types.StringCategory
		} else if slices.ContainsFunc(found, func(c candidate) bool { return c.params[i].Category != category }) {
			return found
		}
		preferred := slices.ContainsFunc(found, func(c candidate) bool { return c.params[i].Category == category && c.params[i].Preferred })
		kept = keep(kept, func(c candidate) bool { return c.params[i].Category == category && c.params[i].Preferred == preferred })
	}
	if len(kept) == 0 {
		return found
	}
	return kept
}

func (c candidate) accepts(args signature) bool {
	for i, arg := range args {
		if param := c.params[i]; !polymorphic(param) && !castsImplicitly(arg, param) {
			return false
		}
	}
	_, ok := bind(c.params, args)
	return ok
}

func (c candidate) match(args signature) (*Match, error) {
	b, _ := bind(c.params, args)
	m := &Match{Func: c.f, Args: make(signature, len(c.source)), Source: c.source, Result: types.Record}
	for i, source := range c.source {
		declared := c.f.Args[min(i, len(c.f.Args)-1)]
		switch {
		case source < 0 || args[source] == types.Unknown:
			m.Args[i] = b.resolve(declared)
		case declared == tAny || declared == tAnyArray:
			m.Args[i] = args[source]
		default:
			m.Args[i] = b.resolve(declared)
		}
	}
	if c.f.Columns == nil {
		m.Result = b.resolve(c.f.Result)
	}
	for _, column := range c.f.Columns {
		m.Columns = append(m.Columns, Column{column.Name, b.resolve(column.Type)})
	}
	if len(m.Columns) == 1 {
		m.Result = m.Columns[0].Type
	}
	return m, b.err
}

func errNoComparison(t *types.Type) error {
	return pgerr.New(pgerr.UndefinedFunction, "could not identify a comparison function for type %s", t.SQLName)
}
