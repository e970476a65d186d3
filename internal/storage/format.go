package storage

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// This file and format_catalog.go are the stored form, which docs/storage.md
// describes. Data in it must open in every later release: a change that an older
// release would misread needs a higher formatVersion.
const formatVersion = 1

// The first byte of each kind of key.
const (
	definitionPrefix = 'd'
	chainPrefix      = 'g'
	metaPrefix       = 'm'
	rowsPrefix       = 'r'
	sequencePrefix   = 's'
)

// blockRows is the most rows in a block, which starts at a multiple of it.
const blockRows = 1024

// maxBlockBytes bounds the values in a block, and so the memory to write or read a
// record. Rows that are larger together are stored one by one.
const maxBlockBytes = 1 << 20

var errLargeBlock = errors.New("the rows are too large for one block")

// The last byte of a key of rows. A single row overrides the block that covers it,
// and sorts after it.
const (
	blockKind byte = iota
	rowKind
)

func objectKey(prefix byte, oid uint32) []byte {
	return binary.BigEndian.AppendUint32(append(make([]byte, 0, 10), prefix), oid)
}

func rowsKey(oid uint32, first RowID, kind byte) []byte {
	return append(binary.BigEndian.AppendUint32(objectKey(rowsPrefix, oid), first), kind)
}

// storable reports whether a table may have a column of type t.
func storable(t *types.Type) bool {
	if t.IsArray() {
		return storable(t.Elem) && !isBox(t.Elem)
	}
	return t.Category != types.PseudoCategory && t.Category != types.UnknownCategory
}

// isBox reports whether t is a type whose binary form is its text, which is rounded.
func isBox(t *types.Type) bool { return t == types.Box2D || t == types.Box3D }

// storedAsIs reports whether t's values are stored as they are held, so that
// neither writing nor reading has anything to convert or check.
func storedAsIs(t *types.Type) bool {
	return t.OrdersAsBytes() || isBox(t) || (t.IsShape() && t != types.Point)
}

// rowCodec writes and reads runs of rows, with buffers that it keeps.
type rowCodec struct {
	ids    []RowID
	values []types.Value
	field  []byte
}

// encode appends the n rows from first on:
//
//	n           uvarint
//	live        a bit for each row, lowest first, padded to a byte
//	each column its number (uvarint) and size (uint32), then for each live row
//	            0 for NULL or its length + 1 (uvarint), and the binary form
//
// It fails on a value that decode would refuse, which must not get as far as the disk.
// A panic fails it too, as it runs outside any session.
func (c *rowCodec) encode(dst []byte, t *Table, first RowID, n int) (_ []byte, err error) {
	defer pgerr.Recover(&err)
	dst = binary.AppendUvarint(dst, uint64(n))
	bits := len(dst)
	dst, c.ids = append(dst, make([]byte, (n+7)/8)...), c.ids[:0]
	for i := range n {
		if id := first + RowID(i); t.isLive(id) {
			dst[bits+i/8] |= 1 << (i % 8)
			c.ids = append(c.ids, id)
		}
	}
	if len(c.ids) == 0 {
		return dst, nil
	}
	values := c.buffer(len(c.ids))
	for i, col := range t.rel.Columns {
		dst = append(binary.AppendUvarint(dst, uint64(col.Number)), 0, 0, 0, 0)
		start, asIs := len(dst), storedAsIs(col.Type)
		// Any other value is read back first, as one that cannot be would keep the directory from opening.
		plain := col.Type == types.Int8 || col.Type == types.Int4 || col.Type == types.Float8
		t.Fetch(i, c.ids, values)
		if n > 1 && int64(len(dst))+sizeOf(values...).bytes > maxBlockBytes {
			return nil, errLargeBlock
		}
		for _, v := range values {
			switch {
			case v.IsNull():
				dst = append(dst, 0)
			case asIs:
				dst = append(binary.AppendUvarint(dst, uint64(len(v.Str()))+1), v.Str()...)
			default:
				c.field = col.Type.AppendBinary(c.field[:0], v)
				if !plain {
					if _, err := col.Type.Decode(c.field, nil); err != nil {
						return nil, err
					}
				}
				dst = append(binary.AppendUvarint(dst, uint64(len(c.field))+1), c.field...)
			}
		}
		binary.BigEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	}
	return dst, nil
}

func (c *rowCodec) buffer(n int) []types.Value {
	if c.values == nil {
		c.values = make([]types.Value, blockRows)
	}
	return c.values[:n]
}

var errMalformed = errors.New("a record is malformed")

// decode stores what encode wrote in t, whose columns all belong to e. A column
// that the record lacks was added later and is NULL; one that t lacks was dropped.
func (c *rowCodec) decode(src []byte, e epoch, t *Table, first RowID) error {
	n, size := binary.Uvarint(src)
	if size <= 0 || n > blockRows || uint64(len(src)-size) < (n+7)/8 || first > t.end {
		return errMalformed
	}
	live, src := src[size:][:(n+7)/8], src[size+int(n+7)/8:]
	isLive := func(i int) bool { return live[i/8]>>(i%8)&1 != 0 }
	values := c.buffer(int(n))
	for i := range values {
		id := first + RowID(i)
		t.live += count(isLive(i)) - count(t.isLive(id))
		if !isLive(i) {
			t.kill(e, id)
			for _, col := range t.columns {
				if col.text().isLong(id) {
					col.set(e, id, nullValue)
				}
			}
		}
	}
	t.end = max(t.end, first+RowID(n))
	for len(src) > 0 {
		number, size := binary.Uvarint(src)
		if size <= 0 || len(src) < size+4 || uint64(len(src)-size-4) < uint64(binary.BigEndian.Uint32(src[size:])) {
			return errMalformed
		}
		fields := src[size+4:][:binary.BigEndian.Uint32(src[size:])]
		src = src[size+4+len(fields):]
		if col := t.rel.Position(int16(number)); col >= 0 {
			if err := decodeFields(fields, &t.rel.Columns[col], isLive, values); err != nil {
				return err
			}
			t.columns[col].set(e, first, values)
		}
	}
	return nil
}

func decodeFields(src []byte, col *catalog.Column, isLive func(int) bool, values []types.Value) error {
	var text string // src, for the values that are parts of it
	if storedAsIs(col.Type) {
		text = string(src)
	}
	at := 0
	for i := range values {
		values[i] = types.Null
		if !isLive(i) {
			continue
		}
		length, size := binary.Uvarint(src[at:])
		if at += size; size <= 0 || length > uint64(len(src)-at)+1 {
			return errMalformed
		}
		if length == 0 {
			continue
		}
		end := at + int(length) - 1
		var err error
		if text != "" {
			values[i] = types.NewStr(text[at:end])
		} else if values[i], err = col.Type.Decode(src[at:end], nil); err != nil {
			return fmt.Errorf(`column "%s": %w`, col.Name, err)
		}
		at = end
	}
	return nil
}

// meta is the one record that is written with every group of commits.
type meta struct {
	Group   uint64         `json:"group"` // counts the groups
	NextOID uint32         `json:"next_oid"`
	Schemas []storedSchema `json:"schemas,omitempty"`
	// Garbage is about how many bytes of deleted rows the store still holds.
	Garbage int64 `json:"garbage,omitempty"`
}

type storedSchema struct {
	OID  uint32 `json:"oid"`
	Name string `json:"name"`
}

// marshal encodes one of the records of this package, which cannot fail.
func marshal[T meta | counterState | storedRelation](record T) []byte {
	data, err := json.Marshal(record)
	if err != nil {
		panic(err)
	}
	return data
}
