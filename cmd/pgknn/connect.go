package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/render"
	"github.com/pgknn/pgknn/internal/types"
)

const connectTimeout = 10 * time.Second

// remote is a session on a running server: pgknn, or PostgreSQL.
type remote struct {
	conn *pgconn.PgConn
	// shapeTypes are PostGIS's types, whose OIDs differ from one database to the next.
	shapeTypes map[uint32]*types.Type
}

// runRemote runs a text as one simple query. An error of the server's is a *pgerr.Error.
func runRemote(url, text string) ([]render.Result, error) {
	r, err := dialRemote(url)
	if err != nil {
		return nil, err
	}
	defer r.conn.Close(context.Background())
	if err := r.findShapeTypes(); err != nil {
		return nil, err
	}
	defer r.cancelOnSignal()()
	results, err := r.query(text)
	if err != nil {
		return nil, err
	}
	format := &types.Format{ExtraFloatDigits: 1}
	format.Location, _ = types.LoadZone(r.conn.ParameterStatus("TimeZone"))
	for i := range results {
		results[i].Format = format
		for c := range results[i].Columns {
			r.parseColumn(&results[i], c)
		}
	}
	return results, nil
}

func dialRemote(url string) (*remote, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("--connect: %w\nhint: it takes a URL such as postgres://user@127.0.0.1:5433/postgres", err)
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { printNotice(n.Message) }
	conn, err := pgconn.ConnectConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	r := &remote{conn: conn}
	if !r.writesISODates() {
		// This keeps the server's order of day and month for input.
		_, err = r.query("SET DateStyle = ISO")
	}
	return r, err
}

func (r *remote) writesISODates() bool {
	return strings.HasPrefix(r.conn.ParameterStatus("DateStyle"), "ISO")
}

func (r *remote) findShapeTypes() error {
	results, err := r.query(`SELECT oid, typname FROM pg_catalog.pg_type
		WHERE typname IN ('geometry', 'geography', '_geometry', '_geography') AND typtype = 'b'`)
	if err != nil {
		return fmt.Errorf("cannot read the server's types: %s", err.Error())
	}
	r.shapeTypes = map[uint32]*types.Type{}
	for _, result := range results {
		for _, row := range result.Rows {
			oid, _ := strconv.ParseUint(row[0].Str(), 10, 32)
			r.shapeTypes[uint32(oid)] = types.ByName(row[1].Str())
		}
	}
	return nil
}

// cancelOnSignal has the first Ctrl-C or SIGTERM cancel the statement, which would
// otherwise run on, and commit, with no client. A second one ends the process.
func (r *remote) cancelOnSignal() (stop func()) {
	interrupted, stopListening := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	stopWaiting := context.AfterFunc(interrupted, func() {
		stopListening()
		_ = r.conn.CancelRequest(context.Background())
	})
	return func() {
		stopWaiting()
		stopListening()
	}
}

// query returns results whose values are still text, and whose columns have the types that parseColumn will try.
func (r *remote) query(text string) ([]render.Result, error) {
	if err := r.send(&pgproto3.Query{String: text}); err != nil {
		return nil, err
	}
	var results []render.Result
	var current render.Result
	var failure error
	for {
		message, err := r.conn.ReceiveMessage(context.Background())
		if err != nil {
			return nil, fmt.Errorf("the connection to the server ended: %w", err)
		}
		switch m := message.(type) {
		case *pgproto3.RowDescription:
			current.Columns = r.columnsOf(m)
		case *pgproto3.DataRow:
			current.Rows = append(current.Rows, textValues(m))
		case *pgproto3.CommandComplete:
			current.Tag = string(m.CommandTag)
			results, current = append(results, current), render.Result{}
		case *pgproto3.CopyInResponse, *pgproto3.CopyOutResponse:
			return nil, errors.New("query cannot COPY from or to the client\nhint: use psql's \\copy, or --format csv")
		case *pgproto3.ErrorResponse:
			failure = &pgerr.Error{
				Code: pgerr.Code(m.Code), Message: m.Message, Detail: m.Detail, Hint: m.Hint,
				Where: m.Where, Position: int(m.Position),
			}
		case *pgproto3.ReadyForQuery:
			return results, failure
		}
	}
}

func (r *remote) send(message pgproto3.FrontendMessage) error {
	r.conn.Frontend().Send(message)
	return r.conn.Frontend().Flush()
}

func (r *remote) columnsOf(description *pgproto3.RowDescription) []catalog.Column {
	const firstUserOID = 16384
	columns := make([]catalog.Column, len(description.Fields))
	for i, field := range description.Fields {
		t := r.shapeTypes[field.DataTypeOID]
		if t == nil && field.DataTypeOID < firstUserOID {
			t = types.ByOID(field.DataTypeOID)
		}
		columns[i] = catalog.Column{Name: string(field.Name), Type: t, Mod: types.NoMod}
	}
	return columns
}

func textValues(row *pgproto3.DataRow) []types.Value {
	values := make([]types.Value, len(row.Values))
	for i, text := range row.Values {
		if text != nil {
			values[i] = types.NewStr(string(text))
		}
	}
	return values
}

// parseColumn gives a column's values their type. They stay as the server wrote them
// if pgknn lacks the type, or cannot read one of them, such as a curve.
func (r *remote) parseColumn(result *render.Result, c int) {
	t := result.Columns[c].Type
	result.Columns[c].Type = types.Text
	if t == nil || (holdsDates(t) && !r.writesISODates()) {
		return
	}
	parsed := make([]types.Value, len(result.Rows))
	for i, row := range result.Rows {
		if row[c].IsNull() {
			continue
		}
		var err error
		if parsed[i], err = t.Parse(row[c].Str(), result.Format); err != nil {
			if t.IsShape() {
				printNotice(fmt.Sprintf("the column %s is shown as text: %v", result.Columns[c].Name, err))
			}
			return
		}
	}
	result.Columns[c].Type = t
	for i, row := range result.Rows {
		row[c] = parsed[i]
	}
}

func holdsDates(t *types.Type) bool {
	if t.Elem != nil {
		t = t.Elem
	}
	return t == types.Date || t == types.Timestamp || t == types.TimestampTZ
}
