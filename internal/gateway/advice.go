package gateway

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
)

// demand is the searches that have gone upstream for want of a mirror.
type demand struct {
	calls int64
	time  time.Duration
}

// wanted returns the demand of each search that the role may see, by the names of the relations that it reads.
func (s *session) wanted() map[ir.Name][]*demand {
	byName := map[ir.Name][]*demand{}
	for _, l := range s.visibleLedgers() {
		for _, shape := range l.all() {
			runs, _ := shape.counts()
			i := slices.IndexFunc(runs, func(r runCount) bool { return r.reason.Cause == policy.NotMirrored })
			if i < 0 {
				continue
			}
			d := &demand{runs[i].count, shape.upstreamTime.Mean() * time.Duration(runs[i].count)}
			for _, name := range shape.class.Relations {
				byName[name] = append(byName[name], d)
			}
		}
	}
	return byName
}

// resolveQuery takes a JSON list of names. For each that means a table or a view which the role
// may read, it gives the name's position from 1, and the OID of each table that is read through it.
const resolveQuery = `WITH RECURSIVE read(position, oid) AS (
	SELECT given.position, c.oid
	FROM pg_catalog.json_array_elements($1::pg_catalog.json) WITH ORDINALITY given(name, position)
	JOIN pg_catalog.pg_class c ON c.relname = (name ->> 'Name')::pg_catalog.name
	JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
	WHERE CASE name ->> 'Schema' WHEN '' THEN pg_catalog.pg_table_is_visible(c.oid) ELSE n.nspname = name ->> 'Schema' END
	UNION
	SELECT read.position, d.refobjid FROM read
	JOIN pg_catalog.pg_class v ON v.oid = read.oid AND v.relkind = 'v'
	JOIN pg_catalog.pg_rewrite r ON r.ev_class = v.oid
	JOIN pg_catalog.pg_depend d ON d.classid = r.tableoid AND d.objid = r.oid AND d.refclassid = v.tableoid)
SELECT position, oid FROM read JOIN pg_catalog.pg_class USING (oid)
WHERE relkind IN ('r', 'p', 'm', 'f') AND relpersistence <> 't' AND pg_catalog.has_any_column_privilege(oid, 'SELECT')`

// resolve returns the demands by the upstream's OIDs, with the names read as the session reads them.
func (s *session) resolve(byName map[ir.Name][]*demand) (map[uint32][]*demand, error) {
	names := slices.AppendSeq([]ir.Name{}, maps.Keys(byName))
	list, _ := json.Marshal(names)
	rows, err := s.link.Fetch(resolveQuery, relay.Texts(string(list)), nil, true)
	byOID := map[uint32][]*demand{}
	for _, row := range rows {
		values := row.Values()
		position, _ := strconv.Atoi(string(values[0]))
		oid, _ := strconv.ParseUint(string(values[1]), 10, 32)
		for _, d := range byName[names[position-1]] {
			if !slices.Contains(byOID[uint32(oid)], d) {
				byOID[uint32(oid)] = append(byOID[uint32(oid)], d)
			}
		}
	}
	return byOID, err
}

// advise returns the rows of pgknn.advice, with the table that would save the most time first.
func (s *session) advise() (rows [][]types.Value, err error) {
	byOID, err := s.resolve(s.wanted())
	if err != nil {
		return nil, err
	}
	for _, t := range s.gateway.mirror.View().Tables {
		delete(byOID, t.OID)
	}
	tables, err := s.gateway.mirror.Advise(s.env.Context, slices.Sorted(maps.Keys(byOID)))
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		rows = append(rows, adviceRow(t, byOID[t.OID]))
	}
	const timeColumn = 2
	slices.SortStableFunc(rows, func(a, b []types.Value) int { return cmp.Compare(b[timeColumn].Float(), a[timeColumn].Float()) })
	return rows, nil
}

func adviceRow(t mirror.Candidate, demands []*demand) []types.Value {
	var total demand
	for _, d := range demands {
		total.calls += d.calls
		total.time += d.time
	}
	blockers := types.Null
	if len(t.Blockers) > 0 {
		blockers = types.NewStr(strings.Join(t.Blockers, " "))
	}
	name := types.NewStr(TableName(t.Schema, t.Name))
	return []types.Value{name, types.NewInt(total.calls), milliseconds(total.time), types.NewInt(t.EstimatedBytes), blockers}
}
