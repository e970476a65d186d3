package relay

import (
	"bytes"
	"io"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// ownName is that of the statement and the portal by which the gateway uses a
// client's upstream session, so that the client's unnamed ones are left alone.
const ownName = "pgknn gateway"

var (
	closeOwnStatement = &pgproto3.Close{ObjectType: 'S', Name: ownName}
	closeOwnPortal    = &pgproto3.Close{ObjectType: 'P', Name: ownName}
	// Sync is that message.
	Sync = wire.Message(wire.AppendSignal(nil, 'S'))
)

// Answer gathers the upstream's replies. It may be read once the link is drained.
type Answer struct {
	Description
	Described bool
	Rows      []Row

	// awaited marks one that the session waits for. Its error is not passed on.
	awaited bool
	// room is how many more bytes of rows it may hold.
	room int64
	err  *Error
}

// Error is one that has already aborted the upstream's transaction.
type Error struct{ pgproto3.ErrorResponse }

func (e *Error) Error() string { return e.Message }

// Append appends the message that the upstream sent.
func (e *Error) Append(buf []byte) []byte { return encode(buf, &e.ErrorResponse) }

// State returns the SQLSTATE.
func (e *Error) State() pgerr.Code { return pgerr.Code(e.Code) }

func decodeError(m wire.Message) *Error {
	e := &Error{}
	_ = e.Decode(m.Body())
	return e
}

// rowOverhead is about what a row takes once it is decoded, beyond its bytes.
const rowOverhead = 128

func (a *Answer) add(m wire.Message) {
	switch m.Kind() {
	case 't':
		var d pgproto3.ParameterDescription
		_ = d.Decode(m.Body())
		a.Params = d.ParameterOIDs
	case 'T':
		var d pgproto3.RowDescription
		a.Described = d.Decode(m.Body()) == nil
		a.Fields = make([]wire.Field, len(d.Fields))
		for i, f := range d.Fields {
			a.Fields[i] = wire.Field{
				Name: string(f.Name), Table: f.TableOID, Number: int16(f.TableAttributeNumber),
				Type: f.DataTypeOID, Len: f.DataTypeSize, Mod: f.TypeModifier,
			}
		}
	case 'n':
		a.Described = true
	case 'D':
		a.room -= int64(len(m) + rowOverhead)
		if a.room < 0 {
			a.Rows = nil
			return
		}
		a.Rows = append(a.Rows, bytes.Clone(RowOf(m)))
	case 'E':
		a.err = decodeError(m)
		a.err.Position = 0 // which is in a text that the client has not seen
	}
}

// Ask sends messages on the drained link, and waits for their replies. It leaves
// a transaction open, even an implicit one, and begins none.
func (l *Link) Ask(harmless bool, messages ...pgproto3.FrontendMessage) (*Answer, error) {
	return l.ask(harmless, encodeAll(messages...))
}

func encodeAll(messages ...pgproto3.FrontendMessage) []wire.Message {
	encoded := make([]wire.Message, len(messages))
	for i, m := range messages {
		encoded[i] = encode(nil, m)
	}
	return encoded
}

func (l *Link) ask(harmless bool, messages []wire.Message) (*Answer, error) {
	a := &Answer{awaited: true, room: l.AnswerLimit}
	r, wasSynced := Request{Hidden: true, Harmless: harmless, Answer: a}, !l.unsynced
	for _, m := range messages {
		l.Send(m, r)
	}
	if wasSynced {
		l.Send(Sync, r)
	}
	switch usable := l.Drain(); {
	case !usable && l.isClosed():
		return nil, io.ErrClosedPipe
	case a.err != nil:
		return nil, a.err
	case a.room < 0:
		return nil, pgerr.New(pgerr.OutOfMemory, "out of memory for the rows that a search reads from the upstream").
			WithHint("Mirror the table, narrow it with a WITH query, or raise --max-query-memory.")
	}
	return a, nil
}

// Fetch runs a query in the client's upstream session. A harmless one changes nothing there.
func (l *Link) Fetch(text string, args Arguments, formats wire.Formats, harmless bool) ([]Row, error) {
	a, err := l.ask(harmless, queryMessages(text, args, formats))
	if err != nil {
		return nil, err
	}
	return a.Rows, nil
}

func queryMessages(text string, args Arguments, formats wire.Formats) []wire.Message {
	return encodeAll(closeOwnPortal, closeOwnStatement,
		&pgproto3.Parse{Name: ownName, Query: text, ParameterOIDs: args.Types},
		args.bind(ownName, formats), &pgproto3.Execute{Portal: ownName}, closeOwnPortal, closeOwnStatement)
}

// Describe prepares a statement under the gateway's own name, and describes it. If it is kept, BindKept follows.
func (l *Link) Describe(text string, paramTypes []uint32, keep bool) (*Description, error) {
	messages := []pgproto3.FrontendMessage{
		closeOwnStatement,
		&pgproto3.Parse{Name: ownName, Query: text, ParameterOIDs: paramTypes},
		&pgproto3.Describe{ObjectType: 'S', Name: ownName},
	}
	if !keep {
		messages = append(messages, closeOwnStatement)
	}
	a, err := l.Ask(true, messages...)
	if err != nil {
		return nil, err
	}
	return &a.Description, nil
}

// BindKept makes a portal of the statement that Describe kept.
func (l *Link) BindKept(portal string, args Arguments, formats wire.Formats, r Request) {
	l.Post(args.bind(portal, formats), r)
	l.Post(closeOwnStatement, Request{Hidden: true})
}

// BeginImplicit makes what is asked next a part of the client's transaction, which its own Sync ends if it is in no block.
func (l *Link) BeginImplicit() { l.Post(closeOwnPortal, Request{Hidden: true}) }

// Abort fails the upstream's transaction, by a syntax error that explains itself in its log.
func (l *Link) Abort() {
	const text = "pgknn aborts this transaction, as a statement failed in the gateway"
	_, _ = l.Ask(true, &pgproto3.Parse{Name: ownName, Query: text})
}
