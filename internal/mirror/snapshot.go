package mirror

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// xid is a transaction's number, with its epoch, as the type xid8 has it.
type xid uint64

// snapshot says which of the upstream's transactions have ended. Its text,
// "100:105:100,103", says that all below 105 have, but for 100 and 103.
// The zero snapshot shows none.
type snapshot struct {
	text    string
	next    xid
	running []xid // in order
}

func parseSnapshot(text string) (snapshot, error) {
	_, rest, _ := strings.Cut(text, ":")
	next, list, _ := strings.Cut(rest, ":")
	n, err := strconv.ParseUint(next, 10, 64)
	s := snapshot{text: text, next: xid(n)}
	for err == nil && list != "" {
		next, list, _ = strings.Cut(list, ",")
		n, err = strconv.ParseUint(next, 10, 64)
		s.running = append(s.running, xid(n))
	}
	if err != nil {
		return snapshot{}, fmt.Errorf("%q is not a snapshot", text)
	}
	return s, nil
}

// shows reports whether a transaction had ended.
func (s snapshot) shows(x xid) bool {
	_, running := slices.BinarySearch(s.running, x)
	return x < s.next && !running
}

// covers reports whether s shows all that the other does.
func (s snapshot) covers(other snapshot) bool {
	return other.next <= s.next && !slices.ContainsFunc(s.running, other.shows)
}

// widen returns the transaction near s whose number ends in these 32 bits, which is all that the stream gives.
func (s snapshot) widen(low uint32) xid {
	distance := int32(low - uint32(s.next))
	return s.next + xid(distance)
}

// maxEnded bounds the transactions that are looked at one by one.
const maxEnded = 128

// endedSince lists the transactions that s shows and an earlier snapshot does not, unless they are many.
func (s snapshot) endedSince(earlier snapshot) (ended []xid, few bool) {
	if s.next > earlier.next+maxEnded {
		return nil, false
	}
	for _, x := range earlier.running {
		if s.shows(x) {
			ended = append(ended, x)
		}
	}
	for x := earlier.next; x < s.next; x++ {
		if s.shows(x) {
			ended = append(ended, x)
		}
	}
	return ended, true
}
