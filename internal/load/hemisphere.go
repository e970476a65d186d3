package load

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

// hemisphere says where a coordinate with no sign of its own gets one.
type hemisphere struct {
	column int    // such as lat_dir, or -1
	word   string // from the coordinate's name, such as "s" of latitude_s, or empty
}

var noHemisphere = hemisphere{column: -1}

// sign applies h to a coordinate. cell gives the text of a column in the same row.
func (h hemisphere) sign(degrees types.Value, a axis, cell func(column int) string) (types.Value, error) {
	if h == noHemisphere || degrees.IsNull() {
		return degrees, nil
	}
	word := h.word
	if h.column >= 0 {
		word = trim(cell(h.column))
	}
	if isMissing(word) && degrees.Float() <= 0 {
		return degrees, nil
	}
	f, err := a.inHemisphere(degrees.Float(), word)
	return types.NewFloat(f), err
}

// cutHemisphere splits a name such as longitude_w. The word is empty if it has no such end.
func cutHemisphere(name string) (rest, word string) {
	i := strings.LastIndexByte(name, '_')
	if i < 0 || hemisphereLetter(name[i+1:]) == "" {
		return name, ""
	}
	return name[:i], name[i+1:]
}

func withoutHemispheres(names []string) []string {
	cut := make([]string, len(names))
	for i, name := range names {
		cut[i], _ = cutHemisphere(name)
	}
	return cut
}

// findHemispheres looks for columns with fitting names, then for one after each
// axis, and then at the names of the axes.
func (o *outline) findHemispheres(l *location, options *Options) {
	xAxis, yAxis := options.axesOfColumns()
	x, y := &l.xHemisphere, &l.yHemisphere
	x.column, y.column = o.namedSign(l.x, xAxis), o.namedSign(l.y, yAxis)
	_, xWord := cutHemisphere(o.names[l.x])
	_, yWord := cutHemisphere(o.names[l.y])
	switch {
	case x.column >= 0 || y.column >= 0:
	case o.holdsSigns(l.x+1, xAxis) && o.holdsSigns(l.y+1, yAxis):
		x.column, y.column = l.x+1, l.y+1
	case xAxis.hasHemisphere(xWord) && yAxis.hasHemisphere(yWord):
		// "Longitude (E)" only says that east is positive.
		if xAxis.isNegative(xWord) {
			x.word = xWord
		}
		if yAxis.isNegative(yWord) {
			y.word = yWord
		}
	}
}

func (o *outline) holdsSigns(column int, a axis) bool {
	values := o.values(column)
	return len(values) > 0 && !slices.ContainsFunc(values, func(cell string) bool { return !a.hasHemisphere(cell) })
}

// namedSign returns the column such as lat_dir, LatRef or N/S that goes with an axis, or -1.
func (o *outline) namedSign(column int, a axis) int {
	letters := func(name string) string { return strings.ReplaceAll(name, "_", "") }
	own := letters(o.names[column])
	for i, name := range o.names {
		name = letters(name)
		related := strings.HasPrefix(name, own)
		for _, word := range signWords {
			stem, found := strings.CutSuffix(name, word)
			related = related || (found && len(stem) >= len("lat") && strings.HasPrefix(own, stem))
		}
		related = related || name == strings.ToLower(string(a)) || strings.HasPrefix(name, "hem")
		if i != column && related && slices.ContainsFunc(o.values(i), a.hasHemisphere) {
			return i
		}
	}
	return -1
}
