package types

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The reg* types are OIDs that read and print as names, through Format.Names.
var (
	RegProc      = objectName(24, "regproc", 1008)
	RegProcedure = objectName(2202, "regprocedure", 2207)
	RegOper      = objectName(2203, "regoper", 2208)
	RegClass     = objectName(2205, "regclass", 2210)
	RegType      = objectName(2206, "regtype", 2211)
	RegNamespace = objectName(4089, "regnamespace", 4090)
	RegRole      = objectName(4096, "regrole", 4097)
)

// Int2Vector and OIDVector are arrays that count from 0 and print with spaces. NewVector makes one.
var (
	Int2Vector = vector(22, "int2vector", Int2, 1006)
	OIDVector  = vector(30, "oidvector", OID, 1013)
)

// TID is a row's address. Its Int is a block number above a 16-bit offset.
var TID = register(rowAddress(), 1010)

func objectName(oid uint32, name string, arrayOID uint32) *Type {
	t := unsigned(&Type{OID: oid, Name: name, Category: NumberCategory})
	t.Parse = func(text string, f *Format) (Value, error) {
		switch {
		case text == "-":
			return NewInt(0), nil
		case text != "" && allDigits(text):
			return OID.Parse(text, f)
		case f == nil || f.Names == nil:
			return Null, pgerr.Unsupported("a name of type %s outside a session", name)
		}
		found, err := f.Names.OID(t, text)
		return NewInt(int64(found)), err
	}
	t.AppendText = func(dst []byte, v Value, f *Format) []byte {
		if v.n == 0 {
			return append(dst, '-')
		}
		if f != nil && f.Names != nil {
			if found, ok := f.Names.Name(t, uint32(v.n)); ok {
				return append(dst, found...)
			}
		}
		if found := byOID[uint32(v.n)]; found != nil && name == "regtype" {
			return append(dst, found.SQLName...)
		}
		return strconv.AppendInt(dst, v.n, 10)
	}
	return register(t, arrayOID)
}

// NewVector returns an int2vector or an oidvector, as elem says.
func NewVector(elem *Type, values []Value) Value {
	return NewArrayDims(elem, []Dim{{len(values), 0}}, values)
}

func vector(oid uint32, name string, elem *Type, arrayOID uint32) *Type {
	t := arrayOf(elem, oid)
	t.Name, t.SQLName = name, name
	t.Parse = func(text string, f *Format) (Value, error) {
		var values []Value
		for word := range strings.FieldsSeq(text) {
			v, err := elem.Parse(word, f)
			if err != nil {
				return Null, err
			}
			values = append(values, v)
		}
		return NewVector(elem, values), nil
	}
	t.AppendText = func(dst []byte, v Value, f *Format) []byte {
		separator := ""
		for e := range Each(elem, v) {
			dst, separator = elem.AppendText(append(dst, separator...), e, f), " "
		}
		return dst
	}
	return register(t, arrayOID)
}

func rowAddress() *Type {
	t := fixed(8, &Type{OID: 27, Name: "tid", Category: UserCategory})
	t.Len = 6
	t.Parse = func(text string, _ *Format) (Value, error) {
		var block uint32
		var offset uint16
		if _, err := fmt.Sscanf(trimSpace(text), "(%d,%d)", &block, &offset); err != nil {
			return Null, errSyntax("tid", text)
		}
		return NewInt(int64(block)<<16 | int64(offset)), nil
	}
	t.Decode = func(src []byte, _ *Format) (Value, error) {
		if len(src) != 6 {
			return Null, errBinary("tid")
		}
		return NewInt(readInt(src) & (1<<48 - 1)), nil
	}
	t.AppendText = func(dst []byte, v Value, _ *Format) []byte { return fmt.Appendf(dst, "(%d,%d)", v.n>>16, uint16(v.n)) }
	t.AppendBinary = func(dst []byte, v Value) []byte { return appendInt(appendInt(dst, v.n>>16, 4), v.n, 2) }
	return t
}
