package mirror

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/storage"
)

// model is an upstream whose transactions commit in the log, and show some time later.
type model struct {
	next    xid
	open    []xid
	log     []commit // with no tables if it wrote to others, and so is not in the stream
	hidden  []xid
	ended   []xid
	written pglogrepl.LSN
}

func (u *model) horizon(t *testing.T) (snapshot, pglogrepl.LSN) {
	next := slices.Max(u.ended) + 1
	var running []string
	for _, x := range slices.Sorted(slices.Values(slices.Concat(u.open, u.hidden))) {
		if x < next {
			running = append(running, strconv.Itoa(int(x)))
		}
	}
	s, err := parseSnapshot("0:" + strconv.Itoa(int(next)) + ":" + strings.Join(running, ","))
	if err != nil {
		t.Fatal(err)
	}
	return s, u.written
}

func takeAny(r *rand.Rand, list *[]xid) xid {
	i := r.IntN(len(*list))
	x := (*list)[i]
	*list = slices.Delete(*list, i, i+1)
	return x
}

// Whatever the order of events, a version that is handed out has all that its snapshot shows,
// nothing that the upstream hides, and nothing from after its position.
func TestTimelineAgainstAModel(t *testing.T) {
	served := 0
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 1))
		// The numbers pass 2^32 on the way.
		u := &model{next: 1<<32 - 20, ended: []xid{1<<32 - 21}, written: 100}
		line := &timeline{rows: new(storage.Snapshot), source: fromStream, layout: logLayout{1 << 30, 1 << 30}}
		has := map[*storage.Snapshot]int{line.rows: 0} // how much of the log a version has
		sent := 0
		s, position := u.horizon(t)
		line.confirm(0, mark{time.Now(), s, position}, 0)
		for range 400 {
			switch event := r.IntN(8); {
			case event == 0:
				u.open, u.next, u.written = append(u.open, u.next), u.next+1, u.written+1
			case event == 1 && len(u.open) > 0 && r.IntN(4) == 0:
				u.ended = append(u.ended, takeAny(r, &u.open))
			case event == 1 && len(u.open) > 0:
				u.written++
				c := commit{takeAny(r, &u.open), tableSet(r.IntN(4)), u.written}
				u.log, u.hidden = append(u.log, c), append(u.hidden, c.xid)
			case event == 2 && len(u.hidden) > 0:
				u.ended = append(u.ended, takeAny(r, &u.hidden))
			case event == 3 && sent < len(u.log):
				batch := u.log[sent:min(len(u.log), sent+1+r.IntN(2))]
				sent += len(batch)
				next := step{rows: new(storage.Snapshot)}
				for _, c := range batch {
					if c.tables != 0 {
						next.commits = append(next.commits, commit{line.confirmed.widen(uint32(c.xid)), c.tables,
							c.end})
					}
				}
				has[next.rows], line.applied = sent, batch[len(batch)-1].end
				line.add(next)
			case event == 4 && sent == len(u.log):
				line.applied = u.written
			case event == 5:
				now, end := u.horizon(t)
				line.confirm(0, mark{time.Now(), now, end}, 0)
			case event == 6 && r.IntN(3) == 0:
				s, position = u.horizon(t)
			}
			line.settle()

			const wanted = tableSet(1)
			if !line.confirmed.covers(s) || !line.expect(s, position) || line.withheld()&wanted != 0 {
				continue
			}
			rows := line.past.earliest(line.rows, wanted, s, position)
			if rows == nil {
				continue
			}
			served++
			for i, c := range u.log {
				included := i < has[rows]
				stale, leaked := !included && s.shows(c.xid), included && (c.end > position ||
					slices.Contains(u.hidden, c.xid))
				if c.tables&wanted != 0 && (stale || leaked) {
					t.Fatalf("seed %d: for %s at %d, commit %+v is stale: %t, or leaked: %t", seed, s.text,
						position, c, stale, leaked)
				}
			}
		}
	}
	if served < 10000 {
		t.Errorf("only %d versions were handed out", served)
	}
}

func TestAPageHeaderIsNotWaitedFor(t *testing.T) {
	const page, segment = 8192, 16 << 20
	layout := logLayout{page, segment}
	for insert, want := range map[pglogrepl.LSN]pglogrepl.LSN{
		3*page + 24: 3 * page, 3*page + 40: 3*page + 40, segment + 40: segment, segment + 48: segment + 48,
	} {
		if got := layout.recordEnd(insert); got != want {
			t.Errorf("for %d: %d, not %d", insert, got, want)
		}
	}
}
