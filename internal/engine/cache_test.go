package engine

import (
	"fmt"
	"testing"
)

func TestCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	const perGeneration = 10
	var c Cache[int]
	c.Put("hot", -1, generationSize/perGeneration)
	for i := range 100 * perGeneration {
		c.Put(fmt.Sprint(i), i, generationSize/perGeneration)
		if v, ok := c.Get([]byte("hot")); !ok || v != -1 || len(c.young)+len(c.old) > 2*perGeneration {
			t.Fatalf("after %d entries: hot is %d, %v, among %d", i, v, ok, len(c.young)+len(c.old))
		}
	}
}
