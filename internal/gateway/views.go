package gateway

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgcatalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// The OIDs of the gateway's views.
const (
	mirrorsOID = 13901 + iota
	statementsOID
	adviceOID
)

type viewColumn struct {
	name string
	t    *types.Type
}

// Views returns those of schema pgknn, for a gateway's storage.
func Views() []*catalog.Relation {
	text, count, float := types.Text, types.Int8, types.Float8
	return []*catalog.Relation{
		newView(mirrorsOID, "mirrors", (*session).mirrors, []viewColumn{
			{"table_name", text}, {"state", text}, {"rows", count}, {"lag_bytes", count}, {"error", text},
		}),
		newView(statementsOID, "statements", (*session).statementCounts, []viewColumn{
			{"role", text}, {"statement", text}, {"here", count}, {"upstream", count}, {"reason", text},
			{"here_ms", float}, {"upstream_ms", float}, {"reasons", types.JSONB}, {"verified", count}, {"mismatches", count},
		}),
		newView(adviceOID, "advice", func(s *session) [][]types.Value { return s.advice }, []viewColumn{
			{"table_name", text}, {"calls", count}, {"upstream_ms", float}, {"estimated_bytes", count}, {"blockers", text},
		}),
		pgcatalog.Watches,
	}
}

func newView(oid uint32, name string, rows func(*session) [][]types.Value, columns []viewColumn) *catalog.Relation {
	r := &catalog.Relation{OID: oid, Schema: sql.OwnSchema, Name: name, Kind: catalog.Table}
	for i, c := range columns {
		r.Columns = append(r.Columns, catalog.Column{Number: int16(i + 1), Name: c.name, Type: c.t, Mod: types.NoMod})
	}
	r.Rows = func(_ *catalog.Catalog, s catalog.Session) [][]types.Value { return rows(s.(sessionView).s) }
	return r
}

// prepareViews fetches what a query's views need of the upstream, as they cannot fail while it runs.
func (s *session) prepareViews(needs *policy.Needs) (err error) {
	s.advice = nil
	if slices.ContainsFunc(needs.Listings, func(r *catalog.Relation) bool { return r.OID == adviceOID }) {
		s.advice, err = s.advise()
	}
	return err
}

// sessionView is a session as the engine sees it. A statement that calls any other
// function of the session goes upstream, so nothing calls the embedded methods.
type sessionView struct {
	function.Session
	s *session
}

func (v sessionView) Database() string     { return v.s.database }
func (v sessionView) SearchPath() []string { return v.s.facts.Path }

// Setting knows only those that the statement's question has asked for.
func (v sessionView) Setting(name string) (string, error) {
	if value, isSet := v.s.facts.Settings[name]; isSet {
		return value, nil
	}
	return "", pgerr.New(pgerr.UndefinedObject, "unrecognized configuration parameter %q", name)
}

// TableName returns a table's name as the views and the banner show it.
func TableName(schema, name string) string {
	if schema == catalog.PublicSchema || schema == "" {
		return types.QuoteName(name)
	}
	return types.QuoteName(schema) + "." + types.QuoteName(name)
}

// mirrors lists the tables that the role may read some of. Their sizes, and
// errors that may quote a row, are for a role that may read every row.
func (s *session) mirrors() (rows [][]types.Value) {
	version := s.gateway.mirror.Published()
	for _, t := range version.View.Tables {
		may := s.facts.Tables[t.OID]
		// A table that does not exist has no rights to go by, and its error has only what the flag says.
		if !s.facts.Superuser && t.OID != 0 && (!may.Usage || !may.AnyColumn) {
			continue
		}
		var size, lag, fault types.Value
		if t.State == mirror.Streaming {
			lag = types.NewInt(s.gateway.mirror.Status().LagBytes)
			if stored := version.Snapshot.Table(t.Local.OID); stored != nil && !may.RowSecurity {
				size = types.NewInt(int64(stored.Len()))
			}
		}
		if t.Err != nil && (s.facts.Superuser || t.OID == 0 || (may.Select && !may.RowSecurity)) {
			fault = types.NewStr(t.Problem())
		}
		name, state := types.NewStr(TableName(t.Schema, t.Name)), types.NewStr(string(t.State))
		rows = append(rows, []types.Value{name, state, size, lag, fault})
	}
	return rows
}

// visibleLedgers returns those of the logins whose statements pg_stat_activity would show the role.
func (s *session) visibleLedgers() map[string]*ledger {
	s.gateway.mu.Lock()
	ledgers := maps.Clone(s.gateway.ledgers)
	s.gateway.mu.Unlock()
	maps.DeleteFunc(ledgers, func(login string, _ *ledger) bool {
		return login == "" || (login != s.facts.Role && !s.facts.ReadsStatistics)
	})
	return ledgers
}

func (s *session) statementCounts() (rows [][]types.Value) {
	ledgers := s.visibleLedgers()
	for _, login := range slices.Sorted(maps.Keys(ledgers)) {
		shapes := ledgers[login].all()
		slices.SortFunc(shapes, func(a, b *shape) int { return cmp.Compare(a.text, b.text) })
		for _, shape := range shapes {
			if row := shape.row(login); row != nil {
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// row returns that of pgknn.statements, or nil if the shape has not run.
func (s *shape) row(login string) []types.Value {
	runs, last := s.counts()
	if len(runs) == 0 {
		return nil
	}
	var here, upstream int64
	reasons := map[string]int64{}
	for _, r := range runs {
		if r.reason.Cause == policy.MirrorServes {
			here += r.count
			continue
		}
		upstream += r.count
		reasons[r.reason.String()] += r.count
	}
	reasonsText, _ := json.Marshal(reasons)
	reasonsValue, _ := types.JSONB.Parse(string(reasonsText), nil)
	last = cmp.Or(last, policy.Reason{Cause: policy.MirrorServes})
	return []types.Value{
		types.NewStr(login), types.NewStr(s.text), types.NewInt(here), types.NewInt(upstream), types.NewStr(last.String()),
		milliseconds(s.hereTime.Total()), milliseconds(s.upstreamTime.Total()), reasonsValue,
		types.NewInt(s.verified.Load()), types.NewInt(s.mismatches.Load()),
	}
}

func milliseconds(d time.Duration) types.Value {
	return types.NewFloat(float64(d.Microseconds()) / 1000)
}
