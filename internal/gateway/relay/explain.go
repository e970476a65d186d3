package relay

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/wire"
)

// The result of EXPLAIN says where the statement runs: on its last line, which
// leaves the first to programs that read costs, or as a key of the JSON form.

// WithRoute returns the lines of an EXPLAIN, with where it runs.
func WithRoute(lines []string, isJSON bool, route string) []string {
	if !isJSON {
		return append(lines, "Runs: "+route)
	}
	quoted, _ := json.Marshal(route)
	return []string{strings.Replace(lines[0], "{", "{\n    \"Runs\": "+string(quoted)+",", 1)}
}

// annotate appends a reply to an EXPLAIN that ran upstream. It clears the route
// once that is said, or if the plan is in XML or YAML.
func annotate(out []byte, m wire.Message, route *string) []byte {
	if m.Kind() == 'C' {
		out = appendTextRow(out, WithRoute(nil, false, *route)[0])
	}
	if m.Kind() != 'D' || len(RowOf(m)) == 0 {
		return append(out, m...)
	}
	switch plan, _ := RowOf(m).Cut(); {
	case bytes.HasPrefix(plan, []byte("[\n")):
		m = appendTextRow(nil, WithRoute([]string{string(plan)}, true, *route)[0])
		*route = ""
	case bytes.HasPrefix(plan, []byte("<explain")), bytes.HasPrefix(plan, []byte("- Plan:")):
		*route = ""
	}
	return append(out, m...)
}

func appendTextRow(buf []byte, text string) []byte {
	return encode(buf, &pgproto3.DataRow{Values: [][]byte{[]byte(text)}})
}
