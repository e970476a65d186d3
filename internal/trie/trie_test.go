package trie

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// Every version is compared with a Go map, and with an earlier version.
func TestAgainstMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	versions, models := []Map[int]{{}}, []map[uint64]int{{}}
	for i := range 2000 {
		m, model := versions[i], maps.Clone(models[i])
		key := rng.Uint64N(40) << []int{0, 3, 58}[rng.IntN(3)]
		if value := rng.IntN(3); value == 0 {
			m = m.Without(key)
			delete(model, key)
		} else {
			m, model[key] = m.With(key, value), value
		}
		versions, models = append(versions, m), append(models, model)
		if m.Get(key) != model[key] || !maps.Equal(maps.Collect(m.All()), model) {
			t.Fatalf("version %d is %v, want %v", i, maps.Collect(m.All()), model)
		}
		earlier := max(0, i-rng.IntN(50))
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key uint64) bool {
			return models[earlier][key] == model[key]
		})
		var got []uint64
		for key := range m.ChangedSince(versions[earlier]) {
			got = append(got, key)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("from version %d to %d, %v changed, want %v", earlier, i, got, want)
		}
	}
}
