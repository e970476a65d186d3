//go:build !purego

package index

// The assembly checks no bounds. A block's own are those of its node.

func boxMasks(b *block, sides []float64) (m masks) {
	if !useAVX2 {
		return boxMasksGo(b, sides)
	}
	_ = sides[4*b.dim-1]
	m.possible, m.certain = boxMasksAVX2(b, &sides[0])
	return m
}

func ballMasks(b *block, centre []float64, inner2, outer2 float64) (m masks) {
	if !useAVX2 {
		return ballMasksGo(b, centre, inner2, outer2)
	}
	_ = centre[b.dim-1]
	m.possible, m.certain = ballMasksAVX2(b, &centre[0], inner2, outer2)
	return m
}

//go:noescape
func boxMasksAVX2(b *block, sides *float64) (possible, certain uint64)

//go:noescape
func ballMasksAVX2(b *block, centre *float64, inner2, outer2 float64) (possible, certain uint64)
