package types_test

import (
	"testing"

	"github.com/pgknn/pgknn/internal/types"
)

// FuzzBinaryValue gives each type arbitrary bytes, as a binary parameter would. A
// value that is accepted must be safe to print and compare, and must read back
// from its own binary form.
func FuzzBinaryValue(f *testing.F) {
	var decodable []*types.Type
	for _, t := range types.All() {
		if t.Decode == nil || t.Parse == nil {
			continue
		}
		for _, text := range []string{
			"1", "-12.5", "2020-02-29 10:00", "1 day", `{"a": [1]}`, "(1,2)", "SRID=4326;POINT(1 2)", "POLYGON((0 0,1 0,0 1,0 0))", "{1,NULL}", "{{1},{2}}",
		} {
			if v, err := t.Parse(text, nil); err == nil {
				f.Add(uint16(len(decodable)), t.AppendBinary(nil, v))
			}
		}
		decodable = append(decodable, t)
	}
	f.Fuzz(func(t *testing.T, which uint16, data []byte) {
		typ := decodable[int(which)%len(decodable)]
		v, err := typ.Decode(data, nil)
		if err != nil {
			return
		}
		text := typ.Text(v, nil)
		again, err := typ.Decode(typ.AppendBinary(nil, v), nil)
		if err != nil || typ.Text(again, nil) != text || typ.Compare != nil && typ.Compare(v, again) != 0 {
			t.Fatalf("%s %q does not read back: %v", typ.Name, text, err)
		}
	})
}
