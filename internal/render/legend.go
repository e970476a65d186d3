package render

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// A legend gives each value of a column a colour. A class is one value, or a range of quantities:
//
//	depot         population
//	■ Lille       ■ 12 – 480
//	■ Lyon        ■ 495 – 2300
//	■ NULL        ■ 2310 – 91000
type legend struct {
	title   string
	column  int
	compare func(a, b types.Value) int
	classes []class // in the order of their values
	hasNull bool
	graded  bool // the classes are ranges
}

type class struct {
	last   types.Value // the greatest that it has
	label  string
	colour string
}

const (
	// mostWholeNumbers is how many different integers may still be names, such as the ids of depots.
	mostWholeNumbers = 20
	legendLine       = 18 // pixels
	mostLegendLines  = 34
)

// ramp is seven steps of viridis (Smith and van der Walt, 2015), from light to dark.
var ramp = []string{"#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154"}

// newLegend classifies the column that r.Color names.
func newLegend(r *Result) (*legend, error) {
	c, err := r.colourColumn()
	if err != nil {
		return nil, err
	}
	t := r.Columns[c].Type
	l := &legend{title: r.Columns[c].Name, column: c, compare: t.Compare}
	if l.compare == nil {
		l.compare = func(a, b types.Value) int { return cmp.Compare(t.Text(a, r.Format), t.Text(b, r.Format)) }
	}
	var values []types.Value
	for _, row := range r.Rows {
		if row[c].IsNull() {
			l.hasNull = true
		} else {
			values = append(values, row[c])
		}
	}
	slices.SortFunc(values, l.compare)
	distinct := slices.CompactFunc(slices.Clone(values), func(a, b types.Value) bool { return l.compare(a, b) == 0 })
	l.graded = isQuantity(t, len(distinct))
	if l.graded {
		l.addRanges(values, func(v types.Value, digits int) string { return brief(t.Text(v, r.Format), digits) })
		return l, nil
	}
	for i, v := range distinct {
		l.classes = append(l.classes, class{v, t.Text(v, r.Format), categoryColour(i, len(distinct))})
	}
	return l, nil
}

// colourColumn prefers the column with exactly that name.
func (r *Result) colourColumn() (int, error) {
	c := r.column(func(c catalog.Column) bool { return c.Name == r.Color })
	if c < 0 {
		c = r.column(func(c catalog.Column) bool { return strings.EqualFold(c.Name, r.Color) })
	}
	if c >= 0 && !r.Columns[c].Type.IsShape() {
		return c, nil
	}
	hint := "select one beside the geometry"
	var names []string
	for _, column := range r.Columns {
		if !column.Type.IsShape() {
			names = append(names, printable(column.Name))
			hint = "--color takes one of " + strings.Join(names, ", ")
		}
	}
	return 0, fmt.Errorf("the map's result has no column %q to colour by\nhint: %s", r.Color, hint)
}

// isQuantity reports whether a column with so many different values is an amount, and not a set of names.
func isQuantity(t *types.Type, distinct int) bool {
	switch t {
	case types.Int2, types.Int4, types.Int8:
		return distinct > mostWholeNumbers
	case types.Float4, types.Float8, types.Numeric,
		types.Date, types.Time, types.Timestamp, types.TimestampTZ, types.Interval:
		return true
	}
	return false
}

// addRanges cuts sorted values into classes of about equal size. Equal values stay together.
func (l *legend) addRanges(values []types.Value, spell func(v types.Value, digits int) string) {
	var ends []types.Value // the first and the last of each class
	for left := len(ramp); len(values) > 0; left-- {
		size := (len(values) + left - 1) / left
		for size < len(values) && l.compare(values[size-1], values[size]) == 0 {
			size++
		}
		ends = append(ends, values[0], values[size-1])
		l.classes = append(l.classes, class{last: values[size-1]})
		values = values[size:]
	}
	labels := rangeLabels(ends, spell)
	for i := range l.classes {
		l.classes[i].label = labels[i]
		l.classes[i].colour = ramp[i*(len(ramp)-1)/max(len(l.classes)-1, 1)]
	}
}

// rangeLabels spells pairs of ends with four digits, or with as many more as tell the ranges apart.
func rangeLabels(ends []types.Value, spell func(v types.Value, digits int) string) []string {
	const fewest, most = 4, 17
	for digits := fewest; ; digits++ {
		var labels []string
		for pair := range slices.Chunk(ends, 2) {
			spelled := slices.Compact([]string{spell(pair[0], digits), spell(pair[1], digits)})
			labels = append(labels, strings.Join(spelled, " – "))
		}
		if digits == most || len(slices.Compact(slices.Clone(labels))) == len(labels) {
			return labels
		}
	}
}

// brief rounds a fraction to so many digits, or to a whole number if that has more.
func brief(text string, digits int) string {
	number, err := strconv.ParseFloat(text, 64)
	switch size := math.Abs(number); {
	case err != nil || !strings.Contains(text, "."):
		return text
	case size >= math.Pow10(digits-1) && size < 1e15:
		return strconv.FormatFloat(number, 'f', 0, 64)
	}
	return strconv.FormatFloat(number, 'g', digits, 64)
}

// categoryColour takes the palette if that is enough. Otherwise the colours go round the
// circle of hues by the golden angle, at three levels of light, so that no two are alike.
func categoryColour(i, categories int) string {
	if categories <= len(palette) {
		return palette[i]
	}
	const goldenAngle, saturation = 137.50776, 0.7
	hue, light := 205+goldenAngle*float64(i), []float64{0.42, 0.6, 0.28}[i%3]
	channel := func(offset float64) int {
		k := math.Mod(offset+hue/30, 12)
		return int(255 * (light - saturation*min(light, 1-light)*max(-1, min(k-3, 9-k, 1))))
	}
	return fmt.Sprintf("#%02x%02x%02x", channel(0), channel(8), channel(4))
}

func (l *legend) colourOf(row []types.Value) string {
	v := row[l.column]
	if v.IsNull() {
		return grey
	}
	i, _ := slices.BinarySearchFunc(l.classes, v, func(c class, v types.Value) int { return l.compare(c.last, v) })
	return l.classes[i].colour
}

// opacity is that of the areas. Ranges must be told apart by their light; categories can let the backdrop through.
func (l *legend) opacity() float64 {
	if l.graded {
		return 0.85
	}
	return 0.45
}

// lines returns what the legend shows. A line with no colour counts the classes that find no room.
func (l *legend) lines() []class {
	lines := slices.Clone(l.classes)
	if len(lines) > mostLegendLines {
		const shown = mostLegendLines - 1
		lines = append(lines[:shown], class{label: fmt.Sprintf("and %d more", len(l.classes)-shown)})
	}
	for i := range lines {
		if !l.graded {
			lines[i].label = clip(lines[i].label)
		}
	}
	if l.hasNull {
		lines = append(lines, class{label: "NULL", colour: grey})
	}
	return lines
}

// size returns the room that the legend needs, in pixels.
func (l *legend) size() (width, height float64) {
	lines := l.lines()
	longest := uniseg.StringWidth(clip(l.title))
	for _, line := range lines {
		longest = max(longest, uniseg.StringWidth(line.label))
	}
	return math.Ceil(56 + 0.62*fontSize*float64(longest)), float64(legendLine * (len(lines) + 3))
}

// drawLegend draws a panel to the right of the map, over anything that runs past its edge.
func (p *page) drawLegend(l *legend, opacity float64) {
	const left = pageWidth + 16
	p.printf(`<g id="legend">`+"\n"+`<rect x="%d" width="100%%" height="100%%" fill="#f1efe9"/>`+"\n", pageWidth)
	p.printf(`<text x="%d" y="%d" font-weight="bold" fill="%s">%s</text>`+"\n",
		left, legendLine+fontSize, ink, escape(clip(l.title)))
	for i, line := range l.lines() {
		top := legendLine*(i+2) + 4
		if line.colour != "" {
			p.printf(`<rect x="%d" y="%d" width="16" height="12" fill="%s" fill-opacity="%g" stroke="%[3]s"/>`+"\n",
				left, top, line.colour, opacity)
		}
		p.printf(`<text x="%d" y="%d" fill="%s">%s</text>`+"\n", left+24, top+fontSize-2, ink, escape(line.label))
	}
	p.WriteString("</g>\n")
}
