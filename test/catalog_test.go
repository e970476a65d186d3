package test

import (
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// Each system relation has PostgreSQL's columns, in its order, and can be read.
func TestSystemRelationsHavePostgreSQLsColumns(t *testing.T) {
	postGIS, ours := pgtest.Connect(t, pgtest.PostGIS(t)), pgtest.Connect(t, startStops(t).url)
	// These are text here, for want of their types.
	standIns := strings.NewReplacer("|inet", "|text", "|pg_lsn", "|text", "|anyarray", "|_text")
	for _, name := range textRows(t, ours, "SELECT oid::regclass FROM pg_class WHERE oid < 20000 AND relkind <> 'i'") {
		columns := `SELECT attname, coalesce(base.typname, t.typname) FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
			LEFT JOIN pg_type base ON base.oid = t.typbasetype WHERE attrelid = '` + name + `'::regclass AND attnum > 0 ORDER BY attnum`
		want := textRows(t, postGIS, columns)
		for i := range want {
			want[i] = standIns.Replace(want[i])
		}
		sameRows(t, name, textRows(t, ours, columns), want)
		textRows(t, ours, "SELECT * FROM "+name)
	}
}

// Drivers have the OIDs of the built-in types compiled in.
func TestTypesAreListedAsInPostgreSQL(t *testing.T) {
	postGIS, ours := pgtest.Connect(t, pgtest.PostGIS(t)), pgtest.Connect(t, servertest.Start(t).URL())
	oids := textRows(t, ours, "SELECT oid FROM pg_type WHERE typnamespace = 11 AND typcategory NOT IN ('P', 'Z') AND typname !~ 'aclitem'")
	query := `SELECT t.oid, typname, typlen, typcategory, typispreferred, typarray, typcollation, i.proname, r.proname
		FROM pg_type t JOIN pg_proc i ON i.oid = typinput JOIN pg_proc r ON r.oid = typreceive
		WHERE t.oid IN (` + strings.Join(oids, ", ") + `) ORDER BY 1`
	sameRows(t, "types", textRows(t, ours, query), textRows(t, postGIS, query))
}

func TestReadOnlyLoginSeesItsPrivileges(t *testing.T) {
	server := servertest.Start(t, "--password", "a", "--read-only-user", "viewer", "--read-only-password", "b")
	loadStops(t, strings.Replace(server.URL(), "postgres@", "postgres:a@", 1))
	viewer := pgtest.Connect(t, strings.Replace(server.URL(), "postgres@", "viewer:b@", 1))
	sameRows(t, "privileges", textRows(t, viewer, `SELECT has_table_privilege('stops', 'SELECT'), has_table_privilege('stops', 'INSERT, UPDATE'),
		has_schema_privilege('public', 'USAGE'), has_schema_privilege('public', 'CREATE'), has_sequence_privilege('stops_id_seq', 'USAGE'),
		rolsuper FROM pg_roles WHERE rolname = current_user`), []string{"t|f|t|f|f|f"})
}
