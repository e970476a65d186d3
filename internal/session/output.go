package session

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// noCount is the row count of a tag that has none.
const noCount = -1

// output is where results go: to a client, or into Results.
type output interface {
	describe(h *engine.Heading, formats wire.Formats)
	rows(h *engine.Heading, formats wire.Formats, cols [][]types.Value, from, to int) error
	Complete(tag string, rows int64)
	Empty()
	Notice(severity string, e *pgerr.Error)
}

func columnsOf(h *engine.Heading) []catalog.Column {
	columns := make([]catalog.Column, len(h.Fields))
	for i, f := range h.Fields {
		columns[i] = catalog.Column{Name: f.Name, Type: h.Types[i], Mod: f.Mod}
	}
	return columns
}

// clientOutput encodes results straight into a connection's buffer.
type clientOutput struct {
	*wire.Conn
	format *types.Format
}

func (o clientOutput) describe(h *engine.Heading, formats wire.Formats) {
	if h == nil {
		o.DescribeRows(nil, nil)
	} else {
		o.DescribeRows(h.Fields, formats)
	}
}

func (o clientOutput) rows(h *engine.Heading, formats wire.Formats, cols [][]types.Value, from, to int) error {
	for i := from; i < to; i++ {
		row, err := h.AppendValues(o.BeginRow(len(h.Types)), cols, i, formats, o.format)
		if err != nil {
			return err
		}
		if err := o.EndRow(row); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) sendNotices() {
	messages := s.worker.TakeNotices()
	if len(messages) > 0 && s.wants("notice") {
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
