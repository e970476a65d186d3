package gateway

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/watch"
	"github.com/pgknn/pgknn/wire"
)

// longestPostponement is how long a watch waits for the mirror, unless that is loading its tables.
const longestPostponement = time.Minute

// watchedQuery is a watch.Query. Each run is routed as a search is, and so rests on the
// session's present rights, policies and settings. It can run only here.
type watchedQuery struct {
	session   *session
	statement statement
	arguments wire.Bind
	role      string

	// basis is that of its last run, and watchable is its binding as a watch runs it.
	basis     watchBasis
	watchable *watch.Statement
	// tables are the upstream's OIDs for those that it read then.
	tables []uint32
	// postponed is when it first could not run, or zero.
	postponed time.Time
}

// watchBasis is all that a watch's rows depend on, besides those of the tables.
type watchBasis struct {
	binding *binding
	facts   *policy.Facts
}

func (s *session) newWatchedQuery(text string, params [][]byte) *watchedQuery {
	return &watchedQuery{
		session: s, role: s.facts.Role,
		statement: statement{text: strings.Clone(text), prepared: true, watched: true}, arguments: wire.Bind{Params: params},
	}
}

// check runs a new watch's query once, if it can now, so that a fault is the error of the statement that gave it.
func (q *watchedQuery) check() error {
	s, st := q.session, &q.statement
	parsed, err := s.gateway.parse(st.text)
	if err != nil {
		return watch.InQuery(err)
	}
	if len(parsed) != 1 {
		return watch.ErrNotSelect
	}
	if !s.inMirroredDatabase() {
		return errCannotWatch(policy.Reason{Cause: policy.OtherDatabase})
	}
	s.recognize(st)
	st.own, st.search = true, true // so that it is not left to an upstream that would be as fast
	_, err = q.run()
	if _, aborted := errors.AsType[*relay.Error](err); aborted {
		return err
	}
	if errors.Is(err, watch.ErrLater) {
		return s.env.Context.Err()
	}
	return watch.InQuery(err)
}

func (q *watchedQuery) Run(*storage.Snapshot) (watch.Result, error) {
	result, err := q.run()
	if e, ok := errors.AsType[*relay.Error](err); ok && e.State() == pgerr.QueryCanceled {
		return result, watch.ErrLater // the client's cancel has met our question
	} else if ok {
		return result, pgerr.New(e.State(), "%s", e.Message)
	}
	return result, err
}

func (q *watchedQuery) run() (watch.Result, error) {
	s, st := q.session, &q.statement
	v, err := q.route()
	if err != nil {
		return watch.Result{}, err
	}
	if err := q.adopt(); err != nil {
		return watch.Result{}, err
	}
	q.postponed = time.Time{}
	run := policy.Run{Own: true, Text: st.text, ParamTypes: st.chosen.Params, Params: q.arguments.Params}
	s.env.TextSortsByBytes, s.env.Format.Now = st.chosen.needs.TextSortsByBytes(v.version.View), v.clock
	s.readDatesFor(st)
	params, err := watch.ReadParams(st.chosen.Params, q.arguments.Params, &s.env.Format)
	if err != nil {
		return watch.Result{}, err
	}
	if objection := st.chosen.needs.RunDiffers(&run, v.version.View); objection.Exists() {
		return watch.Result{}, errCannotWatch(objection)
	}
	if probe := st.chosen.probe; probe != nil {
		if err := s.run(st, probe, v.version.Snapshot, &q.arguments, func(*exec.Batch) error { return nil }); err != nil {
			return watch.Result{}, q.failure(err)
		}
	}
	s.runningSince.Store(s.arrived.UnixNano())
	defer s.runningSince.Store(0)
	params = append(params, st.chosen.lifted...)
	result, err := s.notifier.runner.Run(q.watchable, v.version.Snapshot, params, s.facts.Timeout)
	if err != nil {
		return result, q.failure(err)
	}
	return result, nil
}

// failure returns what the client may be told of a run's error.
func (q *watchedQuery) failure(err error) error {
	switch {
	case errors.Is(err, watch.ErrLater):
		return err
	case errors.Is(err, function.ErrDiffers):
		return errCannotWatch(policy.Reason{Cause: policy.ValueDiffers})
	case q.statement.chosen.needs.Assumes == nil:
		return err
	}
	switch e := pgerr.From(err); e.Code {
	case pgerr.QueryCanceled, pgerr.OutOfMemory, pgerr.ProgramLimitExceeded:
		return e
	}
	// Under a policy or a view, an error here might quote a row that is hidden.
	return pgerr.New(pgerr.DataException, "the watched query has failed").WithHint("Run it by itself to see the error.")
}

// route returns a verdict of Here, or else watch.ErrLater, or the error that ends the watch.
func (q *watchedQuery) route() (verdict, error) {
	s, st := q.session, &q.statement
	v, err := s.route(st, &q.arguments)
	if _, fromUpstream := errors.AsType[*relay.Error](err); fromUpstream {
		return v, err
	}
	switch {
	case err != nil:
		return v, watch.ErrLater
	case s.facts.Role != q.role:
		return v, pgerr.New(pgerr.InsufficientPrivilege, "the session no longer has the role %q, which made the watch", q.role)
	case v.here():
		return v, nil
	}
	if b := st.chosen.binding; b != nil && b.err == nil {
		if _, err := watch.NewStatement(&b.Binding, true); err != nil {
			return v, err
		}
	}
	return v, q.refusal(v.Reason)
}

// adopt makes the binding that has just been chosen the watch's.
func (q *watchedQuery) adopt() (err error) {
	b := q.statement.chosen.binding
	if q.basis.binding != b {
		if q.watchable, err = watch.NewStatement(&b.Binding, true); err != nil {
			return err
		}
	}
	q.basis, q.tables = watchBasis{b, q.session.facts}, b.tables
	return nil
}

// refusal returns the error for a reason not to run here, which is watch.ErrLater if that may pass.
func (q *watchedQuery) refusal(reason policy.Reason) error {
	loading, failed := q.unmirroredTables()
	switch reason.Cause {
	case policy.NoRight:
		return pgerr.New(pgerr.InsufficientPrivilege, "permission denied for %s", reason.Subject)
	case policy.HiddenTable:
		return pgerr.New(pgerr.UndefinedTable, "%s is gone, or its name now means another relation", reason.Subject)
	case policy.UnknownSQL:
		if err := q.statement.chosen.err; err != nil && q.statement.expansion == nil {
			return err
		}
		if err := q.statement.plain.err; err != nil && pgerr.From(err).Code != pgerr.UndefinedTable {
			return err
		}
		return errCannotWatch(reason)
	case policy.NotMirrored:
		if !loading && !failed {
			return pgerr.New(pgerr.UndefinedTable, "the query reads a relation that does not exist or is not mirrored").
				WithHint("A gateway watches only the tables of --mirror. pgknn.mirrors lists them.")
		}
	case policy.MirrorBehind, policy.MirrorAhead, policy.MirrorLoading, policy.CommitHidden, policy.DefinitionChanged,
		policy.CannotAsk, policy.TransactionWrote, policy.OwnSnapshot:
	default:
		return errCannotWatch(reason)
	}
	if q.postponed.IsZero() || loading {
		q.postponed = time.Now()
	}
	if time.Since(q.postponed) > longestPostponement {
		return pgerr.New(pgerr.ObjectNotInPrerequisiteState, "the watch has not run for a minute, because %s", reason)
	}
	return watch.ErrLater
}

// unmirroredTables reports whether the mirror is loading a table that the watch reads, or will try one again.
// One that has been dropped is neither. A watch that has never run may read any that is loading.
func (q *watchedQuery) unmirroredTables() (loading, failed bool) {
	for _, t := range q.session.gateway.mirror.View().Tables {
		isRead := slices.Contains(q.tables, t.OID)
		loading = loading || (t.State == mirror.Loading && (isRead || q.basis.binding == nil))
		failed = failed || (t.State == mirror.Failed && isRead)
	}
	return loading, failed
}

func errCannotWatch(reason policy.Reason) error {
	return pgerr.New(pgerr.FeatureNotSupported, "the query cannot be watched, because %s", reason).
		WithDetail("A gateway watches only what it can answer from its mirror.")
}

// wakeOutdated wakes the watches whose rights, definitions or settings have changed
// since they ran. It routes one for all that have the same basis.
func (s *session) wakeOutdated(n *notifier) {
	outdated := map[watchBasis]bool{}
	for w := range n.subscriber.Running() {
		q := w.Query.(*watchedQuery)
		if _, known := outdated[q.basis]; !known {
			outdated[q.basis] = q.basis.binding != nil && q.isOutdated()
		}
		if outdated[q.basis] {
			n.subscriber.Wake(w)
		}
	}
}

func (q *watchedQuery) isOutdated() bool {
	_, err := q.route()
	if err != nil {
		return !errors.Is(err, watch.ErrLater)
	}
	q.postponed = time.Time{}
	return q.basis != watchBasis{q.statement.chosen.binding, q.session.facts}
}
