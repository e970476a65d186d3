//go:build !amd64 || purego

package index

func boxMasks(b *block, sides []float64) masks { return boxMasksGo(b, sides) }

func ballMasks(b *block, centre []float64, inner2, outer2 float64) masks {
	return ballMasksGo(b, centre, inner2, outer2)
}
