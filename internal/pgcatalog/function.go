package pgcatalog

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// The functions that describe the catalog. Most give NULL for an OID that names nothing.

type (
	signature = []*types.Type
	evaluator = func(c *function.Call, a []types.Value) (types.Value, error)
	// inquiry is an evaluator that cannot fail.
	inquiry = func(r reader, a []types.Value) types.Value
)

// fallible registers a stable function that gives NULL for NULL, once for each signature.
func fallible(name string, result *types.Type, eval evaluator, overloads ...signature) {
	for _, args := range overloads {
		function.Register(&function.Func{Name: name, Args: args, Result: result, Volatility: function.Stable, Cost: 10, Eval: eval})
	}
}

// stable is fallible for an inquiry.
func stable(name string, result *types.Type, ask inquiry, overloads ...signature) {
	fallible(name, result, func(c *function.Call, a []types.Value) (types.Value, error) { return ask(readerOf(c), a), nil }, overloads...)
}

func always(v types.Value) inquiry { return func(reader, []types.Value) types.Value { return v } }

var (
	byOID       = signature{types.OID}
	byOIDPretty = signature{types.OID, types.Bool}
)

func init() {
	function.Register(&function.Func{
		Name: "format_type", Args: signature{types.OID, types.Int4}, Result: types.Text,
		Volatility: function.Stable, CallOnNull: true, Cost: 10, Eval: formatType,
	})
	registerDefinitions()
	registerVisibility()
	registerSizes()

	stable("pg_get_userbyid", types.Name, func(r reader, a []types.Value) types.Value {
		return pick(a[0].Int() == function.UserOID, r.session.User(), "unknown (OID="+strconv.FormatInt(a[0].Int(), 10)+")")
	}, byOID)
	stable("pg_encoding_to_char", types.Name, func(_ reader, a []types.Value) types.Value {
		return pick(a[0].Int() == utf8Encoding, "UTF8", "")
	}, signature{types.Int4})
	stable("pg_char_to_encoding", types.Int4, func(_ reader, a []types.Value) types.Value {
		if name := strings.ToUpper(a[0].Str()); name == "UTF8" || name == "UTF-8" {
			return num(utf8Encoding)
		}
		return num(-1)
	}, signature{types.Name})
	stable("pg_my_temp_schema", types.OID, func(r reader, _ []types.Value) types.Value {
		if slices.ContainsFunc(r.listed(), (*catalog.Relation).Temporary) {
			return r.schemaOID(catalog.TempSchema)
		}
		return num(0)
	}, nil)
	stable("pg_is_other_temp_schema", types.Bool, always(flag(false)), byOID)
	stable("pg_relation_is_publishable", types.Bool, always(flag(false)), signature{types.RegClass})
	stable("pg_tablespace_location", types.Text, always(str("")), byOID)
	fallible("pg_get_serial_sequence", types.Text, serialSequence, signature{types.Text, types.Text})

	function.Register(&function.Func{
		Name: "pg_get_keywords", Volatility: function.Stable, Rows: keywords,
		Columns: []function.Column{
			{Name: "word", Type: types.Text}, {Name: "catcode", Type: types.Char}, {Name: "barelabel", Type: types.Bool},
			{Name: "catdesc", Type: types.Text}, {Name: "baredesc", Type: types.Text},
		},
	}, &function.Func{
		Name: "pg_partition_ancestors", Args: signature{types.RegClass}, Volatility: function.Stable,
		Columns: []function.Column{{Name: "relid", Type: types.RegClass}},
		Rows:    func(*function.Call, []types.Value) (function.RowSource, error) { return rowsOf(nil), nil },
	}, &function.Func{
		Name: "pg_options_to_table", Args: signature{types.Text.Array}, Rows: optionsToTable,
		Columns: []function.Column{{Name: "option_name", Type: types.Text}, {Name: "option_value", Type: types.Text}},
	})
}

func rowsOf(rows [][]types.Value) function.RowSource {
	return func(out []types.Value) (bool, error) {
		if len(rows) == 0 {
			return false, nil
		}
		copy(out, rows[0])
		rows = rows[1:]
		return true, nil
	}
}

func optionsToTable(_ *function.Call, a []types.Value) (function.RowSource, error) {
	return rowsOf(mapped(types.Elements(types.Text, a[0], nil), func(option types.Value) []types.Value {
		if name, value, ok := strings.Cut(option.Str(), "="); ok {
			return []types.Value{str(name), str(value)}
		}
		return []types.Value{option, null}
	})), nil
}

// ofFunction makes an inquiry about the function whose OID is the first argument.
func ofFunction(ask func(r reader, f *function.Func) types.Value) inquiry {
	return func(r reader, a []types.Value) types.Value {
		if f := function.ByOID(uint32(a[0].Int())); f != nil {
			return ask(r, f)
		}
		return null
	}
}

func registerDefinitions() {
	stable("pg_get_expr", types.Text, func(_ reader, a []types.Value) types.Value { return a[0] },
		signature{types.NodeTree, types.OID}, signature{types.NodeTree, types.OID, types.Bool})
	stable("pg_get_indexdef", types.Text, func(r reader, a []types.Value) types.Value {
		rel, x := r.catalog.Index(uint32(a[0].Int()))
		switch {
		case x == nil:
			return null
		case len(a) == 1 || a[1].Int() == 0:
			return str(r.indexDefinition(rel, x, len(a) > 1 && a[2].Bool()))
		case a[1].Int() < 0 || a[1].Int() > int64(len(x.Columns)):
			return str("")
		}
		return str(r.indexKeys(rel, x)[a[1].Int()-1])
	}, byOID, signature{types.OID, types.Int4, types.Bool})
	stable("pg_get_constraintdef", types.Text, func(r reader, a []types.Value) types.Value {
		if rel, x := r.catalog.Index(uint32(a[0].Int())); x != nil && x.Constraint {
			return str(r.constraintDefinition(rel, x))
		}
		for rel, c := range r.checks {
			if int64(c.OID) == a[0].Int() {
				return str(r.checkDefinition(rel, c, len(a) > 1 && a[1].Bool()))
			}
		}
		return null
	}, byOID, byOIDPretty)
	fallible("pg_get_viewdef", types.Text, func(c *function.Call, a []types.Value) (types.Value, error) {
		oid, err := objectOf(c, types.RegClass, 0, a)
		if rel := c.Env.Catalog.Relation(oid); rel != nil {
			return readerOf(c).viewDefinition(rel), nil
		}
		return null, err
	}, byOID, byOIDPretty, signature{types.OID, types.Int4}, signature{types.Text}, signature{types.Text, types.Bool})

	stable("pg_get_function_arguments", types.Text, ofFunction(func(r reader, f *function.Func) types.Value { return str(r.arguments(f, true)) }), byOID)
	stable("pg_get_function_identity_arguments", types.Text, ofFunction(func(r reader, f *function.Func) types.Value { return str(r.arguments(f, false)) }), byOID)
	stable("pg_get_function_result", types.Text, ofFunction(func(r reader, f *function.Func) types.Value { return str(r.result(f)) }), byOID)

	// No OID names a trigger, a partitioned table, extended statistics or a function in SQL.
	for _, name := range []string{"pg_get_triggerdef", "pg_get_ruledef"} {
		stable(name, types.Text, always(null), byOID, byOIDPretty)
	}
	for _, name := range []string{
		"pg_get_partkeydef", "pg_get_partition_constraintdef", "pg_get_statisticsobjdef", "pg_get_statisticsobjdef_columns", "pg_get_function_sqlbody",
	} {
		stable(name, types.Text, always(null), byOID)
	}
}

// objectOf returns the OID that argument i holds or, if it is a string, names as the type reg would.
func objectOf(c *function.Call, reg *types.Type, i int, a []types.Value) (uint32, error) {
	if c.Args[i].Category != types.StringCategory {
		return uint32(a[i].Int()), nil
	}
	name := a[i].Str()
	if reg == types.RegNamespace || reg == types.RegRole {
		name = types.QuoteName(name) // these come as they are, not as SQL spells them
	}
	return function.NewNames(c.Env).OID(reg, name)
}

func registerVisibility() {
	stable("pg_table_is_visible", types.Bool, func(r reader, a []types.Value) types.Value {
		oid := uint32(a[0].Int())
		if rel := r.catalog.Relation(oid); rel != nil {
			return flag(r.visible(oid, rel.Name))
		}
		if _, x := r.catalog.Index(oid); x != nil {
			return flag(r.visible(oid, x.Name))
		}
		return null
	}, byOID)
	stable("pg_type_is_visible", types.Bool, func(r reader, a []types.Value) types.Value {
		if t := r.catalog.Type(uint32(a[0].Int())); t != nil {
			return flag(r.searches(r.catalog.TypeSchema(t)))
		}
		return null
	}, byOID)
	for _, name := range []string{"pg_function_is_visible", "pg_operator_is_visible"} {
		stable(name, types.Bool, ofFunction(func(r reader, f *function.Func) types.Value { return flag(r.searches(f.Schema)) }), byOID)
	}
	stable("pg_collation_is_visible", types.Bool, always(flag(true)), byOID)
	// There are no objects of these kinds.
	for _, kind := range []string{"conversion", "opclass", "opfamily", "statistics_obj", "ts_config", "ts_dict", "ts_parser", "ts_template"} {
		stable("pg_"+kind+"_is_visible", types.Bool, always(null), byOID)
	}
}

// registerSizes registers the sizes of tables: those of their values, without trees or indexes.
func registerSizes() {
	size := func(r reader, a []types.Value) types.Value {
		oid := uint32(a[0].Int())
		if _, x := r.catalog.Index(oid); x == nil && r.catalog.Relation(oid) == nil {
			return null
		}
		_, bytes := r.size(oid)
		return num(bytes)
	}
	for _, name := range []string{"pg_relation_size", "pg_table_size", "pg_total_relation_size"} {
		stable(name, types.Int8, size, signature{types.RegClass})
	}
	stable("pg_indexes_size", types.Int8, always(num(0)), signature{types.RegClass})
	stable("pg_database_size", types.Int8, func(r reader, _ []types.Value) types.Value {
		var total int64
		for _, rel := range r.listed() {
			_, bytes := r.size(rel.OID)
			total += bytes
		}
		return num(total)
	}, byOID, signature{types.Name})
}

func serialSequence(c *function.Call, a []types.Value) (types.Value, error) {
	oid, err := objectOf(c, types.RegClass, 0, a)
	rel := c.Env.Catalog.Relation(oid)
	if rel == nil {
		return null, err
	}
	column, err := rel.FindColumn(a[1].Str())
	if err != nil {
		return null, err
	}
	for _, sequence := range readerOf(c).relationsOf(catalog.Sequence) {
		if sequence.Counter.Table == rel.OID && sequence.Counter.Column == column.Number {
			return str(qualifiedName(sequence)), nil
		}
	}
	return null, nil
}

var keywordCategories = map[byte]string{
	'U': "unreserved", 'C': "unreserved (cannot be function or type name)", 'T': "reserved (can be function or type name)", 'R': "reserved",
}

func keywords(*function.Call, []types.Value) (function.RowSource, error) {
	return rowsOf(mapped(sql.Keywords(), func(k sql.Keyword) []types.Value {
		return []types.Value{
			str(k.Word), letter(k.Category), flag(k.BareLabel), str(keywordCategories[k.Category]), pick(k.BareLabel, "can be bare label", "requires AS"),
		}
	})), nil
}
