package function

import "slices"

// advise returns the hint for a call that no function fits.
func advise(name string, args signature, names []string) string {
	if near := nearestName(name); near != "" {
		return `Perhaps you meant the function "` + near + `".`
	}
	planar := slices.Clone(args)
	for i, t := range planar {
		if t == tGeography {
			planar[i] = tGeometry
		}
	}
	if !slices.Equal(planar, args) && len(choose(candidates(functions[name], "", len(args), names), planar)) > 0 {
		return "It takes geometry, in the plane. Cast a geography to that, as in geom::geometry."
	}
	return "No function matches the given name and argument types. You might need to add explicit type casts."
}

// nearestName returns the name of a function that a name with no overloads may be a slip for.
func nearestName(name string) string {
	if functions[name] != nil || len(name) > 63 {
		return ""
	}
	best, least := "", min(3, len(name)/3+1)
	for other := range functions {
		if d := EditDistance(name, other); d < least || (d == least && other < best) {
			best, least = other, d
		}
	}
	return best
}

// EditDistance is the Levenshtein distance between the bytes of a and b.
func EditDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
