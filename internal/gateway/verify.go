package gateway

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/wire"
)

// verifies draws whether a search is to run upstream too.
func (g *Gateway) verifies() bool { return g.config.Verify > 0 && rand.Float64() < g.config.Verify }

// verify runs upstream a search that has just run here into p, and compares the rows. Only a
// statement whose functions have no effect runs here, so running it twice is safe. A difference
// counts only if no write, no clock and no open order can explain it. Then the client gets the upstream's rows.
func (s *session) verify(p *portal, st *statement, v *verdict, b *wire.Bind) (policy.Reason, error) {
	if !s.link.CanTry() {
		return policy.Reason{}, nil
	}
	args := relay.Arguments{Types: st.chosen.description.Params, Values: b.Params, Formats: b.ParamFormats}
	theirs, err := s.link.TryFetch(st.text, args, b.ResultFormats)
	if err != nil {
		return policy.Reason{}, unlessRecovered(err)
	}
	ours := rowsOf(p)
	if sameRows(ours, theirs) {
		st.shape.verified.Add(1)
		return policy.Reason{}, nil
	}
	if st.chosen.needs.Depends&function.OnClock != 0 || s.hasOtherAnswers(st, v, b, ours) {
		return policy.Reason{}, nil
	}
	if unchanged, err := s.unchangedSince(st, v.version); !unchanged {
		return policy.Reason{}, unlessRecovered(err)
	}
	st.shape.verified.Add(1)
	st.shape.mismatches.Add(1)
	s.gateway.totals.mismatches.Add(1)
	s.gateway.config.Log.Error("the upstream gave other rows than the mirror",
		"statement", st.shape.text, "user", s.user, "rows_here", len(ours), "rows_upstream", len(theirs))
	return policy.Reason{Cause: policy.Mismatch}, nil
}

// unlessRecovered drops an error that need not reach the client.
func unlessRecovered(err error) error {
	if errors.Is(err, relay.ErrRecovered) {
		return nil
	}
	return err
}

func rowsOf(p *portal) (rows []relay.Row) {
	unread := *p
	for m := unread.next(); m != nil; m = unread.next() {
		rows = append(rows, relay.RowOf(m))
	}
	return rows
}

// sameRows compares in any order, as rows that sort equal have none. It sorts its arguments.
func sameRows(a, b []relay.Row) bool {
	compare := func(x, y relay.Row) int { return bytes.Compare(x, y) }
	slices.SortFunc(a, compare)
	slices.SortFunc(b, compare)
	return slices.CompareFunc(a, b, compare) == 0
}

// unchangedSince reports whether the upstream still has a statement's tables, and the session its Facts, as at a version.
func (s *session) unchangedSince(st *statement, then mirror.Version) (bool, error) {
	q, facts := s.gateway.questions.about(st.chosen.binding, then.View, s.form()), s.facts
	if err := s.ask(q, false); err != nil {
		return false, err
	}
	now, obstacle := s.gateway.mirror.At(s.inquiries[q].answer.Horizon, st.chosen.tables, mostPatience)
	if obstacle != mirror.NoObstacle || s.facts != facts || definitionsOf(now.View) != definitionsOf(then.View) {
		return false, nil
	}
	wasWritten := func(t *catalog.Relation) bool { return now.Snapshot.Table(t.OID) != then.Snapshot.Table(t.OID) }
	return !slices.ContainsFunc(st.chosen.needs.Tables, wasWritten), nil
}

// hasOtherAnswers reports whether SQL leaves a statement's rows open, as a LIMIT does among
// equal distances. It runs the statement with every open order settled one way, and then the other.
func (s *session) hasOtherAnswers(st *statement, v *verdict, b *wire.Bind, rows []relay.Row) bool {
	for _, descending := range []bool{false, true} {
		variant := *st.chosen.query
		variant.Rel = settleOrders(variant.Rel, descending)
		var p portal
		if s.fill(&p, st, &variant, v.version.Snapshot, b) != nil || !sameRows(rows, rowsOf(&p)) {
			return true
		}
	}
	return false
}

// settleOrders returns r with its rows sorted by all their columns wherever their order can matter.
func settleOrders(r ir.Rel, descending bool) ir.Rel {
	sortByAll := func(input ir.Rel, first []ir.SortKey) ir.Rel {
		keys := slices.Clone(first)
		for _, c := range input.Columns() {
			if c.T.Compare != nil {
				keys = append(keys, ir.SortKey{Column: c, Desc: descending, NullsFirst: descending})
			}
		}
		if len(keys) == 0 {
			return input
		}
		return &ir.Sort{Input: input, Keys: keys}
	}
	settle := func(input *ir.Rel) {
		if !isSorted(*input) {
			*input = sortByAll(*input, nil)
		}
	}
	var m ir.Mapper
	m.Expr = func(e ir.Expr) ir.Expr { return m.Operands(e) }
	m.Rel = func(r ir.Rel) ir.Rel {
		r = m.Parts(r)
		switch r := r.(type) {
		case *ir.Sort:
			return sortByAll(r.Input, r.Keys)
		case *ir.Limit:
			settle(&r.Input)
		case *ir.Distinct:
			settle(&r.Input)
		case *ir.Aggregate:
			settle(&r.Input)
		case *ir.Window:
			settle(&r.Input)
		}
		return r
	}
	return m.Rel(r)
}

// isSorted reports whether r keeps the order of a Sort.
func isSorted(r ir.Rel) bool {
	switch r := r.(type) {
	case *ir.Sort, *ir.Limit, *ir.Distinct: // settleOrders has sorted the input of the last two
		return true
	case *ir.Extend:
		return isSorted(r.Input)
	case *ir.Filter:
		return isSorted(r.Input)
	case *ir.Expand:
		return isSorted(r.Input)
	}
	return false
}
