package geo

import "context"

// A watch lets a long computation be cancelled. Once it has stopped, each loop that
// asks it ends early, so the result means nothing, and Shape.Err says why.
type watch struct {
	ctx context.Context // or nil
}

func (w *watch) stopped() bool { return w.ctx != nil && w.ctx.Err() != nil }

// Watch makes all work on s end soon after ctx does. Whoever calls it must ask Err
// before trusting a result.
func (s *Shape) Watch(ctx context.Context) { s.ctx, s.flat.ctx, s.round.ctx = ctx, ctx, ctx }

// Err returns why the last result that involved s is not valid, or nil if it is.
func (s *Shape) Err() error {
	if s.stopped() {
		return s.ctx.Err()
	}
	return s.round.err
}
