package gateway

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// Relations returns pgknn.mirrors and pgknn.statements, for a gateway's storage.
func Relations() []*catalog.Relation {
	text, count := types.Text, types.Int8
	return []*catalog.Relation{
		relation(13901, "mirrors", (*session).mirrors,
			[]string{"table_name", "state", "rows", "lag_bytes", "error"}, text, text, count, count, text),
		relation(13902, "statements", (*session).statementCounts,
			[]string{"role", "statement", "here", "upstream", "reason"}, text, text, count, count, text),
	}
}

func relation(oid uint32, name string, rows func(*session) [][]types.Value, names []string, of ...*types.Type) *catalog.Relation {
	r := &catalog.Relation{OID: oid, Schema: sql.OwnSchema, Name: name, Kind: catalog.Table}
	for i, name := range names {
		r.Columns = append(r.Columns, catalog.Column{Number: int16(i + 1), Name: name, Type: of[i], Mod: types.NoMod})
	}
	r.Rows = func(_ *catalog.Catalog, s catalog.Session) [][]types.Value { return rows(s.(sessionView).s) }
	return r
}

// sessionView is a session as the engine sees it. A statement that calls a
// function of the session goes upstream, so nothing calls the embedded methods.
type sessionView struct {
	function.Session
	s *session
}

func (v sessionView) Database() string     { return v.s.gateway.Database() }
func (v sessionView) SearchPath() []string { return v.s.facts.Path }

// mirrors lists the tables that the role may read some of. Their sizes, and
// errors that may quote a row, are for a role that may read every row.
func (s *session) mirrors() (rows [][]types.Value) {
	snap := s.engine.store.Snapshot()
	for _, t := range s.gateway.mirror.View().Tables {
		may := s.facts.table(t.OID)
		if !s.facts.Superuser && (!may.Usage || !may.AnyColumn) {
			continue
		}
		name := types.QuoteName(t.Name)
		if t.Schema != catalog.PublicSchema {
			name = types.QuoteName(t.Schema) + "." + name
		}
		var size, lag, fault types.Value
		if t.State == mirror.Streaming {
			lag = types.NewInt(s.gateway.mirror.Lag())
			if stored := snap.Table(t.Local.OID); stored != nil && !may.RowSecurity {
				size = types.NewInt(int64(stored.Len()))
			}
		}
		if t.Err != nil && (s.facts.Superuser || (may.Select && !may.RowSecurity)) {
			fault = types.NewStr(t.Err.Error())
		}
		rows = append(rows, []types.Value{types.NewStr(name), types.NewStr(string(t.State)), size, lag, fault})
	}
	return rows
}

// statementCounts lists the statements whose text pg_stat_activity would show the role.
func (s *session) statementCounts() (rows [][]types.Value) {
	s.gateway.mu.Lock()
	ledgers := maps.Clone(s.gateway.ledgers)
	s.gateway.mu.Unlock()
	for _, login := range slices.Sorted(maps.Keys(ledgers)) {
		if login != s.facts.Role && !s.facts.ReadsStatistics {
			continue
		}
		l := ledgers[login]
		l.mu.RLock()
		shapes := append(slices.Collect(maps.Values(l.shapes)), &l.other)
		l.mu.RUnlock()
		slices.SortFunc(shapes, func(a, b *shape) int { return cmp.Compare(a.text, b.text) })
		for _, shape := range shapes {
			here, upstream, reason := shape.here.Load(), shape.upstream.Load(), mirrorIsCurrent
			if last := shape.reason.Load(); last != nil {
				reason = *last
			}
			if here+upstream > 0 {
				rows = append(rows, []types.Value{types.NewStr(login), types.NewStr(shape.text), types.NewInt(here), types.NewInt(upstream), types.NewStr(reason)})
			}
		}
	}
	return rows
}
