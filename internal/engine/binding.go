// Package engine turns a statement's text into rows, for a standalone server and
// for a gateway alike. It knows nothing of transactions, portals or an upstream.
//
//	text ──▶ Binding ──▶ Plan ──▶ Runner ──▶ encoded rows
//	         in Bindings, by    kept by its   kept by the
//	         the text's shape   Binding       session's Worker
//
// Bindings and plans are immutable, and all sessions share them. A Worker is one
// session's: it has what a running statement changes.
package engine

import (
	"slices"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
)

const (
	// MaxCachedText is the size of the longest statement whose binding is kept.
	MaxCachedText = 32 << 10
	// maxVariants bounds a shape's bindings. They differ in Scope, or in a literal that shaped the binding.
	maxVariants = 8
	// maxPlans bounds a binding's plans. They differ in strategy, statistics or parameters.
	maxPlans = 4
)

// Scope is all that a binding depends on, besides the text and its parameters.
type Scope struct {
	Catalog *catalog.Catalog
	// Path stands for the search path, and for whatever else of the session resolves names.
	Path string
	// PostGIS is sql.Options.PostGIS.
	PostGIS string
	// StrictPath is sql.Options.StrictPath.
	StrictPath bool
}

// Signature is what a client has said of a statement's parameters.
type Signature struct {
	// Declared has their types, with nil for one that is to be inferred.
	Declared []*types.Type
	// Infer allows parameters beyond those.
	Infer bool
}

// Equal reports whether a text binds alike with either.
func (s Signature) Equal(other Signature) bool {
	return s.Infer == other.Infer && slices.Equal(s.Declared, other.Declared)
}

// Binding is a bound statement with its plans.
type Binding struct {
	// Bound is nil in the record of a statement that could not be bound.
	*sql.Bound
	Scope     Scope
	Signature Signature
	plans     atomic.Pointer[[]*planner.Plan]
}

func (b *Binding) binding() *Binding { return b }

// Bindings is the statement cache. B is the type in which a mode wraps a Binding,
// to keep its own findings with it. Any goroutine may use it.
type Bindings[B interface{ binding() *Binding }] struct {
	shapes Cache[[]B] // by sql.Shape.Key, newest first
}

// Find returns the binding that serves a text of some shape, or the zero B. It
// leaves that text's hidden parameters in lifted. Its errors are those of binding the text.
func (c *Bindings[B]) Find(shape *sql.Shape, scope Scope, signature Signature, f *types.Format, lifted *[]types.Value) (B, error) {
	var none B
	variants, _ := c.shapes.Get(shape.Key)
	for _, variant := range variants {
		b := variant.binding()
		if b.Scope != scope || !b.Signature.Equal(signature) {
			continue
		}
		if b.Bound == nil {
			return variant, nil
		}
		values, ok, err := b.Lift((*lifted)[:0], shape, f)
		if err != nil {
			return none, err
		}
		if ok {
			*lifted = values
			return variant, nil
		}
	}
	return none, nil
}

// Keep adds the binding of a text of some shape.
func (c *Bindings[B]) Keep(shape *sql.Shape, text string, b B) {
	variants, _ := c.shapes.Get(shape.Key)
	variants = newest(b, variants, maxVariants)
	c.shapes.Put(string(shape.Key), variants, len(variants)*Footprint(text))
}

// newest returns first and then as many of rest as make up the limit, in a new slice.
func newest[T any](first T, rest []T, limit int) []T {
	return append([]T{first}, rest[:min(len(rest), limit-1)]...)
}
