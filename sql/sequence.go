package sql

import (
	"math"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// sequenceOptions gathers the options that every sequence takes, and those of one statement.
// CACHE has no effect, as no value is set aside.
func sequenceOptions(list []*pg.Node, more ...string) optionSet {
	return optionsOf(list, func(option *pg.DefElem) {
		refuse(true, option.Location, "sequence option "+enumWords(strings.ToUpper(option.Defname), ""))
	}, append(more, "start", "increment", "minvalue", "maxvalue", "cycle", "cache")...)
}

// bigint returns an option's value, or otherwise if it has none, as in NO MAXVALUE.
func (o optionSet) bigint(name string, otherwise int64) int64 {
	if o[name].GetArg() == nil {
		return otherwise
	}
	v, err := types.Int8.Parse(plainText(o[name].Arg), nil)
	check(nowhere, err)
	return v.Int()
}

func isInteger(t *types.Type) bool { return t == types.Int2 || t == types.Int4 || t == types.Int8 }

func integerRange(t *types.Type) (least, most int64) {
	most = int64(math.MaxInt64) >> (64 - 8*t.Width)
	return -most - 1, most
}

// counter returns the counter of type t that the options make of old, or anew if that is nil.
func counter(old *catalog.Counter, t *types.Type, options optionSet) *catalog.Counter {
	c := catalog.Counter{Increment: 1}
	if old != nil {
		c = *old
	}
	c.Type, c.Increment = t, options.bigint("increment", c.Increment)
	least, most := integerRange(t)
	usualMin, usualMax := int64(1), most
	if c.Increment < 0 {
		usualMin, usualMax = least, -1
	}
	if old != nil {
		// A bound that is the old type's follows the new type.
		oldLeast, oldMost := integerRange(old.Type)
		if c.Min == oldLeast {
			c.Min = least
		}
		if c.Max == oldMost {
			c.Max = most
		}
	}
	if old == nil || options["minvalue"] != nil {
		c.Min = options.bigint("minvalue", usualMin)
	}
	if old == nil || options["maxvalue"] != nil {
		c.Max = options.bigint("maxvalue", usualMax)
	}
	if old == nil {
		c.Start = c.Min
		if c.Increment < 0 {
			c.Start = c.Max
		}
	}
	c.Start = options.bigint("start", c.Start)
	if cycle := options["cycle"]; cycle != nil {
		c.Cycle = cycle.Arg.GetBoolean().GetBoolval()
	}

	invalid := func(is bool, format string, args ...any) {
		if is {
			failf(nowhere, pgerr.InvalidParameterValue, format, args...)
		}
	}
	invalid(c.Increment == 0, "INCREMENT must not be zero")
	invalid(c.Max < least || c.Max > most, "MAXVALUE (%d) is out of range for sequence data type %s", c.Max, t.SQLName)
	invalid(c.Min < least || c.Min > most, "MINVALUE (%d) is out of range for sequence data type %s", c.Min, t.SQLName)
	invalid(c.Min >= c.Max, "MINVALUE (%d) must be less than MAXVALUE (%d)", c.Min, c.Max)
	invalid(options.bigint("cache", 1) < 1, "CACHE must be greater than zero")
	check(nowhere, c.Admits("START", c.Start))
	return &c
}

// sequenceCounter is counter for CREATE SEQUENCE and ALTER SEQUENCE, which also take AS and OWNED BY.
func (b *binder) sequenceCounter(old *catalog.Counter, schema string, options optionSet) *catalog.Counter {
	t := types.Int8
	if as := options["as"]; as != nil {
		t, _ = b.typeName(as.Arg.GetTypeName())
	} else if old != nil {
		t = old.Type
	}
	if !isInteger(t) {
		failf(nowhere, pgerr.InvalidParameterValue, "sequence type must be smallint, integer, or bigint")
	}
	c := counter(old, t, options)
	if options["owned_by"] == nil {
		return c
	}
	refuse(b.catalog.IsIdentity(c), nowhere, "a change of an identity sequence's owner")
	parts := words(options["owned_by"].Arg.GetList().GetItems())
	if len(parts) == 1 {
		if parts[0] != "none" {
			failf(nowhere, pgerr.SyntaxError, "invalid OWNED BY option")
		}
		c.Table, c.Column = 0, 0
		return c
	}
	name := b.qualifiedName(parts[:len(parts)-1], nowhere)
	table := b.table(&pg.RangeVar{Schemaname: name.Schema, Relname: name.Name, Location: nowhere}, "link a sequence to")
	if table.Schema != schema {
		failf(nowhere, pgerr.ObjectNotInPrerequisiteState, "sequence must be in same schema as table it is linked to")
	}
	c.Table, c.Column = table.OID, table.Columns[columnPosition(table, parts[len(parts)-1], nowhere)].Number
	return c
}

func (b *binder) createSequence(n *pg.CreateSeqStmt) ir.Statement {
	name := b.newName(n.Sequence)
	schema := name.Schema
	if schema == "" {
		schema = b.catalog.CreationSchema(b.path)
	}
	c := b.sequenceCounter(nil, schema, sequenceOptions(n.Options, "as", "owned_by"))
	return &ir.CreateSequence{Name: name, Counter: c, IfNotExists: n.IfNotExists}
}

func (b *binder) alterSequence(n *pg.AlterSeqStmt) ir.Statement {
	return b.alter(pg.ObjectType_OBJECT_SEQUENCE, n.Sequence, n.MissingOk, func(r *catalog.Relation) []ir.Alteration {
		options := sequenceOptions(n.Options, "as", "owned_by", "restart")
		set := &ir.SetCounter{Counter: b.sequenceCounter(r.Counter, r.Schema, options)}
		if options["restart"] != nil {
			set.Restart = new(options.bigint("restart", set.Counter.Start))
		}
		return []ir.Alteration{set}
	})
}

// identity binds GENERATED … AS IDENTITY of a column.
func (b *binder) identity(c *ir.ColumnDef, n *pg.Constraint) {
	if !isInteger(c.Type) {
		failf(nowhere, pgerr.InvalidParameterValue, "identity column type must be smallint, integer, or bigint")
	}
	// A sequence is as durable as its table, LOGGED or UNLOGGED.
	options := sequenceOptions(n.Options, "sequence_name", "logged", "unlogged")
	c.Identity, c.NotNull, c.Counter = n.GeneratedWhen[0], true, counter(nil, c.Type, options)
	if name := options["sequence_name"]; name != nil {
		c.SequenceName = b.qualifiedName(words(name.Arg.GetList().GetItems()), name.Location)
	}
}

// sequenceOfDefault returns the OID of s if a column of integers defaults to just nextval('s'), and otherwise 0.
// The column then follows the sequence by its OID, as a serial one does.
func (b *binder) sequenceOfDefault(n *pg.Node, column catalog.Column) uint32 {
	f := n.GetFuncCall()
	if f == nil || lastWord(f.Funcname) != "nextval" || len(f.Args) != 1 || !isInteger(column.Type) {
		return 0
	}
	name := f.Args[0]
	if cast := name.GetTypeCast(); cast != nil && lastWord(cast.TypeName.Names) == "regclass" {
		name = cast.Arg
	}
	if name.GetAConst().GetSval() == nil {
		return 0
	}
	oid, err := types.RegClass.Parse(plainText(name), &b.Env.Format)
	check(locate(name), err)
	if r := b.catalog.Relation(uint32(oid.Int())); r != nil && r.Kind == catalog.Sequence && !r.Temporary() {
		return r.OID
	}
	return 0
}
