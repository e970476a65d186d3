package session

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/internal/watch"
	"github.com/pgknn/pgknn/sql"
)

// watchRunner runs watched queries apart from their session, which may be busy.
type watchRunner struct {
	*watch.Runner
	engine *Engine
	env    function.Env
	worker *engine.Worker
}

func (e *Engine) newWatchRunner(ctx context.Context) *watchRunner {
	r := &watchRunner{engine: e}
	r.worker = engine.NewWorker(ctx, &r.env)
	r.env.Memory.Limit, r.env.Format.Names = e.config.MaxQueryMemory, function.NewNames(&r.env)
	r.Runner = watch.NewRunner(&r.env, r.worker)
	return r
}

// watchBinding is a watched query's binding. The queries that differ only in their literals share it.
type watchBinding struct {
	engine.Binding
	statement *watch.Statement
}

// watchedQuery is a watch.Query. It keeps the settings under which it was made. It is also the
// session that its query sees, which calls nothing that would need the embedded methods.
type watchedQuery struct {
	function.Session
	runner         *watchRunner
	text           string
	arguments      [][]byte
	user, database string
	settings       *settings
	created        time.Time

	binding *watchBinding
	params  []types.Value
}

func (s *Session) newWatchedQuery(text string, arguments [][]byte, runner *watchRunner) *watchedQuery {
	return &watchedQuery{
		runner: runner, text: strings.Clone(text), arguments: arguments,
		user: s.user, database: s.database, settings: s.settings.current, created: s.env.Format.Now,
	}
}

func (q *watchedQuery) User() string         { return q.user }
func (q *watchedQuery) Database() string     { return q.database }
func (q *watchedQuery) SearchPath() []string { return q.settings.searchPath }

// try runs the query on its session's own snapshot.
func (q *watchedQuery) try(snap *storage.Snapshot) error {
	_, err := q.Run(snap)
	if errors.Is(err, watch.ErrLater) {
		return context.Canceled
	}
	return watch.InQuery(err)
}

func (q *watchedQuery) Run(snap *storage.Snapshot) (watch.Result, error) {
	r, settings := q.runner, q.settings
	r.env.Session, r.worker.Strategy = q, settings.strategy
	r.env.Format.Location, r.env.Format.ExtraFloatDigits = settings.location, settings.extraFloatDigits
	r.env.Format.Now = q.created
	if q.binding == nil || q.binding.Scope.Catalog != snap.Catalog() {
		if err := q.bind(snap.Catalog()); err != nil {
			return watch.Result{}, err
		}
	}
	return r.Run(q.binding.statement, snap, q.params, settings.statementTimeout)
}

// inferred is the signature of a watched query.
var inferred = engine.Signature{Infer: true}

func (q *watchedQuery) bind(definitions *catalog.Catalog) (err error) {
	env, cache := &q.runner.env, &q.runner.engine.watchBindings
	env.Catalog = definitions
	scope := engine.Scope{Catalog: definitions, Path: q.settings.pathKey, PostGIS: q.settings.postGIS}
	var shape sql.Shape
	var b *watchBinding
	var lifted []types.Value
	cacheable := len(q.text) <= engine.MaxCachedText && shape.Scan(q.text)
	if cacheable {
		if b, err = cache.Find(&shape, scope, inferred, &env.Format, &lifted); err != nil {
			return err
		}
	}
	if b == nil {
		if b, err = q.bindAnew(scope, cacheable); err != nil {
			return err
		}
		lifted = b.Lifted
		if cacheable && b.Reusable {
			cache.Keep(&shape, q.text, b)
		}
	}
	params, err := watch.ReadParams(b.Params, q.arguments, &env.Format)
	q.binding, q.params = b, append(params, lifted...)
	return err
}

func (q *watchedQuery) bindAnew(scope engine.Scope, lift bool) (*watchBinding, error) {
	parsed, err := engine.Parse(q.runner.engine.Memory(), q.text)
	if err != nil || len(parsed) != 1 {
		return nil, cmp.Or[error](err, watch.ErrNotSelect)
	}
	b := &watchBinding{Binding: engine.Binding{Scope: scope, Signature: inferred}}
	b.Bound, err = parsed[0].Bind(sql.Options{
		Env: &q.runner.env, PostGIS: scope.PostGIS, InferParams: true, Lift: lift,
		Prepared: func(string) ([]*types.Type, bool) { return nil, false },
	})
	if err != nil {
		return nil, err
	}
	b.statement, err = watch.NewStatement(&b.Binding, false)
	return b, err
}
