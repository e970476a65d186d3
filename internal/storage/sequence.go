package storage

import (
	"maps"
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// sequence is the one thing that versions share and change: a value that was
// given out is not given again, whatever is rolled back.
type sequence struct {
	mu    sync.Mutex
	state counterState
}

type counterState struct {
	Last   int64 `json:"last"`
	Called bool  `json:"called"` // Last has been given out
}

func (q *sequence) load() counterState {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.state
}

// movedSequences lists the shared sequences that have moved since they were last saved.
type movedSequences struct {
	mu   sync.Mutex // guards oids; it is taken after a sequence's
	oids map[uint32]struct{}
}

func (m *movedSequences) add(oid uint32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.oids == nil {
		m.oids = map[uint32]struct{}{}
	}
	m.oids[oid] = struct{}{}
}

// take empties the list.
func (m *movedSequences) take() []uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer clear(m.oids)
	return slices.Collect(maps.Keys(m.oids))
}

func (v *version) putSequence(oid uint32, q *sequence) {
	v.sequences = v.sequences.With(uint64(oid), q)
}

func (s *Session) sequence(oid uint32) (*catalog.Relation, *sequence, error) {
	snapshot := s.Snapshot()
	switch rel := snapshot.catalog.Relation(oid); {
	case rel == nil:
		return nil, nil, pgerr.New(pgerr.UndefinedTable, "relation with OID %d does not exist", oid)
	case rel.Kind != catalog.Sequence:
		return nil, nil, pgerr.New(pgerr.WrongObjectType, `"%s" is not a sequence`, rel.Name)
	case rel.Temporary():
		return rel, snapshot.temp.sequences.Get(uint64(oid)), nil
	default:
		return rel, snapshot.shared.sequences.Get(uint64(oid)), nil
	}
}

// SequenceState returns a sequence's last value, and whether that has been given
// out. It returns zeros for any other OID.
func (s *Session) SequenceState(oid uint32) (last int64, called bool) {
	_, q, err := s.sequence(oid)
	if err != nil {
		return 0, false
	}
	state := q.load()
	return state.Last, state.Called
}

// move changes a sequence's state for the SQL function that is named.
func (s *Session) move(oid uint32, function string, step func(*catalog.Relation, counterState) (counterState, error)) (int64, error) {
	rel, q, err := s.sequence(oid)
	if err != nil {
		return 0, err
	}
	if s.tx.ReadOnly && !rel.Temporary() {
		return 0, pgerr.New(pgerr.ReadOnlySQLTransaction, "cannot execute %s() in a read-only transaction", function)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	state, err := step(rel, q.state)
	if err != nil {
		return 0, err
	}
	q.state, s.tx.advanced = state, s.tx.advanced || !rel.Temporary()
	if s.db.disk != nil && !rel.Temporary() {
		s.db.disk.moved.add(oid)
	}
	if state.Called {
		if s.current == nil {
			s.current = map[uint32]int64{}
		}
		s.current[oid] = state.Last
	}
	return state.Last, nil
}

// NextValue is nextval. The new value is durable once the transaction commits.
func (s *Session) NextValue(oid uint32) (int64, error) { return s.move(oid, "nextval", advance) }

func advance(rel *catalog.Relation, state counterState) (counterState, error) {
	if !state.Called {
		return counterState{state.Last, true}, nil
	}
	c := rel.Counter
	next := state.Last + c.Increment
	if wrapped := next < state.Last != (c.Increment < 0); !wrapped && c.Min <= next && next <= c.Max {
		return counterState{next, true}, nil
	}
	which, limit, restart := "maximum", c.Max, c.Min
	if c.Increment < 0 {
		which, limit, restart = "minimum", c.Min, c.Max
	}
	if c.Cycle {
		return counterState{restart, true}, nil
	}
	return state, pgerr.New(pgerr.SequenceGeneratorLimitExceeded, `nextval: reached %s value of sequence "%s" (%d)`, which, rel.Name, limit)
}

// SetValue is setval.
func (s *Session) SetValue(oid uint32, value int64, called bool) error {
	_, err := s.move(oid, "setval", func(rel *catalog.Relation, state counterState) (counterState, error) {
		if c := rel.Counter; value < c.Min || value > c.Max {
			return state, pgerr.New(pgerr.NumericValueOutOfRange, `setval: value %d is out of bounds for sequence "%s" (%d..%d)`, value, rel.Name, c.Min, c.Max)
		}
		return counterState{value, called}, nil
	})
	return err
}

// CurrentValue is currval.
func (s *Session) CurrentValue(oid uint32) (int64, error) {
	rel, _, err := s.sequence(oid)
	if err != nil {
		return 0, err
	}
	value, ok := s.current[oid]
	if !ok {
		return 0, pgerr.New(pgerr.ObjectNotInPrerequisiteState, `currval of sequence "%s" is not yet defined in this session`, rel.Name)
	}
	return value, nil
}

// DiscardSequences makes CurrentValue forget what it knew.
func (s *Session) DiscardSequences() { s.current = nil }

// RestartSequence puts a sequence back to its start. Unlike SetValue, it can be rolled back.
func (s *Session) RestartSequence(rel *catalog.Relation) error {
	return s.RestartSequenceAt(rel, rel.Counter.Start)
}

// RestartSequenceAt is RestartSequence with another next value.
func (s *Session) RestartSequenceAt(rel *catalog.Relation, next int64) error {
	v, err := s.definable(rel.Temporary(), rel.OID)
	if err == nil {
		*v = (*v).next((*v).catalog.With(rel))
		(*v).putSequence(rel.OID, &sequence{state: counterState{Last: next}})
	}
	return err
}
