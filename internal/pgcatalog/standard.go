package pgcatalog

import (
	"maps"
	"strconv"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// information_schema. Its columns have the types on which PostgreSQL's domains rest.

const (
	standardSchema = "information_schema"

	tableKey      = `table_catalog table_schema table_name `
	constraintKey = `constraint_catalog constraint_schema constraint_name `
)

func standardView(oid uint32, name, columns string, rows source) {
	define(&catalog.Relation{OID: oid, Schema: standardSchema, Name: name, Kind: catalog.View}, columns, rows)
}

func init() {
	standardView(13382, "schemata", `catalog_name schema_name schema_owner default_character_set_catalog
		default_character_set_schema default_character_set_name sql_path:varchar`, func(r reader, add func(row)) {
		for _, s := range r.schemas() {
			add(row{"catalog_name": r.database(), "schema_name": str(s.Name), "schema_owner": r.user()})
		}
	})
	standardView(13425, "tables", tableKey+`table_type:varchar self_referencing_column_name reference_generation:varchar
		user_defined_type_catalog user_defined_type_schema user_defined_type_name is_insertable_into:varchar
		is_typed:varchar=NO commit_action:varchar`, standardTables)
	standardView(13483, "views", tableKey+`view_definition:varchar check_option:varchar=NONE is_updatable:varchar=NO
		is_insertable_into:varchar=NO is_trigger_updatable:varchar=NO is_trigger_deletable:varchar=NO
		is_trigger_insertable_into:varchar=NO`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.View) {
			add(r.ofTable(rel, row{"view_definition": r.viewDefinition(rel)}))
		}
	})
	standardView(13295, "columns", tableKey+`column_name ordinal_position:int4 column_default:varchar is_nullable:varchar
		data_type:varchar character_maximum_length:int4 character_octet_length:int4 numeric_precision:int4
		numeric_precision_radix:int4 numeric_scale:int4 datetime_precision:int4 interval_type:varchar
		interval_precision:int4 character_set_catalog character_set_schema character_set_name collation_catalog
		collation_schema collation_name domain_catalog domain_schema domain_name udt_catalog udt_schema udt_name
		scope_catalog scope_schema scope_name maximum_cardinality:int4 dtd_identifier is_self_referencing:varchar=NO
		is_identity:varchar=NO identity_generation:varchar identity_start:varchar identity_increment:varchar
		identity_maximum:varchar identity_minimum:varchar identity_cycle:varchar=NO is_generated:varchar=NEVER
		generation_expression:varchar is_updatable:varchar`, standardColumns)
	standardView(13411, "table_constraints", constraintKey+tableKey+`constraint_type:varchar is_deferrable:varchar=NO
		initially_deferred:varchar=NO enforced:varchar=YES nulls_distinct:varchar`, func(r reader, add func(row)) {
		for rel, c := range r.checks {
			add(r.ofConstraint(rel, c.Name, row{"constraint_type": str("CHECK")}))
		}
		for rel, x := range r.indexes {
			if x.Constraint {
				add(r.ofConstraint(rel, x.Name, row{"constraint_type": str(constraintKind(x)), "nulls_distinct": strOrNull(pick(x.Primary, "", "YES").Str())}))
			}
		}
	})
	standardView(13329, "key_column_usage", constraintKey+tableKey+`column_name ordinal_position:int4
		position_in_unique_constraint:int4`, keyColumns(true))
	standardView(13300, "constraint_column_usage", tableKey+`column_name `+constraintKey, keyColumns(false))
	standardView(13339, "referential_constraints", constraintKey+`unique_constraint_catalog unique_constraint_schema
		unique_constraint_name match_option:varchar update_rule:varchar delete_rule:varchar`, none)
	standardView(13260, "check_constraints", constraintKey+`check_clause:varchar`, func(r reader, add func(row)) {
		for rel, c := range r.checks {
			add(row{"constraint_catalog": r.database(), "constraint_schema": str(rel.Schema), "constraint_name": str(c.Name),
				"check_clause": str("(" + r.checkCondition(rel, c) + ")")})
		}
	})
	standardView(13386, "sequences", `sequence_catalog sequence_schema sequence_name data_type:varchar numeric_precision:int4
		numeric_precision_radix:int4=2 numeric_scale:int4=0 start_value:varchar minimum_value:varchar maximum_value:varchar
		increment:varchar cycle_option:varchar`, standardSequences)
	standardView(13416, "table_privileges", `grantor grantee `+tableKey+`privilege_type:varchar is_grantable:varchar=NO
		with_hierarchy:varchar`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.Table, catalog.View) {
			for _, privilege := range tablePrivileges {
				if r.allows(privilege, isStored(rel)) {
					add(r.ofTable(rel, row{"grantor": r.user(), "grantee": r.user(), "privilege_type": str(privilege),
						"with_hierarchy": yesNo(privilege == "SELECT")}))
				}
			}
		}
	})
	standardView(13250, "character_sets", `character_set_catalog character_set_schema character_set_name:name=UTF8
		character_repertoire:name=UCS form_of_use:name=UTF8 default_collate_catalog default_collate_schema
		default_collate_name`, oneRow)
}

func yesNo(b bool) types.Value    { return pick(b, "YES", "NO") }
func decimal(n int64) types.Value { return str(strconv.FormatInt(n, 10)) }

// ofTable adds a relation's name to a row.
func (r reader) ofTable(rel *catalog.Relation, values row) row {
	values["table_catalog"], values["table_schema"], values["table_name"] = r.database(), str(rel.Schema), str(rel.Name)
	return values
}

// ofConstraint adds the names of a constraint and its table to a row.
func (r reader) ofConstraint(rel *catalog.Relation, name string, values row) row {
	values["constraint_catalog"], values["constraint_schema"], values["constraint_name"] = r.database(), str(rel.Schema), str(name)
	return r.ofTable(rel, values)
}

func standardTables(r reader, add func(row)) {
	for _, rel := range r.relationsOf(catalog.Table, catalog.View) {
		kind := pick(rel.Kind == catalog.View, "VIEW", "BASE TABLE")
		if rel.Temporary() {
			kind = str("LOCAL TEMPORARY")
		}
		add(r.ofTable(rel, row{"table_type": kind, "is_insertable_into": yesNo(isStored(rel))}))
	}
}

func standardColumns(r reader, add func(row)) {
	for rel, c := range r.columns {
		values := row{
			"column_name": str(c.Name), "ordinal_position": num(c.Number), "column_default": strOrNull(r.defaultDefinition(c)),
			"is_nullable": yesNo(!c.NotNull), "data_type": str(standardType(c.Type)), "udt_catalog": r.database(),
			"udt_schema": str(c.Type.Schema()), "udt_name": str(c.Type.Name), "dtd_identifier": decimal(int64(c.Number)),
			"is_updatable": yesNo(isStored(rel)),
		}
		maps.Copy(values, measures(c.Type, c.Mod))
		if c.Identity != 0 {
			counter := r.catalog.Relation(c.Sequence).Counter
			maps.Copy(values, row{
				"is_identity": yesNo(true), "identity_generation": pick(c.Identity == 'a', "ALWAYS", "BY DEFAULT"),
				"identity_start": decimal(counter.Start), "identity_increment": decimal(counter.Increment),
				"identity_maximum": decimal(counter.Max), "identity_minimum": decimal(counter.Min), "identity_cycle": yesNo(counter.Cycle),
			})
		}
		add(r.ofTable(rel, values))
	}
}

func standardType(t *types.Type) string {
	switch {
	case t.Elem != nil:
		return "ARRAY"
	case t.Schema() != catalog.SystemSchema:
		return "USER-DEFINED"
	}
	return t.SQLName
}

// measures returns the columns of information_schema.columns that give a type's length or precision.
func measures(t *types.Type, mod int32) row {
	const lengthHeader, longestCharacter, longestText, finestSeconds = 4, 4, 1 << 30, 6
	switch t {
	case types.Int2, types.Int4, types.Int8:
		return row{"numeric_precision": num(8 * t.Len), "numeric_precision_radix": num(2), "numeric_scale": num(0)}
	case types.Float4:
		return row{"numeric_precision": num(24), "numeric_precision_radix": num(2)}
	case types.Float8:
		return row{"numeric_precision": num(53), "numeric_precision_radix": num(2)}
	case types.Numeric:
		if mod < 0 {
			return row{"numeric_precision_radix": num(10)}
		}
		precision, scale := types.UnpackNumeric(mod)
		return row{"numeric_precision": num(precision), "numeric_precision_radix": num(10), "numeric_scale": num(scale)}
	case types.Text, types.Varchar, types.Bpchar:
		if mod < 0 {
			return row{"character_octet_length": num(longestText)}
		}
		return row{"character_maximum_length": num(mod - lengthHeader), "character_octet_length": num((mod - lengthHeader) * longestCharacter)}
	case types.Date:
		return row{"datetime_precision": num(0)}
	case types.Time, types.TimeTZ, types.Timestamp, types.TimestampTZ, types.Interval:
		// The precision is in the low 16 bits, which are all ones if there is none.
		return row{"datetime_precision": num(min(uint16(mod), finestSeconds))}
	}
	return nil
}

func keyColumns(withPosition bool) source {
	return func(r reader, add func(row)) {
		for rel, x := range r.indexes {
			if !x.Constraint {
				continue
			}
			for i, column := range indexColumns(rel, x) {
				values := row{"column_name": str(column.Name)}
				if withPosition {
					values["ordinal_position"] = num(i + 1)
				}
				add(r.ofConstraint(rel, x.Name, values))
			}
		}
	}
}

func standardSequences(r reader, add func(row)) {
	for _, rel := range r.relationsOf(catalog.Sequence) {
		c := rel.Counter
		if r.catalog.IsIdentity(c) {
			continue // it is described with its column
		}
		add(row{
			"sequence_catalog": r.database(), "sequence_schema": str(rel.Schema), "sequence_name": str(rel.Name),
			"data_type": str(c.Type.SQLName), "numeric_precision": num(8 * c.Type.Len), "start_value": decimal(c.Start),
			"minimum_value": decimal(c.Min), "maximum_value": decimal(c.Max), "increment": decimal(c.Increment), "cycle_option": yesNo(c.Cycle),
		})
	}
}
