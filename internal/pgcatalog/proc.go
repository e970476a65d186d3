package pgcatalog

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// The tables that describe functions and operators.

func init() {
	constant(table(procTable, "pg_proc", `oid:oid proname pronamespace:oid proowner:oid=10 prolang:oid=12 procost:float4
		prorows:float4 provariadic:oid prosupport:regproc prokind:char=f prosecdef:bool proleakproof:bool proisstrict:bool
		proretset:bool provolatile:char proparallel:char=s pronargs:int2 pronargdefaults:int2 prorettype:oid
		proargtypes:oidvector proallargtypes:_oid proargmodes:_char proargnames:_text proargdefaults:pg_node_tree
		protrftypes:_oid prosrc:text probin:text prosqlbody:pg_node_tree proconfig:_text proacl:_aclitem`,
		func(_ reader, add func(row)) {
			for _, f := range listedFunctions() {
				if !f.Operator {
					add(procRow(f))
				}
			}
		}))
	constant(table(operatorTable, "pg_operator", `oid:oid oprname oprnamespace:oid oprowner:oid=10 oprkind:char oprcanmerge:bool
		oprcanhash:bool oprleft:oid oprright:oid oprresult:oid oprcom:oid oprnegate:oid oprcode:regproc oprrest:regproc
		oprjoin:regproc`, func(_ reader, add func(row)) {
		for _, f := range function.All() {
			if !f.Operator {
				continue
			}
			operator := row{
				"oid": num(f.OID), "oprname": str(f.Name), "oprnamespace": builtInSchemaOID(f.Schema), "oprkind": str("l"),
				"oprright": oidOf(f.Args[len(f.Args)-1]), "oprresult": oidOf(f.Result), "oprcanhash": flag(f.Compare == function.Equal),
			}
			if len(f.Args) == 2 {
				operator["oprkind"], operator["oprleft"] = str("b"), oidOf(f.Args[0])
			}
			add(operator)
		}
	}))
	constant(table(2612, "pg_language", `oid:oid=12 lanname:name=internal lanowner:oid=10 lanispl:bool lanpltrusted:bool
		lanplcallfoid:oid laninline:oid lanvalidator:oid lanacl:_aclitem`, oneRow))
}

func procRow(f *function.Func) row {
	proc := row{
		"oid": num(f.OID), "proname": str(f.Name), "pronamespace": builtInSchemaOID(f.Schema), "prosrc": str(f.Name),
		"procost": types.NewFloat(float64(float32(max(f.Cost, 1)))), "proisstrict": flag(!f.CallOnNull), "proretset": flag(f.Rows != nil),
		"provolatile": letter("isv"[f.Volatility]), "pronargs": num(len(f.Args)), "pronargdefaults": num(len(f.Defaults)),
		"prorettype": oidOf(resultOf(f)), "proargtypes": types.NewVector(types.OID, mapped(f.Args, oidOf)),
		"proargnames": arrayOrNull(types.Text, mapped(f.ArgNames, str)),
	}
	switch {
	case f.NewAggregate != nil:
		proc["prokind"] = str("a")
	case f.Window != nil:
		proc["prokind"] = str("w")
	case f.Rows != nil:
		proc["prorows"] = types.NewFloat(1000)
	}
	if f.Variadic {
		proc["provariadic"] = oidOf(f.Args[len(f.Args)-1])
	}
	if len(f.Columns) > 0 {
		all, names := slices.Clone(f.Args), make([]string, len(f.Args))
		copy(names, f.ArgNames)
		for _, column := range f.Columns {
			all, names = append(all, column.Type), append(names, column.Name)
		}
		modes := strings.Split(strings.Repeat("i", len(f.Args))+strings.Repeat("t", len(f.Columns)), "")
		proc["proallargtypes"] = types.NewArray(types.OID, mapped(all, oidOf))
		proc["proargnames"], proc["proargmodes"] = types.NewArray(types.Text, mapped(names, str)), types.NewArray(types.Char, mapped(modes, str))
	}
	return proc
}

func resultOf(f *function.Func) *types.Type {
	switch len(f.Columns) {
	case 0:
		return f.Result
	case 1:
		return f.Columns[0].Type
	}
	return types.Record
}

// arguments returns a function's arguments as CREATE FUNCTION has them.
func (r reader) arguments(f *function.Func, withDefaults bool) string {
	words := make([]string, len(f.Args))
	for i, t := range f.Args {
		words[i] = r.typeName(t, types.NoMod)
		if i < len(f.ArgNames) && f.ArgNames[i] != "" {
			words[i] = types.QuoteName(f.ArgNames[i]) + " " + words[i]
		}
		if f.Variadic && i == len(f.Args)-1 {
			words[i] = "VARIADIC " + words[i]
		}
		if n := i - len(f.Args) + len(f.Defaults); n >= 0 && withDefaults {
			words[i] += " DEFAULT " + literal(t, f.Defaults[n])
		}
	}
	return strings.Join(words, ", ")
}

func literal(t *types.Type, v types.Value) string {
	switch {
	case v.IsNull():
		return "NULL"
	case t == types.Bool:
		return pick(v.Bool(), "true", "false").Str()
	case t.Category == types.NumberCategory:
		return t.Text(v, nil)
	}
	return types.QuoteLiteral(t.Text(v, nil)) + "::" + t.SQLName
}

// result returns what CREATE FUNCTION has after RETURNS.
func (r reader) result(f *function.Func) string {
	switch {
	case len(f.Columns) > 0:
		return "TABLE(" + strings.Join(mapped(f.Columns, func(c function.Column) string {
			return types.QuoteName(c.Name) + " " + r.typeName(c.Type, types.NoMod)
		}), ", ") + ")"
	case f.Rows != nil:
		return "SETOF " + r.typeName(f.Result, types.NoMod)
	}
	return r.typeName(f.Result, types.NoMod)
}
