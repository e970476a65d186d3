package test

// The scripts in testdata/sql run three times, each on a fresh server or
// database: on PostGIS, on pgknn by the simple protocol, and on pgknn by the
// extended protocol. Every run must print what the script expects.
//
//	go test ./test -run 'TestSQL/^NAME$'           check one script
//	go test ./test -run 'TestSQL/^NAME$' -rewrite  fill in its expectations, from PostGIS only
//
// A case is a directive, its SQL, "----", and the expected output up to a blank line:
//
//	query ordered round=1
//	SELECT name, distance FROM KNN('cities', ST_Point(2.35, 48.85), 1)
//	-- postgis
//	SELECT name, geom <-> 'POINT(2.35 48.85)' AS distance FROM cities ORDER BY 2 LIMIT 1
//	----
//	name | distance
//	Paris | 389.2
//
// Directives:
//
//	exec     Runs statements, each of which ends with ";" at the end of a line. Prints nothing.
//	query    The same, but prints each one's column names and rows, or its command tag.
//	copy     The first line is COPY FROM STDIN and the rest is its data, or it is
//	         COPY TO STDOUT. Prints the data that comes out, and the tag.
//	server   Only as the first case. "demo" gives the tables cities and airports, "counties"
//	         gives counties(fips, name, geom geography), and "data" a data directory:
//	         a new one or, with data=NAME, a copy of testdata/NAME.
//	restart  Closes every connection and restarts pgknn; with "kill", by SIGKILL.
//
// An error prints "error SQLSTATE" and ends its case. PostGIS runs the SQL after a
// line "-- postgis", which may be none, in place of the SQL before it.
//
// Arguments:
//
//	ordered        Keep the order of the rows; otherwise they are sorted.
//	round=N        Round floats, and decimals within other values, to N places.
//	types          Print each column's type after its name.
//	message        Print an error's message too.
//	mentions=(a,b) pgknn's error must hold these words, in any field.
//	params=(a,b)   Bind these untyped text values, or NULL; always the extended protocol.
//	simple         Send the whole text as one Query message, in every run.
//	conn=NAME      Use this connection, opened on first use.
//	derived        The expectation follows from the definition: PostGIS skips the case, and -rewrite keeps it.

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// The three runs of a script.
const (
	onPostGIS  = "postgis"
	bySimple   = "simple"
	byExtended = "extended"
)

func TestSQL(t *testing.T) {
	runs := []string{onPostGIS, bySimple, byExtended}
	if flag.Lookup("rewrite").Value.String() == "true" {
		runs = runs[:1]
	}
	paths, _ := filepath.Glob("testdata/sql/*.txt")
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			for _, run := range runs {
				t.Run(run, func(t *testing.T) {
					s := &script{run: run, conns: map[string]*pgconn.PgConn{}}
					// Failing at the end lets one run report every case that differs.
					defer func() {
						for _, fault := range s.faults {
							t.Error(fault)
						}
					}()
					datadriven.RunTest(t, path, s.check)
				})
			}
		})
	}
}

// script is one run of a script.
type script struct {
	run    string
	url    string
	server *servertest.Server // nil on PostGIS
	conns  map[string]*pgconn.PgConn
	faults []string
}

var arguments = []string{"ordered", "round", "types", "message", "mentions", "params", "simple", "conn", "derived",
	"demo", "counties", "data", "kill"}

func (s *script) check(t *testing.T, d *datadriven.TestData) string {
	for _, arg := range d.CmdArgs {
		if !slices.Contains(arguments, arg.Key) {
			d.Fatalf(t, "unknown argument %q", arg.Key)
		}
	}
	if s.url == "" {
		s.start(t, d)
	} else if d.Cmd == "server" {
		d.Fatalf(t, "server must be the first case")
	}
	if s.run == onPostGIS && d.HasArg("derived") {
		return d.Expected
	}
	got := s.perform(t, d)
	if d.Rewrite {
		return got
	}
	if got, _, _ := strings.Cut(got, remark); got == d.Expected {
		return d.Expected
	}
	s.faults = append(s.faults, fmt.Sprintf("\n%s:\n%s\n-- expected:\n%s-- found:\n%s", d.Pos, d.Input, d.Expected, got))
	return d.Expected
}

// remark starts output that helps a reader and is not compared.
const remark = "\t# "

func (s *script) start(t *testing.T, d *datadriven.TestData) {
	if s.run == onPostGIS {
		if d.HasArg("demo") {
			s.url = postGISWithDemo(t)
		} else {
			s.url = pgtest.PostGIS(t)
		}
		if d.HasArg("counties") {
			loadCountiesIntoPostGIS(t, s.url)
		}
		return
	}
	var args []string
	if d.HasArg("demo") {
		args = append(args, "--demo")
	}
	if d.HasArg("data") {
		dir := t.TempDir()
		if fixture, ok := d.Arg("data"); ok && len(fixture.Vals) > 0 {
			if err := os.CopyFS(dir, os.DirFS(filepath.Join("testdata", fixture.Vals[0]))); err != nil {
				t.Fatal(err)
			}
		}
		args = append(args, "--data", dir)
	}
	if d.HasArg("counties") {
		args = append(args, countiesFile, "--edges=great-circle") // as PostGIS reads them
	}
	s.server = servertest.Start(t, args...)
	s.url = s.server.URL()
}

func (s *script) conn(t *testing.T, name string) *pgconn.PgConn {
	if s.conns[name] == nil {
		s.conns[name] = pgtest.Connect(t, s.url).PgConn()
	}
	return s.conns[name]
}

var oracleLine = regexp.MustCompile(`(?m)^-- postgis$`)

func (s *script) perform(t *testing.T, d *datadriven.TestData) string {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	spellings := oracleLine.Split(d.Input, 2)
	text := spellings[0]
	if s.run == onPostGIS {
		text = spellings[len(spellings)-1]
	}
	text = strings.Trim(text, "\n")
	var name string
	d.MaybeScanArgs(t, "conn", &name)

	var out strings.Builder
	var err error
	switch d.Cmd {
	case "server":
	case "restart":
		err = s.restart(ctx, d.HasArg("kill"))
	case "copy":
		err = runCopy(ctx, s.conn(t, name), text, &out)
	case "exec", "query":
		var results []*pgconn.Result
		results, err = s.send(ctx, s.conn(t, name), d, text)
		for _, result := range results {
			if d.Cmd == "query" && result.Err == nil {
				s.print(t, d, result, &out)
			}
		}
	default:
		d.Fatalf(t, "unknown directive %q", d.Cmd)
	}
	if err != nil {
		out.WriteString(s.describe(t, d, err))
	}
	return out.String()
}

func (s *script) restart(ctx context.Context, kill bool) error {
	if s.server != nil && kill {
		s.server.Kill()
	}
	for _, conn := range s.conns {
		_ = conn.Close(ctx)
	}
	clear(s.conns)
	if s.server == nil {
		return nil
	}
	return s.server.Restart()
}

func runCopy(ctx context.Context, conn *pgconn.PgConn, text string, out *strings.Builder) (err error) {
	statement, data, hasData := strings.Cut(text, "\n")
	if hasData {
		data += "\n"
	}
	var tag pgconn.CommandTag
	if strings.Contains(strings.ToUpper(statement), "TO STDOUT") {
		tag, err = conn.CopyTo(ctx, out, statement)
	} else {
		tag, err = conn.CopyFrom(ctx, strings.NewReader(data), statement)
	}
	if err == nil {
		fmt.Fprintln(out, tag)
	}
	return err
}

// send runs statements up to the first that fails.
func (s *script) send(ctx context.Context, conn *pgconn.PgConn, d *datadriven.TestData, text string) ([]*pgconn.Result, error) {
	statements := strings.Split(text, ";\n")
	if d.HasArg("simple") {
		statements = []string{text}
	}
	arg, bound := d.Arg("params")
	params := make([][]byte, len(arg.Vals))
	for i, v := range arg.Vals {
		if v != "NULL" {
			params[i] = []byte(v)
		}
	}
	var results []*pgconn.Result
	for _, statement := range statements {
		if statement == "" {
			continue
		}
		if bound || (s.run == byExtended && !d.HasArg("simple")) {
			result := read(conn.ExecParams(ctx, statement, params, nil, nil, nil))
			results = append(results, result)
			if result.Err != nil {
				return results, result.Err
			}
			continue
		}
		reader := conn.Exec(ctx, statement)
		for reader.NextResult() {
			results = append(results, read(reader.ResultReader()))
		}
		if err := reader.Close(); err != nil {
			return results, err
		}
	}
	return results, nil
}

// read keeps the columns of a result with no rows, which ResultReader.Read drops.
func read(r *pgconn.ResultReader) *pgconn.Result {
	fields := slices.Clone(r.FieldDescriptions())
	result := r.Read()
	result.FieldDescriptions = fields
	return result
}

func (s *script) describe(t *testing.T, d *datadriven.TestData, err error) string {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		d.Fatalf(t, "%s\n%v", d.Input, err)
	}
	fields := strings.Join([]string{e.Message, e.Detail, e.Hint, e.Where}, "; ")
	words, _ := d.Arg("mentions")
	for _, word := range words.Vals {
		if s.run != onPostGIS && !strings.Contains(fields, word) {
			s.faults = append(s.faults, fmt.Sprintf("%s: the error does not mention %q: %s", d.Pos, word, fields))
		}
	}
	switch {
	case d.HasArg("message"):
		return "error " + e.Code + ": " + e.Message + "\n"
	case d.Rewrite:
		t.Logf("%s: %v", d.Pos, e)
		return "error " + e.Code + "\n"
	}
	return "error " + e.Code + "\n" + remark + fields
}

func (s *script) print(t *testing.T, d *datadriven.TestData, result *pgconn.Result, out *strings.Builder) {
	if len(result.FieldDescriptions) == 0 {
		fmt.Fprintln(out, cmp.Or(result.CommandTag.String(), "(empty)"))
		return
	}
	cells := make([]string, len(result.FieldDescriptions))
	for i, field := range result.FieldDescriptions {
		cells[i] = field.Name
		if d.HasArg("types") {
			cells[i] += " " + s.typeName(t, field.DataTypeOID)
		}
	}
	lines := []string{strings.Join(cells, " | ")}
	places := -1
	d.MaybeScanArgs(t, "round", &places)
	for _, row := range result.Rows {
		for i, value := range row {
			cells[i] = formatCell(value, result.FieldDescriptions[i].DataTypeOID, places)
		}
		lines = append(lines, strings.Join(cells, " | "))
	}
	if !d.HasArg("ordered") {
		slices.Sort(lines[1:])
	}
	fmt.Fprintln(out, strings.Join(lines, "\n"))
}

var builtInTypes = pgtype.NewMap()

// typeName asks the server for the types of extensions, whose OIDs vary.
func (s *script) typeName(t *testing.T, oid uint32) string {
	if known, ok := builtInTypes.TypeForOID(oid); ok {
		return known.Name
	}
	results, err := s.conn(t, "type names").Exec(t.Context(), fmt.Sprint("SELECT typname FROM pg_type WHERE oid = ", oid)).ReadAll()
	if err != nil || len(results[0].Rows) != 1 {
		t.Fatalf("no type has OID %d: %v", oid, err)
	}
	return string(results[0].Rows[0][0])
}

var decimal = regexp.MustCompile(`-?\d+(\.\d+)?e[-+]\d+|-?\d+\.\d+`)

func formatCell(value []byte, oid uint32, places int) string {
	text := string(value)
	switch {
	case value == nil:
		return "NULL"
	case strings.TrimSpace(text) == "":
		return strconv.Quote(text)
	case places >= 0 && oid != pgtype.UUIDOID:
		// Zeros are trimmed so that 5 and 4.9999999 print alike.
		text = decimal.ReplaceAllStringFunc(text, func(number string) string {
			f, _ := strconv.ParseFloat(number, 64)
			if f, _ = strconv.ParseFloat(strconv.FormatFloat(f, 'f', places, 64), 64); f == 0 {
				return "0"
			}
			return strconv.FormatFloat(f, 'f', -1, 64)
		})
	}
	return strings.ReplaceAll(text, "\n", `\n`)
}
