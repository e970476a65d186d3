package session

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// noCount is the row count of a tag that has none.
const noCount = -1

// output is where results go: to a client, or into Results.
type output interface {
	describe(h *heading, formats wire.Formats)
	rows(h *heading, formats wire.Formats, cols [][]types.Value, from, to int) error
	Complete(tag string, rows int64)
	Empty()
	Notice(severity string, e *pgerr.Error)
}

// heading describes the columns of a result. It is nil for a statement that returns no rows.
type heading struct {
	fields []wire.Field
	types  []*types.Type
}

func (h *heading) add(f ir.Field, t *types.Type) {
	h.fields = append(h.fields, wire.Field{Name: f.Name, Table: f.Table, Number: f.Number, Type: t.OID, Len: t.Len, Mod: f.Mod})
	h.types = append(h.types, t)
}

func queryHeading(q *ir.Query) *heading {
	if q.Fields == nil && q.Command != "SELECT" {
		return nil
	}
	h := &heading{fields: []wire.Field{}}
	for i, f := range q.Fields {
		h.add(f, q.Cols[i].T)
	}
	return h
}

func uniformHeading(t *types.Type, names ...string) *heading {
	h := &heading{}
	for _, name := range names {
		h.add(ir.Field{Name: name, Mod: types.NoMod}, t)
	}
	return h
}

func (h *heading) equal(other *heading) bool {
	if h == nil || other == nil {
		return h == other
	}
	return slices.EqualFunc(h.fields, other.fields, func(a, b wire.Field) bool {
		return a.Name == b.Name && a.Type == b.Type && a.Mod == b.Mod
	})
}

func (h *heading) columns() []catalog.Column {
	columns := make([]catalog.Column, len(h.fields))
	for i, f := range h.fields {
		columns[i] = catalog.Column{Name: f.Name, Type: h.types[i], Mod: f.Mod}
	}
	return columns
}

// clientOutput encodes results straight into a connection's buffer.
type clientOutput struct {
	*wire.Conn
	format *types.Format
}

func (o clientOutput) describe(h *heading, formats wire.Formats) {
	if h == nil {
		o.DescribeRows(nil, nil)
	} else {
		o.DescribeRows(h.fields, formats)
	}
}

func (o clientOutput) rows(h *heading, formats wire.Formats, cols [][]types.Value, from, to int) error {
	for i := from; i < to; i++ {
		row := o.BeginRow(len(h.types))
		for j, t := range h.types {
			v := cols[j][i]
			if v.IsNull() {
				row = wire.AppendNull(row)
				continue
			}
			row = wire.BeginValue(row)
			start := len(row)
			if formats.Binary(j) {
				row = t.AppendBinary(row, v)
			} else {
				row = t.AppendText(row, v, o.format)
			}
			wire.EndValue(row, start)
		}
		if err := o.EndRow(row); err != nil {
			return err
		}
	}
	return nil
}

// maxQueuedNotices bounds what a statement that remarks on every row can pile up.
const maxQueuedNotices = 4096

// noticeQueue holds notices until the session can send them. A function may
// raise one on any goroutine, or while a row is half written.
type noticeQueue struct {
	waiting  atomic.Bool
	mu       sync.Mutex // guards messages
	messages []string
}

func (q *noticeQueue) add(message string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.messages) < maxQueuedNotices {
		q.messages = append(q.messages, message)
	}
	q.waiting.Store(true)
}

func (s *Session) sendNotices() {
	q := &s.notices
	if !q.waiting.Load() {
		return
	}
	q.mu.Lock()
	messages := q.messages
	q.messages = nil
	q.waiting.Store(false)
	q.mu.Unlock()
	if s.wants("notice") {
		for _, message := range messages {
			s.out.Notice("NOTICE", &pgerr.Error{Code: pgerr.SuccessfulCompletion, Message: message})
		}
	}
}

func (s *Session) warn(e *pgerr.Error) {
	if s.wants("warning") {
		s.out.Notice("WARNING", e)
	}
}

func (s *Session) wants(level string) bool {
	return s.settings.current.minMessages <= slices.Index(messageLevels, level)
}
