package mirror

import (
	"context"
	"time"

	"github.com/pgknn/pgknn/internal/storage"
)

// StartLoaded is Start that waits for the tables, and fails if one does.
func StartLoaded(ctx context.Context, db *storage.DB, config Config) (*Mirror, error) {
	m, err := Start(db, config)
	if err != nil {
		return nil, err
	}
	select {
	case <-m.Loaded():
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	for _, t := range m.View().Tables {
		if err == nil {
			err = t.Err
		}
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Lag returns Status.LagBytes.
func (m *Mirror) Lag() int64 { return m.Status().LagBytes }

// Await returns a View whose AsOf is not before since, or the latest.
func (m *Mirror) Await(since time.Time, patience time.Duration) *View {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	_ = m.await(ctx, func() bool {
		if m.asOf.Before(since) && m.source == fromStream {
			m.checkWanted.send()
			return false
		}
		return true
	})
	return m.View()
}
