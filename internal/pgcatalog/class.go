package pgcatalog

import (
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// The tables that describe relations, their columns and their indexes.

// The OIDs of the tables to which other rows refer.
const (
	classTable      = 1259
	typeTable       = 1247
	operatorTable   = 2617
	defaultTable    = 2604
	procTable       = 1255
	namespaceTable  = 2615
	constraintTable = 2606
	rewriteTable    = 2618
	extensionTable  = 3079
)

// pageSize is PostgreSQL's block size, the unit of relpages.
const pageSize = 8192

// heapMethod is the OID of the access method of tables.
const heapMethod = 2

// indexMethods gives the OID of each kind of index.
var indexMethods = map[catalog.Method]uint32{catalog.BTree: 403, catalog.GiST: 783, catalog.RTree: 9001, catalog.MQR: 9002}

func init() {
	table(namespaceTable, "pg_namespace", `oid:oid nspname nspowner:oid=10 nspacl:_aclitem`, func(r reader, add func(row)) {
		for _, s := range r.schemas() {
			schema := row{"oid": num(s.OID), "nspname": str(s.Name)}
			if s.Name == catalog.PublicSchema {
				schema["nspacl"] = r.grants("U", "UC") // or a dump would revoke what PostgreSQL starts with
			}
			add(schema)
		}
	})
	table(classTable, "pg_class", `oid:oid relname relnamespace:oid reltype:oid reloftype:oid relowner:oid=10 relam:oid
		relfilenode:oid reltablespace:oid relpages:int4 reltuples:float4=-1 relallvisible:int4 reltoastrelid:oid
		relhasindex:bool relisshared:bool relpersistence:char relkind:char relnatts:int2 relchecks:int2 relhasrules:bool
		relhastriggers:bool relhassubclass:bool relrowsecurity:bool relforcerowsecurity:bool relispopulated:bool=t
		relreplident:char=n relispartition:bool relrewrite:oid relfrozenxid:xid relminmxid:xid relacl:_aclitem
		reloptions:_text relpartbound:pg_node_tree`, classes)
	table(1249, "pg_attribute", `attrelid:oid attname atttypid:oid attstattarget:int4=-1 attlen:int2 attnum:int2
		attndims:int4 attcacheoff:int4=-1 atttypmod:int4 attbyval:bool attalign:char attstorage:char attcompression:char=
		attnotnull:bool atthasdef:bool atthasmissing:bool attidentity:char attgenerated:char= attisdropped:bool
		attislocal:bool=t attinhcount:int4 attcollation:oid attacl:_aclitem attoptions:_text attfdwoptions:_text
		attmissingval:_text`, attributes)
	table(defaultTable, "pg_attrdef", `oid:oid adrelid:oid adnum:int2 adbin:pg_node_tree`, func(r reader, add func(row)) {
		for rel, column := range r.columns {
			if text := r.defaultDefinition(column); text != "" {
				add(row{"oid": defaultOID(rel, column), "adrelid": num(rel.OID), "adnum": num(column.Number), "adbin": str(text)})
			}
		}
	})
	table(2610, "pg_index", `indexrelid:oid indrelid:oid indnatts:int2 indnkeyatts:int2 indisunique:bool
		indnullsnotdistinct:bool indisprimary:bool indisexclusion:bool indimmediate:bool=t indisclustered:bool
		indisvalid:bool=t indcheckxmin:bool indisready:bool=t indislive:bool=t indisreplident:bool indkey:int2vector
		indcollation:oidvector indclass:oidvector indoption:int2vector indexprs:pg_node_tree indpred:pg_node_tree`, indexRows)
	table(constraintTable, "pg_constraint", `oid:oid conname connamespace:oid contype:char condeferrable:bool condeferred:bool
		convalidated:bool=t conrelid:oid contypid:oid conindid:oid conparentid:oid confrelid:oid confupdtype:char
		confdeltype:char confmatchtype:char conislocal:bool=t coninhcount:int4 connoinherit:bool=t conkey:_int2
		confkey:_int2 conpfeqop:_oid conppeqop:_oid conffeqop:_oid confdelsetcols:_int2 conexclop:_oid
		conbin:pg_node_tree`, constraints)
	table(2224, "pg_sequence", `seqrelid:oid seqtypid:oid seqstart:int8 seqincrement:int8 seqmax:int8 seqmin:int8
		seqcache:int8=1 seqcycle:bool`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.Sequence) {
			c := rel.Counter
			add(row{"seqrelid": num(rel.OID), "seqtypid": oidOf(c.Type), "seqstart": num(c.Start), "seqincrement": num(c.Increment),
				"seqmax": num(c.Max), "seqmin": num(c.Min), "seqcycle": flag(c.Cycle)})
		}
	})
	// A view's rule has the view's OID, as a constraint has its index's.
	table(rewriteTable, "pg_rewrite", `oid:oid rulename:name=_RETURN ev_class:oid ev_type:char=1 ev_enabled:char=O
		is_instead:bool=t ev_qual:pg_node_tree=<> ev_action:pg_node_tree`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.View) {
			add(row{"oid": num(rel.OID), "ev_class": num(rel.OID), "ev_action": r.viewDefinition(rel)})
		}
	})
	table(2608, "pg_depend", `classid:oid=1259 objid:oid objsubid:int4 refclassid:oid=1259 refobjid:oid refobjsubid:int4
		deptype:char`, dependencies)
	constant(table(2601, "pg_am", `oid:oid amname amhandler:regproc amtype:char=i`, func(_ reader, add func(row)) {
		add(row{"oid": num(heapMethod), "amname": str("heap"), "amtype": str("t")})
		for _, method := range []catalog.Method{catalog.BTree, catalog.GiST, catalog.RTree, catalog.MQR} {
			add(row{"oid": num(indexMethods[method]), "amname": str(string(method))})
		}
	}))
}

// defaultOID returns the OID of a column's row in pg_attrdef.
func defaultOID(rel *catalog.Relation, column catalog.Column) types.Value {
	const columnBits = 11 // a table has at most 1,600 columns
	return num(rel.OID<<columnBits | uint32(column.Number))
}

func classes(r reader, add func(row)) {
	for _, rel := range r.listed() {
		schema, persistence := r.schemaOID(rel.Schema), pick(rel.Temporary(), "t", "p")
		class := row{
			"oid": num(rel.OID), "relname": str(rel.Name), "relnamespace": schema, "relpersistence": persistence,
			"relkind": letter(byte(rel.Kind)), "relnatts": num(rel.LastColumn),
			"relchecks": num(len(rel.Checks)), "relhasindex": flag(len(rel.Indexes) > 0), "relhasrules": flag(rel.Kind == catalog.View),
		}
		if rel.Kind == catalog.Table {
			class["relam"], class["relfilenode"], class["relreplident"] = num(heapMethod), num(rel.OID), str("d")
		}
		if isStored(rel) {
			rows, bytes := r.size(rel.OID)
			class["reltuples"], class["relpages"] = types.NewFloat(float64(float32(rows))), num(bytes/pageSize)
		}
		add(class)
		for _, x := range rel.Indexes {
			add(row{
				"oid": num(x.OID), "relname": str(x.Name), "relnamespace": schema, "relpersistence": persistence,
				"relkind": str("i"), "relnatts": num(len(x.Columns)), "relam": num(indexMethods[x.Method]), "relfilenode": num(x.OID),
				"reloptions": arrayOrNull(types.Text, mapped(indexOptions(&x), func(o option) types.Value { return str(o.name + "=" + o.value) })),
			})
		}
	}
}

// isStored reports whether rel is a user's table.
func isStored(rel *catalog.Relation) bool { return rel.Kind == catalog.Table && rel.Rows == nil }

// size returns the rows of a table, and their bytes in whole pages.
func (r reader) size(oid uint32) (rows, bytes int64) {
	rows, bytes = r.session.TableSize(oid)
	return rows, (bytes + pageSize - 1) / pageSize * pageSize
}

func attributes(r reader, add func(row)) {
	collation := collationOf
	if r.clientCollates() {
		collation = importedCollation
	}
	describe := func(owner uint32, c catalog.Column) {
		layout := layoutOf(c.Type)
		attribute := row{
			"attrelid": num(owner), "attname": str(c.Name), "atttypid": oidOf(c.Type), "attlen": num(c.Type.Len),
			"attnum": num(c.Number), "atttypmod": num(c.Mod), "attnotnull": flag(c.NotNull),
			"atthasdef": flag(r.defaultOf(c) != ""), "attidentity": letter(c.Identity), "attcollation": collation(c.Type),
			"attbyval": flag(layout.byValue), "attalign": letter(layout.align), "attstorage": letter(layout.storage),
		}
		if c.Type.IsArray() {
			attribute["attndims"] = num(1)
		}
		add(attribute)
	}
	for rel, column := range r.columns {
		describe(rel.OID, column)
	}
	for _, rel := range r.listed() {
		if !isStored(rel) {
			continue
		}
		describe(rel.OID, catalog.Column{Number: -1, Name: catalog.AddressColumn, Type: types.TID, Mod: types.NoMod, NotNull: true})
		// A dropped column keeps its row, as clients expect numbers without gaps.
		for number := int16(1); number <= rel.LastColumn; number++ {
			if rel.Position(number) < 0 {
				add(row{
					"attrelid": num(rel.OID), "attname": str(fmt.Sprintf("........pg.dropped.%d........", number)), "attnum": num(number),
					"attisdropped": flag(true), "attlen": num(-1), "atttypmod": num(types.NoMod), "attidentity": str(""),
					"attalign": str("i"), "attstorage": str("x"),
				})
			}
		}
	}
	for rel, x := range r.indexes {
		for i, c := range indexColumns(rel, x) {
			describe(x.OID, catalog.Column{Number: int16(i + 1), Name: c.Name, Type: c.Type, Mod: c.Mod})
		}
	}
}

func indexColumns(rel *catalog.Relation, x *catalog.Index) []catalog.Column {
	return mapped(x.Columns, func(number int16) catalog.Column { return rel.Columns[rel.Position(number)] })
}

func indexRows(r reader, add func(row)) {
	for rel, x := range r.indexes {
		zeros := mapped(x.Columns, func(int16) types.Value { return num(0) })
		keys, expression := mapped(x.Columns, num), null
		if x.Geography {
			keys, expression = zeros, str(r.indexKeys(rel, x)[0])
		}
		collations := mapped(indexColumns(rel, x), func(c catalog.Column) types.Value { return collationOf(c.Type) })
		add(row{
			"indexrelid": num(x.OID), "indrelid": num(rel.OID), "indnatts": num(len(keys)), "indnkeyatts": num(len(keys)),
			"indisunique": flag(x.Unique), "indisprimary": flag(x.Primary), "indexprs": expression,
			"indkey": types.NewVector(types.Int2, keys), "indoption": types.NewVector(types.Int2, zeros),
			"indcollation": types.NewVector(types.OID, collations), "indclass": types.NewVector(types.OID, zeros),
		})
	}
}

func constraints(r reader, add func(row)) {
	for rel, c := range r.checks {
		add(row{
			"oid": num(c.OID), "conname": str(c.Name), "connamespace": r.schemaOID(rel.Schema), "contype": str("c"),
			"conrelid": num(rel.OID), "conkey": arrayOrNull(types.Int2, mapped(c.Columns, num)), "conbin": str(r.checkCondition(rel, c)),
			"convalidated": flag(!c.NotValid), "connoinherit": flag(false),
			"confupdtype": str(" "), "confdeltype": str(" "), "confmatchtype": str(" "),
		})
	}
	for rel, x := range r.indexes {
		if x.Constraint {
			add(row{
				"oid": num(x.OID), "conname": str(x.Name), "connamespace": r.schemaOID(rel.Schema), "contype": pick(x.Primary, "p", "u"),
				"conrelid": num(rel.OID), "conindid": num(x.OID), "conkey": types.NewArray(types.Int2, mapped(x.Columns, num)),
				"confupdtype": str(" "), "confdeltype": str(" "), "confmatchtype": str(" "),
			})
		}
	}
}

// dependencies lists what sequences, defaults, indexes, constraints and views rest on.
func dependencies(r reader, add func(row)) {
	extensionMembers(add)
	for _, sequence := range r.relationsOf(catalog.Sequence) {
		if c := sequence.Counter; c.Table != 0 {
			add(row{"objid": num(sequence.OID), "refobjid": num(c.Table), "refobjsubid": num(c.Column),
				"deptype": pick(r.catalog.IsIdentity(c), "i", "a")})
		}
	}
	for rel, column := range r.columns {
		if column.Sequence != 0 && column.Identity == 0 && column.Default == "" {
			add(row{"classid": num(defaultTable), "objid": defaultOID(rel, column), "refobjid": num(column.Sequence), "deptype": str("n")})
		}
	}
	for rel, x := range r.indexes {
		class := classTable
		if x.Constraint {
			class = constraintTable
			add(row{"objid": num(x.OID), "refclassid": num(constraintTable), "refobjid": num(x.OID), "deptype": str("i")})
		}
		for _, number := range x.Columns {
			add(row{"classid": num(class), "objid": num(x.OID), "refobjid": num(rel.OID), "refobjsubid": num(number), "deptype": str("a")})
		}
	}
	for _, rel := range r.listed() {
		if rel.Query == nil {
			continue
		}
		for _, use := range rel.Query.Uses {
			if !slices.ContainsFunc(use.Columns, func(c catalog.ViewColumn) bool { return c.Read }) {
				add(row{"classid": num(rewriteTable), "objid": num(rel.OID), "refobjid": num(use.OID), "deptype": str("n")})
			}
			for _, column := range use.Columns {
				if column.Read {
					add(row{"classid": num(rewriteTable), "objid": num(rel.OID), "refobjid": num(use.OID),
						"refobjsubid": num(column.Number), "deptype": str("n")})
				}
			}
		}
	}
}
