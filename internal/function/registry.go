package function

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Short names for the tables of functions.
type (
	value     = types.Value
	signature = []*types.Type
	evaluator = func(c *Call, a []value) (value, error)
)

var (
	tBool, tInt2, tInt4, tInt8, tOID = types.Bool, types.Int2, types.Int4, types.Int8, types.OID
	tFloat4, tFloat8, tNumeric       = types.Float4, types.Float8, types.Numeric
	tText, tName, tBytea             = types.Text, types.Name, types.Bytea
	tAny, tAnyElement, tAnyArray     = types.Any, types.AnyElement, types.AnyArray
	tDate, tTime, tTimeTZ, tInterval = types.Date, types.Time, types.TimeTZ, types.Interval
	tTimestamp, tTimestampTZ         = types.Timestamp, types.TimestampTZ
	tTexts                           = types.Text.Array
	null                             = types.Null
)

// The registry is filled by init functions, and only read afterwards.
var (
	functions = map[string][]*Func{}
	operators = map[string][]*Func{}
	funcByOID = map[uint32]*Func{}
)

// Register adds the functions of a higher package. Only init functions may call it.
func Register(funcs ...*Func) { register(funcs...) }

// register adds functions and operators.
func register(funcs ...*Func) {
	for _, f := range funcs {
		f.Schema = cmp.Or(f.Schema, "pg_catalog")
		h := fnv.New32a()
		_, _ = h.Write([]byte(f.Schema + "." + f.String()))
		f.OID = 1<<30 | h.Sum32()>>2 // far above the OIDs of relations, and still a positive int4
		if other := funcByOID[f.OID]; other != nil {
			panic("function: " + f.String() + " has the OID of " + other.String())
		}
		funcByOID[f.OID] = f
		if f.Operator {
			operators[f.Name] = append(operators[f.Name], f)
		} else {
			functions[f.Name] = append(functions[f.Name], f)
		}
	}
}

// define registers f and returns it.
func define(f *Func) *Func {
	register(f)
	return f
}

// scalar registers an immutable function that gives NULL for NULL. The methods below amend it.
func scalar(name string, args signature, result *types.Type, eval evaluator) *Func {
	return define(&Func{Name: name, Args: args, Result: result, Eval: eval})
}

// operator is like scalar. An operator with one argument is a prefix.
func operator(symbol string, args signature, result *types.Type, eval evaluator) *Func {
	return define(&Func{Name: symbol, Operator: true, Args: args, Result: result, Eval: eval})
}

// lackOperator notes an operator of PostGIS that we lack, where casts would otherwise lead
// its calls to another. Resolution weighs it like any overload, and refuses a call that chooses it.
func lackOperator(symbol string, args signature) {
	operators[symbol] = append(operators[symbol], &Func{Schema: "public", Name: symbol, Operator: true, Args: args})
}

// setOf registers a set-returning function.
func setOf(name string, args signature, result *types.Type, rows func(*Call, []value) (RowSource, error)) *Func {
	return define(&Func{Name: name, Args: args, Result: result, Rows: rows})
}

// aggregate registers an aggregate that skips rows with a NULL.
func aggregate(name string, args signature, result *types.Type, start func(*Call) Aggregate) *Func {
	return define(&Func{Name: name, Args: args, Result: result, NewAggregate: start})
}

func (f *Func) stable() *Func                  { f.Volatility = Stable; return f }
func (f *Func) volatile() *Func                { f.Volatility = Volatile; return f }
func (f *Func) steady() *Func                  { f.Steady = true; return f }
func (f *Func) onNull() *Func                  { f.CallOnNull = true; return f }
func (f *Func) variadic() *Func                { f.Variadic = true; return f }
func (f *Func) rises() *Func                   { f.Rises = true; return f }
func (f *Func) collects() *Func                { f.Collects = true; return f }
func (f *Func) costs(cost float64) *Func       { f.Cost = cost; return f }
func (f *Func) named(names ...string) *Func    { f.ArgNames = names; return f }
func (f *Func) defaults(values ...value) *Func { f.Defaults = values; return f }

// alias registers functions with other names that do just what f does so far.
func (f *Func) alias(names ...string) *Func {
	for _, name := range names {
		other := *f
		other.Name, other.Operator = name, false
		register(&other)
	}
	return f
}

// rowsOf returns a RowSource of one column.
func rowsOf(values []value) RowSource {
	return func(row []value) (bool, error) {
		if len(values) == 0 {
			return false, nil
		}
		row[0], values = values[0], values[1:]
		return true, nil
	}
}

// These wrap a result that cannot fail.
func okBool(b bool) (value, error)     { return types.NewBool(b), nil }
func okInt(n int) (value, error)       { return types.NewInt(int64(n)), nil }
func okFloat(x float64) (value, error) { return types.NewFloat(x), nil }
func okStr(s string) (value, error)    { return types.NewStr(s), nil }

// textArray returns a text[].
func textArray(list []string) value {
	values := make([]value, len(list))
	for i, s := range list {
		values[i] = types.NewStr(s)
	}
	return types.NewArray(tText, values)
}

func errParameter(format string, args ...any) *pgerr.Error {
	return pgerr.New(pgerr.InvalidParameterValue, format, args...)
}

// always returns the implementation of a constant.
func always(v value) evaluator { return func(*Call, []value) (value, error) { return v, nil } }

// firstArg returns its first argument.
func firstArg(_ *Call, a []value) (value, error) { return a[0], nil }

// swapped returns eval with its two arguments the other way round.
func swapped(eval evaluator) evaluator {
	return func(c *Call, a []value) (value, error) { return eval(c, []value{a[1], a[0]}) }
}

// format returns the session's Format, or nil outside a session.
func (c *Call) format() *types.Format {
	if c == nil || c.Env == nil {
		return nil
	}
	return &c.Env.Format
}

// String returns the signature: "round(numeric, integer)".
func (f *Func) String() string { return f.Name + "(" + typeList(f.Args, nil) + ")" }

// typeList prints types with commas. The last of them have the given names.
func typeList(list signature, names []string) string {
	words := make([]string, len(list))
	for i, t := range list {
		words[i] = t.SQLName
		if n := i - len(list) + len(names); n >= 0 && names[n] != "" {
			words[i] = names[n] + " => " + t.SQLName
		}
	}
	return strings.Join(words, ", ")
}

// All returns every function and operator, in the order of their OIDs.
func All() []*Func {
	all := make([]*Func, 0, len(funcByOID))
	for _, f := range funcByOID {
		all = append(all, f)
	}
	slices.SortFunc(all, func(a, b *Func) int { return cmp.Compare(a.OID, b.OID) })
	return all
}

// ByOID returns the function or operator with that OID, or nil.
func ByOID(oid uint32) *Func { return funcByOID[oid] }

// Named returns the overloads of a function. The caller must not change them.
func Named(name string) []*Func { return functions[name] }
