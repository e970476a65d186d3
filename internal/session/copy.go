package session

import (
	"cmp"
	"errors"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/copyfmt"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/sql"
)

var errCopyNeedsClient = pgerr.Unsupported("COPY without a client connection")

func (s *Session) copyFrom(stmt *ir.CopyFrom, snap *storage.Snapshot) (int64, error) {
	if s.conn == nil {
		return 0, errCopyNeedsClient
	}
	columns := make([]catalog.Column, len(stmt.Columns))
	for i, position := range stmt.Columns {
		columns[i] = stmt.Table.Columns[position]
	}
	reader, err := copyfmt.NewReader(stmt.Table.Name, columns, stmt.Options, &s.env.Format)
	if err != nil {
		return 0, err
	}
	reader.Start(s.conn.CopyIn(stmt.Options.Format == ir.CopyBinary, len(columns)))
	if stmt.Table.Rows != nil {
		return 0, copyNothing(reader, stmt.Table)
	}
	var defaults compiled // keeps their plan from batch to batch
	whole := make([][]types.Value, len(stmt.Table.Columns))
	count, err := s.fill(stmt.Table.OID, func() ([][]types.Value, int, error) {
		cols, n, err := reader.Next()
		if err != nil || n == 0 {
			return nil, 0, err
		}
		for i, position := range stmt.Columns {
			whole[position] = cols[i]
		}
		if stmt.Defaults != nil {
			filled, err := s.evaluate(&defaults, stmt.Defaults, snap, []types.Value{types.NewInt(int64(n))})
			if err != nil {
				return nil, 0, err
			}
			for i, position := range stmt.Defaulted {
				whole[position] = filled.cols[i]
			}
		}
		return whole, n, nil
	})
	if refused, ok := errors.AsType[*storage.RowError](err); ok {
		return 0, reader.Locate(refused.Err, refused.Row)
	}
	return count, err
}

// copyNothing accepts a COPY to a system relation only if it has no rows.
func copyNothing(reader *copyfmt.Reader, table *catalog.Relation) error {
	_, n, err := reader.Next()
	if err == nil && n > 0 {
		return catalog.ErrSystemRelation(table.Name)
	}
	return err
}

// largeLoad is the number of rows from which a load's statistics are gathered
// at once, beside its commit, and not by the first query.
const largeLoad = 100_000

// fill inserts batches in a table until there is an empty one.
func (s *Session) fill(table uint32, next func() ([][]types.Value, int, error)) (count int64, err error) {
	w, err := s.store.Write(table)
	if err != nil {
		return 0, err
	}
	rel := s.store.Snapshot().Catalog().Relation(table)
	checks, err := sql.BindChecks(rel, &s.env)
	if err != nil {
		return 0, err
	}
	checker := exec.NewChecker(rel, checks, &s.env)
	for {
		cols, n, err := next()
		s.sendNotices()
		if err := cmp.Or(err, s.env.Context.Err()); err != nil {
			return 0, err
		}
		if n == 0 {
			break
		}
		if err := w.Insert(cols, n); err != nil {
			return 0, err
		}
		if err := checker.Check(cols, n); err != nil {
			if refused, ok := errors.AsType[*storage.RowError](err); ok {
				refused.Row += int(count)
			}
			return 0, err
		}
		count += int64(n)
	}
	if err := w.Finish(); err != nil {
		return 0, err
	}
	if t := s.store.Snapshot().Table(table); count >= largeLoad {
		go func() {
			defer pgerr.Recover(new(error)) // the first query will meet the same fault
			planner.GatherTreeStats(t)
		}()
	}
	return count, nil
}

func (s *Session) copyTo(p *portal, stmt *ir.CopyTo, snap *storage.Snapshot) (int64, error) {
	if s.conn == nil {
		return 0, errCopyNeedsClient
	}
	columns, binary := columnsOf(engine.QueryHeading(stmt.Query)), stmt.Options.Format == ir.CopyBinary
	w, err := copyfmt.NewWriter(columns, stmt.Options, &s.env.Format)
	if err != nil {
		return 0, err
	}
	if err := s.open(&p.rows, nil, stmt.Query, snap, p.params, p.statement.Writes); err != nil {
		return 0, err
	}
	send := func(data []byte, err error) error {
		if err != nil {
			return err
		}
		return s.conn.EndRow(data)
	}
	s.conn.BeginCopyOut(binary, len(columns))
	if stmt.Options.Header {
		if err := send(w.AppendHeader(s.conn.BeginCopyData())); err != nil {
			return 0, err
		}
	}
	count, err := s.drain(&p.rows, all, func(cols [][]types.Value, from, to int) (err error) {
		for row := from; row < to && err == nil; row++ {
			err = send(w.AppendRow(s.conn.BeginCopyData(), cols, row))
		}
		return err
	})
	if err == nil && binary {
		err = s.conn.EndRow(w.AppendTrailer(s.conn.BeginCopyData()))
	}
	if err == nil {
		s.conn.EndCopyOut()
	}
	return count, err
}
