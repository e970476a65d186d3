package relay

import (
	"encoding/binary"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgknn/pgknn/wire"
)

// encode appends a message. One that is too large for the protocol is a panic,
// which ends the session.
func encode(buf []byte, m pgproto3.Message) []byte {
	buf, err := m.Encode(buf)
	if err != nil {
		panic(err)
	}
	return buf
}

// Row is the values of a DataRow message, each after its length.
type Row []byte

// RowOf returns the values of a DataRow message.
func RowOf(m wire.Message) Row { return Row(m.Body()[2:]) }

// Cut returns the first value, which is nil for NULL, and the rest of the row.
func (r Row) Cut() (value []byte, rest Row) {
	size, rest := int32(binary.BigEndian.Uint32(r)), r[4:]
	if size < 0 {
		return nil, rest
	}
	return rest[:size:size], rest[size:]
}

// Values returns them all.
func (r Row) Values() (values [][]byte) {
	for len(r) > 0 {
		var value []byte
		value, r = r.Cut()
		values = append(values, value)
	}
	return values
}

// Description is what Describe tells of a statement.
type Description struct {
	Params []uint32
	Fields []wire.Field // nil if there are to be no rows
}

// SameResult reports whether a client that has one list of columns can read the rows of the other.
func SameResult(a, b []wire.Field) bool {
	return slices.EqualFunc(a, b, func(x, y wire.Field) bool { return x.Type == y.Type && x.Name == y.Name })
}

// Arguments are a statement's parameters. A type that is 0 is to be inferred.
type Arguments struct {
	Types   []uint32
	Values  [][]byte
	Formats wire.Formats
}

// With returns a with one more parameter, in text.
func (a Arguments) With(oid uint32, value []byte) Arguments {
	formats := make(wire.Formats, len(a.Values)+1)
	for i := range a.Values {
		formats[i] = a.Formats.Binary(i)
	}
	return Arguments{append(slices.Clip(a.Types), oid), append(slices.Clip(a.Values), value), formats}
}

// Texts returns parameters of type text.
func Texts(values ...string) (a Arguments) {
	for _, v := range values {
		a = a.With(pgtype.TextOID, []byte(v))
	}
	return a
}

// bind returns the message that makes a portal of the gateway's own statement.
func (a Arguments) bind(portal string, resultFormats wire.Formats) *pgproto3.Bind {
	return &pgproto3.Bind{
		DestinationPortal: portal, PreparedStatement: ownName,
		Parameters: a.Values, ParameterFormatCodes: formatCodes(a.Formats), ResultFormatCodes: formatCodes(resultFormats),
	}
}

func formatCodes(formats wire.Formats) []int16 {
	codes := make([]int16, len(formats))
	for i, isBinary := range formats {
		if isBinary {
			codes[i] = pgproto3.BinaryFormat
		}
	}
	return codes
}
