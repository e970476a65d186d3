package watch

import (
	"bytes"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
)

// queryFunc is a Query that reads no table.
type queryFunc func() (rows string, err error)

func (f queryFunc) Run(seen *storage.Snapshot) (Result, error) {
	rows, err := f()
	return Result{Snapshot: seen, Rows: []byte(rows)}, err
}

func newHub(t *testing.T) *Hub {
	db, err := storage.Open(storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return NewHub(db, nil)
}

func subscribe(t *testing.T, h *Hub) *Subscriber {
	s := h.Subscribe(1)
	t.Cleanup(s.EndAll)
	return s
}

func TestLimitCountsOpenTransactions(t *testing.T) {
	h := newHub(t)
	h.limit = 2
	first, second := subscribe(t, h), subscribe(t, h)
	admits := func(s *Subscriber) bool {
		_, err := s.Watch(Spec{})
		if err != nil && pgerr.From(err).Code != pgerr.ProgramLimitExceeded {
			t.Fatal(err)
		}
		return err == nil
	}
	if !admits(first) || !admits(second) || admits(second) {
		t.Fatal("the limit is not two")
	}
	first.Commit()
	second.RollBack(0)
	if !admits(second) || admits(second) {
		t.Fatal("a rollback does not free one place")
	}
	first.Unwatch(1)
	if admits(second) {
		t.Fatal("an unwatch frees a place before its commit")
	}
	first.Commit()
	if !admits(second) {
		t.Fatal("an unwatch frees no place")
	}
}

func TestRounds(t *testing.T) {
	h := newHub(t)
	s := subscribe(t, h)
	var next queryFunc
	if _, err := s.Watch(Spec{Channel: "c", Query: &next}); err != nil {
		t.Fatal(err)
	}
	s.Commit()
	gives := func(rows string) queryFunc {
		return func() (string, error) { return strings.ReplaceAll(rows, ";", rowEnd), nil }
	}
	for i, step := range []struct {
		query queryFunc
		want  string
	}{
		{func() (string, error) { return "", ErrLater }, ""},
		{gives(""), `{"watch": 1, "sequence": 1, "added": [], "removed": []}`},
		{gives("1;1;2;"), `{"watch": 1, "sequence": 2, "added": [1, 1, 2], "removed": []}`},
		{gives("2;1;1;"), ""},
		{gives("1;2;3;"), `{"watch": 1, "sequence": 3, "added": [3], "removed": [1]}`},
		{
			func() (string, error) { return "", pgerr.New(pgerr.DivisionByZero, `a "fault"`) },
			`{"watch": 1, "sequence": 4, "added": [], "removed": [], "error": "a \"fault\"", "code": "22012"}`,
		},
		{gives("4;"), ""},
	} {
		next = step.query
		for w := range s.Running() {
			s.Wake(w)
		}
		_, payload, _ := bytes.Cut(s.Round().Messages, []byte("c\x00"))
		if got := string(bytes.TrimSuffix(payload, []byte{0})); got != step.want {
			t.Errorf("round %d: got %s, want %s", i, got, step.want)
		}
	}
	if h.seen != nil {
		t.Error("a hub with no watches keeps a version of the tables")
	}
}
