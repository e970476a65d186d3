package types

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/memory"
)

// Go cannot recover from a failed allocation, so work on a large value asks the guard first.
// The estimates here include the garbage that slices leave as they grow.

const (
	// LargeSize is the size in bytes from which a value is asked for. The guard's margin covers smaller ones.
	LargeSize = 256 << 10
	// ElementMemory is what an element of an array or of a document takes while it is read or built.
	ElementMemory = 128

	// So many copies of a string, of a shape, or of the bytes of a value with elements.
	stringCopies, shapeCopies, compositeCopies = 2, 8, 4
)

// hasElements reports whether the values of t are made of others.
func (t *Type) hasElements() bool { return t.Elem != nil || t == JSON || t == JSONB || t == Record }

// WorkingMemory estimates the bytes that a function may allocate to take v apart, and to make a value like it.
func (t *Type) WorkingMemory(v Value) int64 {
	size := int64(len(v.s))
	switch {
	case size == 0:
		return 0
	case t.IsShape():
		return shapeCopies * size
	case t.IsArray():
		return compositeCopies*size + ElementMemory*int64(Cardinality(v))
	case t.hasElements():
		return memoryToParse(v.s)
	}
	return stringCopies * size
}

// memoryToParse estimates the bytes that it takes to read a text whose elements have commas between them.
func memoryToParse(text string) int64 {
	return compositeCopies*int64(len(text)) + ElementMemory*int64(strings.Count(text, ","))
}

// admitInput makes the Parse and Decode of an array or a JSON type refuse an input that there is no memory to read.
func (t *Type) admitInput() {
	parse, decode := t.Parse, t.Decode
	t.Parse = func(text string, f *Format) (Value, error) {
		if len(text) >= LargeSize {
			if err := memory.Running().Fit(memoryToParse(text)); err != nil {
				return Null, err
			}
		}
		return parse(text, f)
	}
	if decode == nil {
		return
	}
	t.Decode = func(src []byte, f *Format) (Value, error) {
		const bytesPerElement = 8 // a length and an integer
		if size := int64(len(src)); size >= LargeSize {
			if err := memory.Running().Fit(compositeCopies*size + ElementMemory*size/bytesPerElement); err != nil {
				return Null, err
			}
		}
		return decode(src, f)
	}
}

// MakeRoom returns dst with room for the text or binary forms of row i of some columns, or
// an error if there is no memory to write them. For a small row it does nothing.
func MakeRoom(dst []byte, of []*Type, cols [][]Value, i int) ([]byte, error) {
	size := 0
	for j := range of {
		size += len(cols[j][i].s)
	}
	if size < LargeSize {
		return dst, nil
	}
	const framing = 64 // a length, or a value of fixed width
	var scratch int64
	for j, t := range of {
		size += framing
		switch v := cols[j][i]; {
		case t == Bytea || t.IsShape():
			size += len(v.s) // in hexadecimal
		case t.Elem != nil || t == Record:
			size += len(v.s)
			scratch += t.WorkingMemory(v)
		}
	}
	var moved int64
	if len(dst)+size > cap(dst) {
		moved = int64(len(dst) + size)
	}
	guard := memory.Running()
	if err := cmp.Or(guard.FitPiece(moved), guard.Fit(moved+scratch)); err != nil {
		return nil, err
	}
	return slices.Grow(dst, size), nil
}
