package mirror

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/storage"
)

// Transactions that follow each other closely are gathered into one commit, for
// at least gathering and at most maxBatch.
const gathering, maxBatch = time.Millisecond, 10 * time.Millisecond

// applier stores the stream's changes. It commits only between the upstream's
// transactions, so readers see each of them whole or not at all.
type applier struct {
	*generation
	copies []*tableCopy
	// sources has an entry for each table that the stream has described. It is nil
	// for one that is not copied.
	sources map[uint32]*source
	writing bool // store has a transaction
}

// source is a table or a partition, as the stream sends its rows.
type source struct {
	*tableCopy
	positions []int // of each column of a tuple, in the copy
}

func newApplier(g *generation) *applier {
	a := &applier{generation: g, sources: map[uint32]*source{}}
	for i, t := range g.tables {
		if t.State == Streaming {
			a.copies = append(a.copies, newTableCopy(g, g.defs[i], t.Local))
		}
	}
	return a
}

func (a *applier) run(ctx context.Context, s *stream, p *progress) error {
	var received pglogrepl.LSN
	var inTransaction bool
	for committed := time.Now(); ; {
		change, position, err := s.receive()
		if err != nil {
			return err
		}
		switch change := change.(type) {
		case nil:
			if !inTransaction {
				received = max(received, position)
			}
		case *pglogrepl.BeginMessage:
			inTransaction = true
		case *pglogrepl.CommitMessage:
			inTransaction, received = false, max(received, change.TransactionEndLSN)
		default:
			if err := a.apply(ctx, change); err != nil {
				return err
			}
		}
		if !inTransaction && (s.idle() || time.Since(committed) > maxBatch) {
			wrote := a.writing
			if err := a.commit(ctx); err != nil {
				return err
			}
			p.advance(received)
			// In a steady stream, a pause lets the next transactions share one read and one commit.
			if wrote && s.idle() && time.Since(committed) < gathering {
				time.Sleep(gathering)
			}
			committed = time.Now()
		}
	}
}

func (a *applier) commit(ctx context.Context) error {
	if !a.writing {
		return nil
	}
	for _, c := range a.copies {
		if err := c.finish(ctx); err != nil {
			return err
		}
	}
	a.writing = false
	return a.store.Commit()
}

func (a *applier) apply(ctx context.Context, change pglogrepl.Message) error {
	if !a.writing {
		if _, err := a.store.Statement(ctx, storage.Writes); err != nil {
			return err
		}
		a.writing = true
	}
	switch change := change.(type) {
	case *pglogrepl.RelationMessage:
		return a.describe(ctx, change)
	case *pglogrepl.InsertMessage:
		return a.sources[change.RelationID].change(nil, change.Tuple)
	case *pglogrepl.UpdateMessage:
		old := change.OldTuple
		if old == nil { // the key has not changed
			old = change.NewTuple
		}
		return a.sources[change.RelationID].change(old, change.NewTuple)
	case *pglogrepl.DeleteMessage:
		return a.sources[change.RelationID].change(change.OldTuple, nil)
	case *pglogrepl.TruncateMessage:
		return a.truncate(change.RelationIDs)
	}
	return nil
}

// describe takes the description that precedes a table's first change, and its
// first after anything has touched its definition. The rows that follow must not
// be mixed with older ones that the change has made wrong.
func (a *applier) describe(ctx context.Context, relation *pglogrepl.RelationMessage) error {
	if err := a.unchanged(ctx); err != nil {
		return err
	}
	for _, c := range a.copies {
		if !c.def.hasPart(relation.RelationID) {
			continue
		}
		s := &source{tableCopy: c}
		for _, column := range relation.Columns {
			s.positions = append(s.positions, c.rel.ColumnNamed(column.Name))
		}
		for at, column := range c.def.Columns {
			if (column.Generated == "" && !slices.Contains(s.positions, at)) || slices.Contains(s.positions, -1) {
				return errChanged
			}
		}
		a.sources[relation.RelationID] = s
	}
	return nil
}

func (a *applier) truncate(oids []uint32) error {
	for _, c := range a.copies {
		emptied := 0
		for _, p := range c.def.Parts {
			if slices.Contains(oids, p.OID) {
				emptied++
			}
		}
		switch emptied {
		case 0:
		case len(c.def.Parts):
			c.writer, c.incomplete, c.twins = nil, nil, nil
			if err := a.store.Truncate(c.rel.OID); err != nil {
				return err
			}
		default:
			return errChanged // the copy does not know which partition a row is in
		}
	}
	return nil
}
