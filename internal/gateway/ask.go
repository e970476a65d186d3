package gateway

import (
	"bytes"
	"io"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// ownName is that of the statement and the portal by which the gateway uses a
// client's upstream session, so that the client's unnamed ones are left alone.
const ownName = "pgknn gateway"

// answer gathers the upstream's replies. It may be read once the link is drained.
type answer struct {
	// asked marks one that the session waits for, and whose error is not passed on.
	asked bool
	// room is how many more bytes of rows it may hold.
	room int64

	described bool
	params    []uint32
	fields    []pgproto3.FieldDescription // nil if there are to be no rows
	rows      [][]types.Value             // as text
	err       *upstreamError
}

// upstreamError is an error that has already aborted the upstream's transaction.
type upstreamError struct{ pgproto3.ErrorResponse }

func (e *upstreamError) Error() string { return e.Message }

// valueSize is about what a value takes, beyond its bytes.
const valueSize = 48

func (a *answer) add(m message) {
	switch m.kind() {
	case 't':
		var d pgproto3.ParameterDescription
		_ = d.Decode(m.body())
		a.params = d.ParameterOIDs
	case 'T':
		var d pgproto3.RowDescription
		a.described = d.Decode(bytes.Clone(m.body())) == nil
		a.fields = append([]pgproto3.FieldDescription{}, d.Fields...)
	case 'n':
		a.described = true
	case 'D':
		var d pgproto3.DataRow
		_ = d.Decode(m.body())
		if a.room -= int64(len(m) + valueSize*len(d.Values)); a.room < 0 {
			a.rows = nil
			return
		}
		row := make([]types.Value, len(d.Values))
		for i, text := range d.Values {
			if text != nil {
				row[i] = types.NewStr(string(text))
			}
		}
		a.rows = append(a.rows, row)
	case 'E':
		a.err = &upstreamError{}
		_ = a.err.Decode(m.body())
		a.err.Position = 0 // which is in a text that the client has not seen
	}
}

// arguments are a statement's parameters. A type that is 0 is to be inferred.
type arguments struct {
	types   []uint32
	values  [][]byte
	formats []int16
}

// with returns a with one more parameter, in text.
func (a arguments) with(oid uint32, value []byte) arguments {
	formats := make([]int16, len(a.values)+1)
	for i := range a.values {
		if isBinary(a.formats, i) {
			formats[i] = pgproto3.BinaryFormat
		}
	}
	return arguments{append(slices.Clip(a.types), oid), append(slices.Clip(a.values), value), formats}
}

func (a arguments) bind(portal string, resultFormats []int16) *pgproto3.Bind {
	return &pgproto3.Bind{
		DestinationPortal: portal, PreparedStatement: ownName,
		Parameters: a.values, ParameterFormatCodes: a.formats, ResultFormatCodes: resultFormats,
	}
}

func texts(values ...string) (a arguments) {
	for _, v := range values {
		a = a.with(types.Text.OID, []byte(v))
	}
	return a
}

var closeOwnStatement = &pgproto3.Close{ObjectType: 'S', Name: ownName}

// ask sends messages on the drained link, and waits for their replies. It leaves
// a transaction open, even an implicit one, and begins none.
func (s *session) ask(harmless bool, messages ...pgproto3.FrontendMessage) (*answer, error) {
	a := &answer{asked: true, room: s.gateway.config.MaxQueryMemory}
	if !s.link.unsynced {
		messages = append(messages, &pgproto3.Sync{})
	}
	for _, m := range messages {
		s.link.post(m, request{hidden: true, harmless: harmless, answer: a})
	}
	switch usable := s.drain(); {
	case !usable && s.link.isClosed():
		return nil, io.ErrClosedPipe
	case a.err != nil:
		return nil, a.err
	case a.room < 0:
		return nil, pgerr.New(pgerr.OutOfMemory, "out of memory for the rows that a search reads from the upstream").
			WithHint("Mirror the table, narrow it with a WITH query, or raise --max-query-memory.")
	}
	return a, nil
}

// fetch runs a query in the client's upstream session. A harmless one is the gateway's own text.
func (s *session) fetch(text string, args arguments, harmless bool) (*answer, error) {
	closePortal := &pgproto3.Close{ObjectType: 'P', Name: ownName}
	return s.ask(harmless, closePortal, closeOwnStatement, &pgproto3.Parse{Name: ownName, Query: text, ParameterOIDs: args.types},
		args.bind(ownName, nil), &pgproto3.Execute{Portal: ownName}, closePortal, closeOwnStatement)
}

// describeUpstream prepares a statement under ownName, and describes it. It stays there if it is kept.
func (s *session) describeUpstream(text string, paramTypes []uint32, keep bool) (*answer, error) {
	messages := []pgproto3.FrontendMessage{
		closeOwnStatement, &pgproto3.Parse{Name: ownName, Query: text, ParameterOIDs: paramTypes}, &pgproto3.Describe{ObjectType: 'S', Name: ownName},
	}
	if !keep {
		messages = append(messages, closeOwnStatement)
	}
	return s.ask(true, messages...)
}

// abortUpstream fails the upstream's transaction, by a syntax error that explains itself in its log.
func (s *session) abortUpstream() {
	_, _ = s.ask(true, &pgproto3.Parse{Name: ownName, Query: "pgknn aborts this transaction, as a statement failed in the gateway"})
}
