package session

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// definition describes a setting.
type definition struct {
	name, initial string
	// check returns a value as SHOW prints it, or refuses it. It is nil for a
	// setting that cannot be changed.
	check checker
	// quantity is set if the value is a number with a unit.
	quantity *quantity
	// decode, if set, puts a checked value where statements read it.
	decode func(v *settings, value string)
	// show and assign are for a setting that is kept elsewhere.
	show   func(s *Session) string
	assign func(s *Session, value string) error

	reported    bool // the client is told when it changes
	list        bool // SET takes several values
	identifiers bool // which are names, and may need quotes
}

var (
	isolationLevels = []string{string(ir.Serializable), string(ir.RepeatableRead), string(ir.ReadCommitted), string(ir.ReadUncommitted)}
	messageLevels   = []string{"debug5", "debug4", "debug3", "debug2", "debug1", "log", "notice", "warning", "error"}
)

// The settings, in order and by lower-case name. They are filled in by init,
// because some of their functions lead back to them.
var (
	definitions  []*definition
	definitionOf = map[string]*definition{}
)

func init() {
	definitions = slices.Concat(honouredSettings(), transactionSettings(), serverSettings(), tuningSettings())
	for _, def := range definitions {
		definitionOf[strings.ToLower(def.name)] = def
	}
}

// honouredSettings can change results. Each refuses the values that we would not honour.
func honouredSettings() []*definition {
	timeout := func(name, initial string, field func(*settings) *time.Duration) *definition {
		return &definition{name: name, initial: initial, check: milliseconds.check, quantity: &milliseconds, decode: func(v *settings, value string) {
			n, _ := milliseconds.parse(value)
			*field(v) = time.Duration(n) * time.Millisecond
		}}
	}
	return []*definition{
		{name: "application_name", check: checkApplicationName, reported: true,
			decode: func(v *settings, value string) { v.application = value }},
		{name: "array_nulls", initial: "on", check: only(checkBool, "on")},
		{name: "backslash_quote", initial: "safe_encoding", check: only(oneOf("safe_encoding", "on", "off"), "safe_encoding", "on")},
		{name: "bytea_output", initial: "hex", check: only(oneOf("escape", "hex"), "hex")},
		{name: "client_encoding", initial: "UTF8", check: only(checkEncoding, "UTF8", "SQL_ASCII"), reported: true},
		{name: "client_min_messages", initial: "notice", check: oneOf(messageLevels...),
			decode: func(v *settings, value string) { v.minMessages = slices.Index(messageLevels, value) }},
		{name: "DateStyle", initial: "ISO, MDY", check: only(checkDateStyle, "ISO, MDY"), reported: true, list: true},
		{name: "default_table_access_method", initial: "heap", check: only(anything, "heap")},
		{name: "default_tablespace", check: only(anything, "", "pg_default")},
		{name: "default_with_oids", initial: "off", check: only(checkBool, "off")},
		{name: "extra_float_digits", initial: "1", check: integer(-15, 3),
			decode: func(v *settings, value string) { v.extraFloatDigits, _ = strconv.Atoi(value) }},
		{name: "IntervalStyle", initial: "postgres", reported: true,
			check: only(oneOf("postgres", "postgres_verbose", "sql_standard", "iso_8601"), "postgres")},
		{name: catalog.ClientCollatesSetting, initial: "auto", check: oneOf("auto", "on", "off")},
		{name: catalog.PostGISSchemaSetting, initial: catalog.PublicSchema, check: anything,
			decode: func(v *settings, value string) { v.postGIS = value }},
		{name: "pgknn.shard", check: anything, decode: func(v *settings, value string) { v.shard = value }},
		{name: "pgknn.strategy", initial: "auto", check: oneOf("auto", "index", "filter_first", "scan"),
			decode: func(v *settings, value string) { v.strategy, _ = planner.ParseStrategy(value) }},
		{name: "quote_all_identifiers", initial: "off", check: only(checkBool, "off")},
		{name: "role", initial: "none", check: checkRole},
		{name: "search_path", initial: `"$user", public`, check: checkSearchPath, decode: decodeSearchPath, list: true, identifiers: true},
		{name: "session_authorization", check: checkRole, reported: true,
			show: (*Session).User, assign: func(*Session, string) error { return nil }},
		{name: "standard_conforming_strings", initial: "on", check: only(checkBool, "on"), reported: true},
		{name: "TimeZone", initial: "UTC", check: checkTimeZone, reported: true,
			decode: func(v *settings, value string) { v.location, _ = types.LoadZone(value) }},
		{name: "transaction_timeout", initial: "0", check: only(milliseconds.check, "0")},
		{name: "transform_null_equals", initial: "off", check: only(checkBool, "off")},
		timeout("idle_in_transaction_session_timeout", "0", func(v *settings) *time.Duration { return &v.idleBlockTimeout }),
		timeout("idle_session_timeout", "0", func(v *settings) *time.Duration { return &v.idleTimeout }),
		timeout("lock_timeout", storage.DefaultLockTimeout.String(), func(v *settings) *time.Duration { return &v.lockTimeout }),
		timeout("statement_timeout", "0", func(v *settings) *time.Duration { return &v.statementTimeout }),
	}
}

func transactionSettings() []*definition {
	return []*definition{
		{name: "default_transaction_deferrable", initial: "off", check: checkBool,
			decode: func(v *settings, value string) { v.modes.deferrable = value == "on" }},
		{name: "default_transaction_isolation", initial: string(ir.ReadCommitted), check: oneOf(isolationLevels...),
			decode: func(v *settings, value string) { v.modes.isolation = ir.Isolation(value) }},
		{name: "default_transaction_read_only", initial: "off", check: checkBool, reported: true,
			decode: func(v *settings, value string) { v.modes.readOnly = value == "on" }},
		{name: "transaction_deferrable", initial: "off", check: checkBool,
			show: func(s *Session) string { return onOff(s.txn.modes.deferrable) },
			assign: func(s *Session, value string) error {
				return s.setModes(ir.TransactionModes{Deferrable: new(value == "on")})
			}},
		{name: "transaction_isolation", initial: string(ir.ReadCommitted), check: oneOf(isolationLevels...),
			show: func(s *Session) string { return string(s.txn.modes.isolation) },
			assign: func(s *Session, value string) error {
				return s.setModes(ir.TransactionModes{Isolation: ir.Isolation(value)})
			}},
		{name: "transaction_read_only", initial: "off", check: checkBool,
			show: func(s *Session) string { return onOff(s.txn.modes.readOnly) },
			assign: func(s *Session, value string) error {
				return s.setModes(ir.TransactionModes{ReadOnly: new(value == "on")})
			}},
	}
}

// serverSettings describe the server. Its SQL and catalogs are those of PostgreSQL 15.
func serverSettings() []*definition {
	return []*definition{
		{name: "block_size", initial: "8192"},
		{name: "in_hot_standby", initial: "off", reported: true},
		{name: "integer_datetimes", initial: "on", reported: true},
		{name: "is_superuser", reported: true, show: func(s *Session) string { return onOff(!s.readOnly) }},
		{name: "lc_collate", initial: "C.UTF-8"},
		{name: "lc_ctype", initial: "C.UTF-8"},
		{name: "max_connections", show: func(s *Session) string { return strconv.Itoa(s.maxConnections()) }},
		{name: "max_function_args", initial: "100"},
		{name: "max_identifier_length", initial: "63"},
		{name: "max_index_keys", initial: "32"},
		{name: "max_prepared_transactions", initial: "0"},
		{name: "pgknn.max_memory", show: func(s *Session) string { return kilobytes.format(s.engine.config.MaxMemory >> 20 << 10) }},
		{name: "pgknn.max_query_memory", show: func(s *Session) string { return kilobytes.format(s.engine.config.MaxQueryMemory >> 10) }},
		{name: "pgknn.version", show: func(s *Session) string { return s.engine.config.Version }},
		{name: "server_encoding", initial: "UTF8", reported: true},
		{name: "server_version", initial: "15.0", reported: true},
		{name: "server_version_num", initial: "150000"},
	}
}

// tuningSettings steer parts of PostgreSQL that pgknn does not have. They cannot
// change a result, so they are checked, kept and shown, and have no effect.
func tuningSettings() (defs []*definition) {
	add := func(check checker, initial, names string) {
		for name := range strings.FieldsSeq(names) {
			defs = append(defs, &definition{name: name, initial: initial, check: check})
		}
	}
	addQuantity := func(q *quantity, initial, names string) {
		first := len(defs)
		add(q.check, initial, names)
		for _, def := range defs[first:] {
			def.quantity = q
		}
	}
	add(checkBool, "on", `check_function_bodies enable_async_append enable_bitmapscan enable_gathermerge enable_hashagg
		enable_hashjoin enable_incremental_sort enable_indexonlyscan enable_indexscan enable_material enable_memoize
		enable_mergejoin enable_nestloop enable_parallel_append enable_parallel_hash enable_partition_pruning enable_seqscan
		enable_sort enable_tidscan escape_string_warning geqo parallel_leader_participation row_security synchronize_seqscans`)
	add(checkBool, "off", "enable_partitionwise_aggregate enable_partitionwise_join jit log_duration track_io_timing")
	add(checkNumber, "0", "effective_io_concurrency max_parallel_workers max_parallel_workers_per_gather max_parallel_maintenance_workers")
	add(checkNumber, "1", "cpu_index_tuple_cost cpu_operator_cost cpu_tuple_cost cursor_tuple_fraction hash_mem_multiplier random_page_cost seq_page_cost")
	add(checkNumber, "8", "from_collapse_limit join_collapse_limit")
	add(checkNumber, "100", "default_statistics_target")
	add(checkNumber, "-1", "jit_above_cost jit_inline_above_cost jit_optimize_above_cost")
	addQuantity(&kilobytes, "4MB", "work_mem")
	addQuantity(&kilobytes, "64MB", "effective_cache_size maintenance_work_mem temp_buffers")
	addQuantity(&milliseconds, "0", "client_connection_check_interval deadlock_timeout tcp_user_timeout")
	add(anything, "0", "ssl_renegotiation_limit tcp_keepalives_count tcp_keepalives_idle tcp_keepalives_interval")
	add(anything, "-1", "log_min_duration_statement temp_file_limit")
	add(anything, "C", "lc_messages lc_monetary")
	add(only(anything, "C", "POSIX", "C.UTF-8", "en_US.UTF-8"), "C", "lc_numeric lc_time")
	add(anything, "on", "synchronous_commit")
	add(oneOf("auto", "force_generic_plan", "force_custom_plan"), "auto", "plan_cache_mode")
	add(oneOf("content", "document"), "content", "xmloption")
	add(oneOf("none", "ddl", "mod", "all"), "none", "log_statement")
	add(oneOf("origin", "replica", "local"), "origin", "session_replication_role")
	return defs
}
