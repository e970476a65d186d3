package pgcatalog

import (
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// The relations that describe the server and its sessions. A session sees one
// database and one role, under the names with which it connected.

const (
	databaseOID      = 5
	postGISExtension = 16385
	utf8Encoding     = 6
)

func init() {
	table(1262, "pg_database", `oid:oid datname datdba:oid=10 encoding:int4=6 datlocprovider:char=c datistemplate:bool
		datallowconn:bool=t datconnlimit:int4=-1 datfrozenxid:xid datminmxid:xid dattablespace:oid=1663 datcollate:text=C
		datctype:text=C.UTF-8 daticulocale:text datcollversion:text datacl:_aclitem`, func(r reader, add func(row)) {
		add(row{"oid": num(databaseOID), "datname": r.database()})
	})
	table(1213, "pg_tablespace", `oid:oid=1663 spcname:name=pg_default spcowner:oid=10 spcacl:_aclitem spcoptions:_text`, oneRow)
	view(12000, "pg_roles", `rolname rolsuper:bool rolinherit:bool=t rolcreaterole:bool=f rolcreatedb:bool=f rolcanlogin:bool=t
		rolreplication:bool=f rolconnlimit:int4=-1 rolpassword:text=******** rolvaliduntil:timestamptz rolbypassrls:bool=f
		rolconfig:_text oid:oid=10`, func(r reader, add func(row)) {
		add(row{"rolname": r.user(), "rolsuper": flag(!r.session.ReadOnly())})
	})
	view(12014, "pg_user", `usename usesysid:oid=10 usecreatedb:bool=f usesuper:bool userepl:bool=f usebypassrls:bool=f
		passwd:text=******** valuntil:timestamptz useconfig:_text`, func(r reader, add func(row)) {
		add(row{"usename": r.user(), "usesuper": flag(!r.session.ReadOnly())})
	})
	table(extensionTable, "pg_extension", `oid:oid extname:name=postgis extowner:oid=10 extnamespace:oid=2200 extrelocatable:bool
		extversion:text extconfig:_oid extcondition:_text`, func(_ reader, add func(row)) {
		add(row{"oid": num(postGISExtension), "extversion": str(function.PostGISVersion)})
	})
	view(12081, "pg_available_extensions", `name:name=postgis default_version:text installed_version:text comment:text`,
		func(_ reader, add func(row)) {
			version := str(function.PostGISVersion)
			add(row{"default_version": version, "installed_version": version, "comment": str(postGISDescription)})
		})
	function.Register(&function.Func{
		Name: "pg_available_extensions", Volatility: function.Stable,
		Columns: []function.Column{
			{Name: "name", Type: types.Name}, {Name: "default_version", Type: types.Text}, {Name: "comment", Type: types.Text},
		},
		Rows: func(*function.Call, []types.Value) (function.RowSource, error) {
			return rowsOf([][]types.Value{{str("postgis"), str(function.PostGISVersion), str(postGISDescription)}}), nil
		},
	})

	view(12222, "pg_stat_activity", `datid:oid=5 datname pid:int4 leader_pid:int4 usesysid:oid usename application_name:text
		client_addr:text client_hostname:text client_port:int4 backend_start:timestamptz xact_start:timestamptz
		query_start:timestamptz state_change:timestamptz wait_event_type:text wait_event:text state:text backend_xid:xid
		backend_xmin:xid query_id:int8 query:text backend_type:text`, activity)
	view(12249, "pg_stat_ssl", `pid:int4 ssl:bool version:text cipher:text bits:int4 client_dn:text client_serial:numeric
		issuer_dn:text`, func(r reader, add func(row)) {
		for _, a := range r.session.Activity() {
			add(row{"pid": num(int32(a.ProcessID)), "ssl": flag(a.Encrypted)})
		}
	})
	view(12104, "pg_settings", `name:text setting:text unit:text category:text short_desc:text extra_desc:text context:text
		vartype:text source:text min_val:text max_val:text enumvals:_text boot_val:text reset_val:text sourcefile:text
		sourceline:int4 pending_restart:bool=f`, settings)
	view(12095, "pg_prepared_statements", `name:text statement:text prepare_time:timestamptz parameter_types:_regtype
		from_sql:bool generic_plans:int8 custom_plans:int8`, func(r reader, add func(row)) {
		for _, p := range r.session.PreparedStatements() {
			add(row{"name": str(p.Name), "statement": str(p.SQL), "prepare_time": moment(p.Prepared), "from_sql": flag(p.FromSQL),
				"parameter_types": types.NewArray(types.RegType, mapped(p.Params, oidOf))})
		}
	})
	view(12077, "pg_cursors", `name:text statement:text is_holdable:bool is_binary:bool is_scrollable:bool
		creation_time:timestamptz`, func(r reader, add func(row)) {
		for _, c := range r.session.Cursors() {
			add(row{"name": str(c.Name), "statement": str(c.SQL), "is_holdable": flag(c.Hold), "is_binary": flag(c.Binary),
				"is_scrollable": flag(c.Scroll), "creation_time": moment(c.Created)})
		}
	})
}

// oneRow is the source of a relation whose defaults say it all.
func oneRow(_ reader, add func(row)) { add(nil) }

func moment(t time.Time) types.Value {
	if t.IsZero() {
		return null
	}
	return types.NewTimestamp(t)
}

func activity(r reader, add func(row)) {
	for _, a := range r.session.Activity() {
		session := row{
			"datname": strOrNull(a.Database), "pid": num(int32(a.ProcessID)), "usename": strOrNull(a.User),
			"application_name": str(a.Application), "backend_start": moment(a.Connected), "xact_start": moment(a.TransactionStart),
			"query_start": moment(a.QueryStart), "state_change": moment(a.StateChange), "wait_event_type": strOrNull(a.WaitEventType),
			"wait_event": strOrNull(a.WaitEvent), "state": strOrNull(a.State), "query": str(a.Query), "backend_type": str("client backend"),
		}
		if a.User == r.session.User() {
			session["usesysid"] = num(function.UserOID)
		}
		if a.Client.IsValid() {
			session["client_addr"], session["client_port"] = str(a.Client.Addr().Unmap().String()), num(a.Client.Port())
		}
		add(session)
	}
}

func settings(r reader, add func(row)) {
	for _, s := range r.session.Settings() {
		add(row{
			"name": str(s.Name), "setting": str(s.Value), "unit": strOrNull(s.Unit), "context": pick(s.Fixed, "internal", "user"),
			"vartype": str(settingType(s)), "source": pick(s.Value == s.Boot, "default", "session"),
			"boot_val": str(s.Boot), "reset_val": str(s.Reset),
		})
	}
}

// settingType judges a setting's type by its built-in value.
func settingType(s catalog.Setting) string {
	if s.Boot == "on" || s.Boot == "off" {
		return "bool"
	}
	if _, err := types.Int8.Parse(s.Boot, nil); err == nil {
		return "integer"
	}
	return "string"
}
