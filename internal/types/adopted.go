package types

import (
	"fmt"
	"sync"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Kind says how much is known here of a type of another server.
type Kind uint8

// The kinds. All but the first are adopted: they have that server's OID, and are not registered.
const (
	Registered Kind = iota
	// Opaque holds a value's text form. Its order and its binary form are those of text, so they mean nothing.
	Opaque
	// Enum holds the rank of a label as an Int.
	Enum
	// Citext holds text. Its Compare and AppendKey tell apart what differs in case, as only
	// the other server's locale knows which values are equal. Package function has its equality.
	Citext
)

// EnumCategory is that of enums in pg_type.
const EnumCategory = 'E'

// Identity is what another server calls a type and its array. One that is renamed or moved there is another Type here.
type Identity struct {
	OID, ArrayOID           uint32
	Schema, Name, ArrayName string
}

// adoptedTag is set in the tag of an adopted type, and in no registered type's OID.
const adoptedTag = 1 << 31

// adopted has one Type for each definition that has been met. So pointers compare, what
// is cached by type does not grow each time that tables are loaded, and a record can name its fields' types.
var adopted struct {
	mu           sync.Mutex // guards byDefinition and count
	byDefinition map[string]*Type
	count        uint32
	byTag        sync.Map
}

// adopt returns t, with its array if it has an ArrayOID, or else the earlier type with the same definition.
func adopt(t *Type, id Identity, labels []string) *Type {
	definition := fmt.Sprintf("%d %d %#v %q", t.Kind, t.Len, id, labels)
	adopted.mu.Lock()
	defer adopted.mu.Unlock()
	if earlier := adopted.byDefinition[definition]; earlier != nil {
		return earlier
	}
	t.OID, t.Name, t.SQLName = id.OID, id.Name, id.Name
	if id.ArrayOID != 0 {
		t.Array = arrayOf(t, id.ArrayOID)
		t.Array.Name, t.Array.Kind = id.ArrayName, t.Kind
		if t.Kind == Citext {
			unordered(t.Array)
		}
	}
	for each := t; each != nil; each = each.Array {
		adopted.count++
		each.tag = adoptedTag | adopted.count
		adopted.byTag.Store(each.tag, each)
	}
	if adopted.byDefinition == nil {
		adopted.byDefinition = map[string]*Type{}
	}
	adopted.byDefinition[definition] = t
	return t
}

// byTag returns the type that has a tag.
func byTag(tag uint32) *Type {
	if tag&adoptedTag == 0 {
		return byOID[tag]
	}
	t, _ := adopted.byTag.Load(tag)
	return t.(*Type)
}

// NewOpaque returns a stand-in for a type of another server, whose values can only be passed along.
func NewOpaque(oid uint32, name string, length int16) *Type {
	return adopt(textual(&Type{Kind: Opaque, Category: UserCategory, Len: length}), Identity{OID: oid, Name: name}, nil)
}

// NewCitext returns another server's citext.
func NewCitext(id Identity) *Type {
	return adopt(textual(&Type{Kind: Citext, Category: StringCategory}), id, nil)
}

// NewEnum returns another server's enum, given its labels in their order. The caller must not change them.
func NewEnum(id Identity, labels []string) *Type {
	ranks := make(map[string]int64, len(labels))
	for rank, label := range labels {
		ranks[label] = int64(rank)
	}
	t := fixed(4, &Type{Kind: Enum, Category: EnumCategory})
	t.Parse = func(label string, _ *Format) (Value, error) {
		rank, found := ranks[label]
		if !found {
			return Null, pgerr.New(pgerr.InvalidTextRepresentation,
				`invalid input value for enum %s: "%s"`, id.Name, label)
		}
		return NewInt(rank), nil
	}
	t.AppendText = func(dst []byte, v Value, _ *Format) []byte { return append(dst, labels[v.n]...) }
	// The binary form is the label too.
	t.Decode = func(src []byte, f *Format) (Value, error) { return t.Parse(string(src), f) }
	t.AppendBinary = func(dst []byte, v Value) []byte { return t.AppendText(dst, v, nil) }
	return adopt(t, id, labels)
}
