package gateway

import (
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/expand"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
)

const (
	// maxRoles bounds the expansions of one binding.
	maxRoles = 32
	// maxFetches bounds the round trips that read a statement's definitions, and maxValues what they read.
	maxFetches = 32
	maxValues  = 500
	// refusalLife is how long definitions that keep a statement upstream are taken to stay so.
	refusalLife = 5 * time.Second
)

// expansion is what one role's sessions have read of the views, policies, functions and
// rights that a statement meets, and the statement's bindings under those. Sessions share it.
type expansion struct {
	role    string
	values  expand.Values
	fetched time.Time
	// failed says that the role could not read them.
	failed   bool
	bindings engine.Bindings[*binding]
}

// expansions are those of a plain binding, newest first. Any goroutine may use it.
type expansions struct{ list atomic.Pointer[[]*expansion] }

func (xs *expansions) of(role string) *expansion {
	if list := xs.list.Load(); list != nil {
		for _, x := range *list {
			if x.role == role {
				return x
			}
		}
	}
	return nil
}

// put adds one, in place of its role's last. If two do so at once, one is lost and is fetched again.
func (xs *expansions) put(x *expansion) {
	next := []*expansion{x}
	if list := xs.list.Load(); list != nil {
		for _, other := range *list {
			if other.role != x.role && len(next) < maxRoles {
				next = append(next, other)
			}
		}
	}
	xs.list.Store(&next)
}

// mayExpand reports whether a statement's tables may be other than they seem. The
// gateway's views and the cost functions tell of whole tables, which a policy may hide.
func mayExpand(st *statement) bool {
	return !st.class.Qualified && !slices.ContainsFunc(ir.SearchFunctions, func(f *ir.SearchFunction) bool {
		return !f.GivesRows() && slices.Contains(st.class.Functions, f.Name)
	})
}

// unfetched is the expansion of a statement whose definitions have not been read.
var unfetched = &expansion{failed: true}

// expansionFor returns the expansion that a statement needs, given why its plain binding cannot run here, or nil.
func (s *session) expansionFor(st *statement, obstacle policy.Reason) *expansion {
	if x := st.plain.expansions.of(s.facts.Role); x != nil {
		return x
	}
	switch obstacle.Cause {
	case policy.NotMirrored, policy.UnknownSQL, policy.SessionFunction, policy.NoRight, policy.RowSecurity:
		if mayExpand(st) && len(s.gateway.config.Tables) > 0 {
			return unfetched
		}
	}
	return nil
}

// observeExpanded is the rest of observe for a statement that has an expansion.
func (s *session) observeExpanded(st *statement, r *routing, x *expansion) {
	isOld := s.arrived.Sub(x.fetched) > refusalLife
	if x.failed {
		r.statement.Unread = isOld
		return
	}
	if st.expansion != x {
		st.expansion, st.expanded.binding = x, nil
	}
	for s.bind(st, &st.expanded, r.version, x) {
		r.use(s.latest())
	}
	st.chosen = st.expanded
	b := st.expanded.binding
	s.judge(st, r, b)
	isOldRefusal := b.needs.Refusal.Exists() && isOld
	r.statement.Unread = b.wanted != nil || isOldRefusal || r.statement.Difference.Cause == policy.DefinitionChanged
}

// fetchDefinitions reads all that a statement's binding wants, and makes that the expansion of the session's role.
func (s *session) fetchDefinitions(st *statement, r *routing) error {
	x := &expansion{role: s.facts.Role, fetched: time.Now()}
	err := s.fetchInto(x, st, r.version)
	if errors.Is(err, relay.ErrRecovered) {
		st.plain.expansions.put(&expansion{role: x.role, fetched: x.fetched, failed: true})
	}
	if err != nil {
		return err
	}
	st.plain.expansions.put(x)
	r.use(s.latest())
	r.session.Arrived = time.Now() // so that the next answer is no older than these
	return nil
}

func (s *session) fetchInto(x *expansion, st *statement, version mirror.Version) error {
	var wanted []string
	if last := st.plain.expansions.of(x.role); last != nil {
		wanted = slices.Collect(maps.Keys(last.values)) // most of which will be wanted again
	}
	for fetches := 0; ; fetches++ {
		if fetches == maxFetches || len(wanted) > maxValues {
			return relay.ErrRecovered
		}
		values, err := s.fetchValues(wanted)
		if err != nil {
			return err
		}
		x.values, st.expansion, st.expanded.binding = values, x, nil
		s.bind(st, &st.expanded, version, x)
		wanted = st.expanded.wanted
		if wanted == nil {
			return nil
		}
	}
}

func (s *session) fetchValues(expressions []string) (expand.Values, error) {
	values := expand.Values{}
	if len(expressions) == 0 {
		return values, nil
	}
	rows, err := s.link.TryFetch(expand.Query(expressions), relay.Arguments{}, nil)
	if err != nil {
		return nil, err
	}
	for i, value := range rows[0].Values() {
		values[expressions[i]] = string(value)
	}
	return values, nil
}
