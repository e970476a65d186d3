package render

import (
	"io"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/copyfmt"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// writeCSV writes what COPY does, but for text that a spreadsheet would run.
func writeCSV(w io.Writer, r *Result) error {
	columns := slices.Clone(r.Columns)
	guarded := make([]bool, len(columns))
	for i, c := range r.Columns {
		if r.Raw {
			break
		}
		columns[i].Name = inert(c.Name)
		guarded[i] = mayHoldFormula(c.Type)
		if guarded[i] {
			columns[i].Type = types.Text
		}
	}
	options := ir.CopyOptions{Format: ir.CopyCSV, Delimiter: ',', Quote: '"', Escape: '"'}
	csv, err := copyfmt.NewWriter(columns, options, r.Format)
	if err != nil {
		return err
	}
	line, err := csv.AppendHeader(nil)
	if err != nil {
		return err
	}
	if _, err := w.Write(line); err != nil {
		return err
	}
	batch := make([][]types.Value, len(columns))
	for _, row := range r.Rows {
		for i, v := range row {
			if guarded[i] && !v.IsNull() {
				v = types.NewStr(inert(string(r.Columns[i].Type.AppendText(nil, v, r.Format))))
			}
			batch[i] = append(batch[i][:0], v)
		}
		if line, err = csv.AppendRow(line[:0], batch, 0); err != nil {
			return err
		}
		if _, err := w.Write(line); err != nil {
			return err
		}
	}
	return nil
}

// mayHoldFormula reports whether a user can choose how a value's text starts.
// The minus sign of a number or an interval is harmless.
func mayHoldFormula(t *types.Type) bool {
	return t.Category == types.StringCategory || t.Category == types.UnknownCategory
}

// inert puts an apostrophe before text that a spreadsheet would take for a formula.
func inert(text string) string {
	if text != "" && strings.IndexByte("=+-@\t\r", text[0]) >= 0 {
		return "'" + text
	}
	return text
}
