package pgcatalog

import "github.com/pgknn/pgknn/internal/catalog"

// The views that list relations by name.

func init() {
	view(12033, "pg_tables", `schemaname tablename tableowner tablespace hasindexes:bool hasrules:bool=f hastriggers:bool=f
		rowsecurity:bool=f`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.Table) {
			add(row{"schemaname": str(rel.Schema), "tablename": str(rel.Name), "tableowner": r.user(), "hasindexes": flag(len(rel.Indexes) > 0)})
		}
	})
	view(12028, "pg_views", `schemaname viewname viewowner definition:text`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.View) {
			add(row{"schemaname": str(rel.Schema), "viewname": str(rel.Name), "viewowner": r.user(), "definition": r.viewDefinition(rel)})
		}
	})
	view(12043, "pg_indexes", `schemaname tablename indexname tablespace indexdef:text`, func(r reader, add func(row)) {
		for rel, x := range r.indexes {
			add(row{"schemaname": str(rel.Schema), "tablename": str(rel.Name), "indexname": str(x.Name),
				"indexdef": str(r.indexDefinition(rel, x, false))})
		}
	})
	view(12048, "pg_sequences", `schemaname sequencename sequenceowner data_type:regtype start_value:int8 min_value:int8
		max_value:int8 increment_by:int8 cycle:bool cache_size:int8=1 last_value:int8`, func(r reader, add func(row)) {
		for _, rel := range r.relationsOf(catalog.Sequence) {
			c, lastValue := rel.Counter, null
			if last, called := r.session.SequenceState(rel.OID); called {
				lastValue = num(last)
			}
			add(row{"last_value": lastValue,
				"schemaname": str(rel.Schema), "sequencename": str(rel.Name), "sequenceowner": r.user(), "data_type": oidOf(c.Type),
				"start_value": num(c.Start), "min_value": num(c.Min), "max_value": num(c.Max), "increment_by": num(c.Increment), "cycle": flag(c.Cycle)})
		}
	})
	// What pgknn does not count is NULL.
	view(12161, "pg_stat_user_tables", `relid:oid schemaname relname seq_scan:int8 seq_tup_read:int8 idx_scan:int8
		idx_tup_fetch:int8 n_tup_ins:int8 n_tup_upd:int8 n_tup_del:int8 n_tup_hot_upd:int8 n_live_tup:int8 n_dead_tup:int8
		n_mod_since_analyze:int8 n_ins_since_vacuum:int8 last_vacuum:timestamptz last_autovacuum:timestamptz
		last_analyze:timestamptz last_autoanalyze:timestamptz vacuum_count:int8 autovacuum_count:int8 analyze_count:int8
		autoanalyze_count:int8`, func(r reader, add func(row)) {
		for _, rel := range r.listed() {
			if isStored(rel) {
				rows, _ := r.size(rel.OID)
				add(row{"relid": num(rel.OID), "schemaname": str(rel.Schema), "relname": str(rel.Name), "n_live_tup": num(rows)})
			}
		}
	})
}
