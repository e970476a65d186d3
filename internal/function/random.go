package function

import (
	crand "crypto/rand"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/pgknn/pgknn/internal/types"
)

// generator is xoroshiro128** (Blackman and Vigna 2021), seeded by SplitMix64. PostgreSQL 15
// uses the same, so a script that calls setseed makes the same data on both.
type generator struct{ x, y uint64 }

func (g *generator) seed(n uint64) {
	for _, word := range []*uint64{&g.x, &g.y} {
		n += 0x9E3779B97F4A7C15
		z := (n ^ n>>30) * 0xBF58476D1CE4E5B9
		z = (z ^ z>>27) * 0x94D049BB133111EB
		*word = z ^ z>>31
	}
}

// next returns a number from 0 up to, but not including, 1.
func (g *generator) next() float64 {
	if g.x|g.y == 0 {
		g.seed(rand.Uint64())
	}
	result, mixed := bits.RotateLeft64(g.x*5, 7)*9, g.x^g.y
	g.x, g.y = bits.RotateLeft64(g.x, 24)^mixed^mixed<<16, bits.RotateLeft64(mixed, 37)
	return float64(result>>12) / (1 << 52)
}

func init() {
	scalar("random", nil, tFloat8, func(c *Call, _ []value) (value, error) {
		return okFloat(c.Env.random.next())
	}).depends(OnSession).volatile()
	scalar("setseed", signature{tFloat8}, types.Void, func(c *Call, a []value) (value, error) {
		seed := a[0].Float()
		if math.Abs(seed) > 1 || math.IsNaN(seed) {
			return null, errParameter("setseed parameter %g is out of allowed range [-1,1]", seed)
		}
		c.Env.random.seed(uint64(int64(seed * (1<<52 - 1))))
		return void, nil
	}).depends(OnSession).volatile()
	scalar("gen_random_uuid", nil, types.UUID, func(*Call, []value) (value, error) {
		var id [16]byte
		_, _ = crand.Read(id[:])                        // it cannot fail
		id[6], id[8] = id[6]&0x0F|0x40, id[8]&0x3F|0x80 // version 4, variant 1
		return okStr(string(id[:]))
	}).depends(OnSession).volatile().costs(10)
}
