package gateway

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/types"
)

// The result of EXPLAIN says where the statement runs: on its last line, which
// leaves the first to programs that read costs, or as a key of the JSON form.

func (v verdict) String() string {
	if v.here {
		return "here (" + v.reason + ")"
	}
	return "upstream (" + v.reason + ")"
}

func routeLine(note string) string { return "Runs: " + note }

func withRouteKey(plan, note string) string {
	quoted, _ := json.Marshal(note)
	return strings.Replace(plan, "{", "{\n    \"Runs\": "+string(quoted)+",", 1)
}

// explained returns the result of an EXPLAIN that ran here.
func explained(lines []string, isJSON bool) *exec.Batch {
	if note := (verdict{here: true, reason: mirrorIsCurrent}).String(); isJSON {
		lines[0] = withRouteKey(lines[0], note)
	} else {
		lines = append(lines, routeLine(note))
	}
	column := make([]types.Value, len(lines))
	for i, line := range lines {
		column[i] = types.NewStr(line)
	}
	return &exec.Batch{Len: len(lines), Cols: [][]types.Value{column}}
}

// annotate appends a reply to an EXPLAIN that ran upstream. It clears the note
// once that is said, or if the plan is in XML or YAML.
func annotate(out []byte, m message, note *string) []byte {
	var row pgproto3.DataRow
	switch {
	case m.kind() == 'C':
		out = textRow(out, routeLine(*note))
	case m.kind() != 'D' || row.Decode(m.body()) != nil || len(row.Values) != 1:
	case bytes.HasPrefix(row.Values[0], []byte("[\n")):
		out, m = textRow(out, withRouteKey(string(row.Values[0]), *note)), nil
		fallthrough
	case bytes.HasPrefix(row.Values[0], []byte("<explain")), bytes.HasPrefix(row.Values[0], []byte("- Plan:")):
		*note = ""
	}
	return append(out, m...)
}
