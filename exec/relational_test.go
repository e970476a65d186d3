package exec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

func byID(a, b place) int { return cmp.Compare(a.id, b.id) }

func TestJoinsMatchNestedLoops(t *testing.T) {
	f, left, right := newFixture(t), somePlaces(60, 9), somePlaces(90, 9)
	f.addPlaces("l", left)
	f.addPlaces("r", right)
	slices.SortFunc(left, byID)
	slices.SortFunc(right, byID)
	for on, match := range map[string]func(a, b place) bool{
		"l.id = r.id * 3":                 func(a, b place) bool { return a.id == b.id*3 },
		"l.kind = r.kind AND l.id > r.id": func(a, b place) bool { return a.kind == b.kind && a.id > b.id },
		"l.id = r.id OR l.kind = r.id":    func(a, b place) bool { return a.id == b.id || a.kind == b.id },
		"ST_DWithin(l.geom, r.geom, 1)":   func(a, b place) bool { return a.distance(b.x, b.y) <= 1 },
	} {
		var inner, outer, semi []string
		for _, a := range left {
			before := len(inner)
			for _, b := range right {
				if match(a, b) {
					inner = append(inner, fmt.Sprint(a.id, "|", b.id))
				}
			}
			outer = append(outer, inner[before:]...)
			if len(inner) == before {
				outer = append(outer, fmt.Sprint(a.id, "|"))
			} else {
				semi = append(semi, strconv.Itoa(a.id))
			}
		}
		f.expect("SELECT l.id, r.id FROM l JOIN r ON "+on+" ORDER BY 1, 2", inner)
		f.expect("SELECT l.id, r.id FROM l LEFT JOIN r ON "+on+" ORDER BY 1, 2", outer)
		f.expect("SELECT id FROM l WHERE EXISTS (SELECT FROM r WHERE "+on+") ORDER BY 1", semi)
	}
}

func TestGroupsSortsAndWindowsMatchLoops(t *testing.T) {
	f, places := newFixture(t), somePlaces(3000, 9)
	f.addPlaces("places", places)
	slices.SortFunc(places, func(a, b place) int { return cmp.Or(cmp.Compare(a.kind, b.kind), byID(b, a)) })
	var groups, running, firsts []string
	count, sum := 0, 0
	for i, p := range places {
		if count == 0 {
			firsts = append(firsts, strconv.Itoa(p.id))
		}
		count++
		sum += p.id
		running = append(running, fmt.Sprint(count, "|", sum))
		if i == len(places)-1 || places[i+1].kind != p.kind {
			groups = append(groups, fmt.Sprint(p.kind, "|", count, "|", sum))
			count, sum = 0, 0
		}
	}
	const order = " FROM places ORDER BY kind, id DESC"
	f.expect("SELECT id"+order, idsOf(places))
	f.expect("SELECT id"+order+" LIMIT 20 OFFSET 290", idsOf(places[290:310]))
	f.expect("SELECT DISTINCT ON (kind) id"+order, firsts)
	f.expect("SELECT kind, count(*), sum(id) FROM places GROUP BY 1 ORDER BY 1", groups)
	f.expect("SELECT row_number() OVER w, sum(id) OVER w FROM places WINDOW w AS (PARTITION BY kind ORDER BY id DESC) ORDER BY kind, id DESC",
		running)
}

func TestAddressesFindTheirRows(t *testing.T) {
	f, places := newFixture(t), somePlaces(200, 9)
	f.addPlaces("places", places)
	f.expect("SELECT (SELECT id FROM places b WHERE b.ctid = a.ctid) FROM places a", idsOf(places))
	f.expect("SELECT id FROM places WHERE ctid = '(0,1)'", nil)
	f.expect("SELECT id FROM places WHERE ctid = '(65535,65535)'", nil)
}

func TestRunnerServesOtherParameters(t *testing.T) {
	f, places := newFixture(t), somePlaces(500, 20)
	f.addPlaces("places", places)
	env := f.Env()
	query := f.Bind("SELECT id FROM places WHERE kind <> $1 ORDER BY geom <-> ST_Point($1, 3) LIMIT 4", types.Int4)
	plan, err := planner.New(query, &planner.Input{Snapshot: f.Snapshot(), Env: env})
	if err != nil {
		t.Fatal(err)
	}
	r := New(plan, env)
	for kind := range 10 {
		if err := r.Start(f.Snapshot(), nil, []types.Value{types.NewInt(int64(kind))}); err != nil {
			t.Fatal(err)
		}
		// The run is left unfinished, which the next must not notice.
		b, err := r.Next(1)
		want := nearest(places, float64(kind), 3, 1, func(p place) bool { return p.kind != kind })
		if err != nil || rowText(plan, b, 0) != idsOf(want)[0] {
			t.Errorf("$1 = %d gives %v and error %v, want %v", kind, b, err, want)
		}
		r.Stop()
	}
}

func TestRunsStopAtTheirLimits(t *testing.T) {
	f := newFixture(t)
	f.addPlaces("places", somePlaces(500, 20))
	first := func(change func(*Runner)) error {
		env := f.Env()
		query := f.Bind("SELECT a.note, b.note FROM places a, places b ORDER BY 1, 2")
		plan, err := planner.New(query, &planner.Input{Snapshot: f.Snapshot(), Env: env})
		if err != nil {
			t.Fatal(err)
		}
		r := New(plan, env)
		defer r.Stop()
		change(r)
		if err := r.Start(f.Snapshot(), nil, nil); err != nil {
			return err
		}
		_, err = r.Next(1)
		return err
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := first(func(r *Runner) { r.env.Context = cancelled }); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run gives %v", err)
	}
	if err := first(func(r *Runner) { r.env.Memory.Limit = 1 << 20 }); err == nil || pgerr.From(err).Code != pgerr.OutOfMemory {
		t.Errorf("a run beyond its memory gives %v", err)
	}
}
