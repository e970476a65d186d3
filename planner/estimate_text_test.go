package planner

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
)

// newNames makes a table of names, a tenth of which are NULL. Late initials are rare.
func newNames(t *testing.T) (*querytest.DB, []string) {
	random, names := rand.New(rand.NewPCG(1, 2)), make([]string, placeCount)
	for i := range names {
		if i%10 > 0 {
			names[i] = string(rune('A'+min(random.IntN(30), random.IntN(26)))) + "x" + strconv.Itoa(random.Int())
		}
	}
	db := querytest.New(t)
	db.AddTable("names", len(names),
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "name", Type: types.Varchar, Text: func(i int) string { return names[i] }})
	return db, names
}

func TestPatternsAreEstimated(t *testing.T) {
	db, names := newNames(t)
	for filter, keep := range map[string]func(string) bool{
		"name LIKE 'Z%'":        func(s string) bool { return s[0] == 'Z' },
		"name NOT LIKE 'Z%'":    func(s string) bool { return s[0] != 'Z' },
		"name ILIKE 'a%'":       func(s string) bool { return s[0] == 'A' },
		"name LIKE '%77'":       func(s string) bool { return strings.HasSuffix(s, "77") },
		"name ~ '^[BC]'":        func(s string) bool { return s[0] == 'B' || s[0] == 'C' },
		"lower(name) LIKE 'x%'": func(s string) bool { return s[0] == 'X' },
		"lower(name) > 'w'":     func(s string) bool { return s[0] >= 'W' },
	} {
		count := 0.0
		for _, name := range names {
			if name != "" && keep(name) {
				count++
			}
		}
		estimate := mustPlan(t, db.Bind("SELECT id FROM names WHERE "+filter), inputOf(db)).Root.Base().Rows
		if estimate > 1.6*count || estimate < count/1.6 {
			t.Errorf("%s is estimated at %.0f rows, but has %.0f", filter, estimate, count)
		}
	}
}

func TestPatternsAreTriedAgainOnlyForCostlyPlans(t *testing.T) {
	db, _ := newNames(t)
	common, rare := inputOf(db, types.NewStr("A%")), inputOf(db, types.NewStr("Z%"))
	scan := mustPlan(t, db.Bind("SELECT id FROM names WHERE name LIKE $1", types.Text), common)
	if scan.Fits(rare) {
		t.Error("a scan's plan is kept for a far rarer pattern")
	}
	byKey := mustPlan(t, db.Bind("SELECT id FROM names WHERE id = 7 AND name LIKE $1", types.Text), common)
	rare.spent = 0
	if !byKey.Fits(rare) || rare.spent > 0 {
		t.Error("each read by key tries its pattern on the sample")
	}
}
