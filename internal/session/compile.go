package session

import (
	"slices"
	"time"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// compiled is a bound statement with its plans. Sessions share it.
type compiled struct {
	engine.Binding
	heading *engine.Heading // of a query
}

// prepared is one session's hold on a statement. It is compiled again when the
// catalog or the search path changes.
type prepared struct {
	*compiled        // nil if the text has no statement
	text      string // in which errors are placed
	// parsed is set for one of several statements in text, which are not cached.
	parsed *sql.Parsed
	lifted []types.Value // text's literals, which follow the client's parameters
	// described is set once a client may rely on the result's columns.
	described bool
	created   time.Time
	command   string // the PREPARE that made it, if one did
}

// parse splits a text into statements. The texts that are not queries, such as
// BEGIN and FETCH, repeat exactly, and are kept as they are.
func (s *Session) parse(text string, keep bool) ([]*sql.Parsed, error) {
	if keep = keep && len(text) <= engine.MaxCachedText; keep {
		if statements, ok := s.engine.texts.Get([]byte(text)); ok {
			return statements, nil
		}
	}
	statements, err := engine.Parse(s.engine.Memory(), text)
	if err == nil && keep {
		s.engine.texts.Put(text, statements, engine.Footprint(text))
	}
	return statements, err
}

// compile binds p.text against env.Catalog, or finds that done. If the text has
// several statements, it returns them and binds none.
func (s *Session) compile(p *prepared, declared []*types.Type, infer bool) (several []*sql.Parsed, err error) {
	defer func() {
		if err != nil {
			err = inCharacters(err, p.text)
		}
	}()
	scope, signature := s.scope(), engine.Signature{Declared: declared, Infer: infer}
	cacheable := p.parsed == nil && len(p.text) <= engine.MaxCachedText && s.txn.state != failed && s.shape.Scan(p.text)
	if cacheable {
		c, err := s.engine.bindings.Find(&s.shape, scope, signature, &s.env.Format, &p.lifted)
		if err != nil {
			return nil, err
		}
		if c != nil {
			p.compiled = c
			s.cacheHits++
			return nil, nil
		}
	}

	parsed := p.parsed
	if parsed == nil {
		statements, err := s.parse(p.text, !cacheable)
		if err != nil || len(statements) != 1 {
			return statements, err
		}
		parsed = statements[0]
	}
	if s.txn.state == failed && !parsed.EndsTransaction() {
		return nil, errFailedTransaction
	}
	bound, err := parsed.Bind(sql.Options{
		Env: &s.env, PostGIS: scope.PostGIS, Params: declared, InferParams: infer, Lift: cacheable,
		Prepared: s.preparedParams,
	})
	if err != nil {
		return nil, err
	}
	signature.Declared = slices.Clone(declared)
	c := &compiled{Binding: engine.Binding{Bound: bound, Scope: scope, Signature: signature}}
	if q, ok := bound.Statement.(*ir.Query); ok {
		c.heading = engine.QueryHeading(q)
		s.cacheMisses++
		if cacheable && bound.Reusable {
			s.engine.bindings.Keep(&s.shape, p.text, c)
		}
	}
	p.compiled, p.lifted = c, append(p.lifted[:0], bound.Lifted...)
	return nil, nil
}

func (s *Session) scope() engine.Scope {
	return engine.Scope{Catalog: s.env.Catalog, Path: s.settings.current.pathKey, PostGIS: s.settings.current.postGIS}
}

// refresh compiles p again if env.Catalog or the search path has changed.
func (s *Session) refresh(p *prepared) error {
	if p.compiled == nil || p.Scope == s.scope() {
		return nil
	}
	next := *p
	next.compiled, next.lifted = nil, nil
	if _, err := s.compile(&next, p.Params, p.Signature.Infer); err != nil {
		return err
	}
	if p.described && !p.heading.Equal(next.heading) {
		// Drivers know this message, and prepare the statement again.
		return pgerr.New(pgerr.FeatureNotSupported, "cached plan must not change result type")
	}
	*p = next
	return nil
}

// inCharacters turns an error's position from bytes of text to characters.
func inCharacters(err error, text string) error {
	e := *pgerr.From(err)
	if e.Position > 0 {
		e.Position = utf8.RuneCountInString(text[:min(e.Position-1, len(text))]) + 1
	}
	return &e
}
