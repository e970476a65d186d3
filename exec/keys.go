package exec

import (
	"bytes"
	"hash/maphash"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// entryBytes is the charge for an entry of a hash table, without its key.
const entryBytes = 64

// keyer makes the bytes by which rows are hashed. NULLs are equal to each other.
type keyer struct {
	at    []int
	types []*types.Type
	bytes []byte
}

func (x *run) newKeyer(layout, cols []*ir.Column) keyer {
	k := keyer{at: positions(layout, cols)}
	for _, c := range cols {
		k.types = append(k.types, function.GroupingType(c.T, x.env, func() { x.differs.Store(true) }))
	}
	return k
}

// key returns a row's key, which is valid until the next call.
func (k *keyer) key(b *Batch, row int) []byte {
	k.bytes = k.bytes[:0]
	for i, at := range k.at {
		k.bytes = appendKey(k.bytes, k.types[i], b.Cols[at][row])
	}
	return k.bytes
}

func appendKey(dst []byte, t *types.Type, v types.Value) []byte {
	if v.IsNull() {
		return append(dst, 0)
	}
	return t.AppendKey(append(dst, 1), v)
}

// keySet numbers distinct keys from 0, in the order in which they come. Unlike a
// map of strings, it allocates nothing for a key and holds no pointers to trace.
//
// After the keys "ab", "c" and "ab" again:
//
//	bytes   a b c
//	ends    2 3
//	slots   0, hash("c")<<32 | 2, 0, hash("ab")<<32 | 1, 0, …
type keySet struct {
	// slots is a hash table with linear probing, at most half full. One that is used
	// has the key's hash above its number plus 1.
	slots []uint64
	// bytes has the keys one after another, and ends where each ends.
	bytes []byte
	ends  []int
	memoryCharge
}

var keySeed = maphash.MakeSeed()

func (s *keySet) reset(x *run) {
	if len(s.slots) > batchSize {
		s.slots = nil // clearing would take as long for every later, smaller set
	}
	clear(s.slots)
	s.bytes, s.ends = s.bytes[:0], s.ends[:0]
	s.refund(x)
}

// probe returns the slot that has a key, or the empty one where it belongs.
func (s *keySet) probe(key []byte, hash uint32) *uint64 {
	for mask, i := uint32(len(s.slots)-1), hash; ; i++ {
		slot := &s.slots[i&mask]
		if *slot == 0 || (uint32(*slot>>32) == hash && bytes.Equal(key, s.key(int(uint32(*slot))-1))) {
			return slot
		}
	}
}

func (s *keySet) key(number int) []byte {
	if number == 0 {
		return s.bytes[:s.ends[0]]
	}
	return s.bytes[s.ends[number-1]:s.ends[number]]
}

// find returns the number of a key, if it has one. Several goroutines may call it at once.
func (s *keySet) find(key []byte) (n int32, found bool) {
	if len(s.slots) == 0 {
		return 0, false
	}
	slot := *s.probe(key, uint32(maphash.Bytes(keySeed, key)))
	return int32(slot) - 1, slot != 0
}

// number returns the number of a key, and whether it is new.
func (s *keySet) number(x *run, key []byte) (n int32, added bool, err error) {
	if 2*len(s.ends) >= len(s.slots) {
		s.grow()
	}
	hash := uint32(maphash.Bytes(keySeed, key))
	slot := s.probe(key, hash)
	if added = *slot == 0; added {
		s.bytes = append(s.bytes, key...)
		s.ends = append(s.ends, len(s.bytes))
		*slot, err = uint64(hash)<<32|uint64(len(s.ends)), s.charge(x, entryBytes+2*len(key))
	}
	return int32(*slot) - 1, added, err
}

func (s *keySet) grow() {
	const fewest = 16
	old := s.slots
	s.slots = make([]uint64, max(2*len(old), fewest))
	mask := uint64(len(s.slots) - 1)
	for _, slot := range old {
		if slot == 0 {
			continue
		}
		i := slot >> 32 & mask
		for s.slots[i] != 0 {
			i = (i + 1) & mask
		}
		s.slots[i] = slot
	}
}
