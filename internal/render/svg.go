package render

import (
	"bytes"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/golang/geo/r2"
	"github.com/rivo/uniseg"
)

const (
	fontSize = 12
	// crowd is the number of figures from which dots are small and carry no title.
	crowd = 2000
	// faint is the opacity of an area whose colour means nothing.
	faint = 0.15
)

// page is an SVG document. It uses attributes and no style sheet, which some
// viewers drop.
type page struct {
	bytes.Buffer
	frame r2.Rect
	// taken are the boxes that a label must not cover.
	taken []r2.Rect
}

func (p *page) printf(format string, args ...any) { fmt.Fprintf(p, format, args...) }

// escape makes a user's text safe as the content of an element.
func escape(text string) string {
	return html.EscapeString(printable(strings.ToValidUTF8(text, "\ufffd")))
}

func writeSVG(w io.Writer, results []Result) error {
	s, err := newScene(results)
	if err != nil {
		return err
	}
	var proj projection
	if s.degrees {
		proj = s.project()
	}
	height, scale := s.fit()
	p := &page{frame: r2.RectFromPoints(r2.Point{}, r2.Point{X: pageWidth, Y: height})}
	width, opacity := float64(pageWidth), faint
	if s.legend != nil {
		legendWidth, legendHeight := s.legend.size()
		width, height, opacity = width+legendWidth, max(height, legendHeight), s.legend.opacity()
	}
	p.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]g" height="%[2]g" viewBox="0 0 %[1]g %[2]g"`+
		` font-family="Helvetica, Arial, sans-serif" font-size="%[3]d" stroke-linejoin="round">`+"\n"+
		`<rect width="100%%" height="100%%" fill="#fbfaf7"/>`+"\n", width, height, fontSize)
	p.drawBackdrop(s.backdrop)
	p.drawAreas(s.figures, opacity)
	p.drawFigures(s.figures, s.legend != nil)
	if scale > 0 && (proj.local || !s.degrees) {
		p.drawScale(scale, proj.local)
	}
	p.drawLabels(s.figures)
	if s.legend != nil {
		if !slices.ContainsFunc(s.figures, func(f *figure) bool { return len(f.rings) > 0 }) {
			opacity = 1 // as dots and lines have
		}
		p.drawLegend(s.legend, opacity)
	}
	p.WriteString("</svg>\n")
	_, err = p.WriteTo(w)
	return err
}

// drawBackdrop draws what reaches the page. All dots are one path, of lines with no length.
func (p *page) drawBackdrop(figures []*figure) {
	var dots []byte
	for _, f := range figures {
		if !p.frame.Intersects(f.bounds()) {
			continue
		}
		p.drawRings(f, faint, "")
		p.drawLines(f, 1, "")
		for _, dot := range f.dots {
			dots = fmt.Appendf(dots, "M%.1f %.1fh0", dot.X, dot.Y)
		}
	}
	if len(dots) > 0 {
		p.printf(`<path d="%s" stroke="%s" stroke-width="2.4" stroke-linecap="round"/>`+"\n", dots, grey)
	}
}

// hoverTitle returns the element that shows a figure's row, unless it is one of a crowd.
func hoverTitle(f *figure, among int) string {
	if among > crowd {
		return ""
	}
	return "<title>" + escape(f.title) + "</title>"
}

// drawAreas comes first, so that no area hides a line or a dot.
func (p *page) drawAreas(figures []*figure, opacity float64) {
	for _, f := range figures {
		p.drawRings(f, opacity, hoverTitle(f, len(figures)))
	}
}

// drawFigures draws the lines and the dots. An outline sets a dot off from an area of its own colour.
func (p *page) drawFigures(figures []*figure, outlined bool) {
	outline := ""
	if outlined && len(figures) <= crowd {
		outline = ` stroke="` + ink + `" stroke-width="0.6"`
	}
	for _, f := range figures {
		if f.leg != nil && f.leg != f {
			p.drawPaths([][]r2.Point{{f.anchor(), f.leg.anchor()}}, "", `fill="none" stroke="`+f.colour+`" stroke-dasharray="3 2"`, "")
		}
		title, radius, width := hoverTitle(f, len(figures)), 1.3, 1
		if len(figures) <= crowd {
			radius, width = 4, 2
			p.reserve(f, radius)
		}
		if f.onLeg {
			width = 5
		}
		p.drawLines(f, width, title)
		for _, dot := range f.dots {
			p.printf(`<circle cx="%.1f" cy="%.1f" r="%g" fill="%s"%s>%s</circle>`+"\n",
				dot.X, dot.Y, radius, f.colour, outline, title)
		}
	}
}

func (p *page) drawRings(f *figure, opacity float64, title string) {
	const style = `fill="%s" fill-opacity="%g" fill-rule="evenodd" stroke="%s" stroke-width="%g"`
	border, width := f.colour, 0.7
	if opacity > faint { // its own colour would not show
		border, width = ink, 0.3
	}
	p.drawPaths(f.rings, "Z", fmt.Sprintf(style, f.colour, opacity, border, width), title)
}

func (p *page) drawLines(f *figure, lineWidth int, title string) {
	p.drawPaths(f.lines, "", fmt.Sprintf(`fill="none" stroke="%s" stroke-width="%d"`, f.colour, lineWidth), title)
}

// reserve keeps labels off a figure's dots, and off a route.
func (p *page) reserve(f *figure, radius float64) {
	spots := slices.Clone(f.dots)
	if f.onLeg {
		for _, line := range f.lines {
			for i, to := range line[1:] {
				step := to.Sub(line[i])
				for along := 0.0; along < step.Norm(); along += 2 * radius {
					spots = append(spots, line[i].Add(step.Mul(along/step.Norm())))
				}
			}
		}
	}
	for _, spot := range spots {
		p.taken = append(p.taken, r2.RectFromPoints(spot).ExpandedByMargin(radius-1))
	}
}

func (p *page) drawPaths(paths [][]r2.Point, closing, attributes, title string) {
	if len(paths) == 0 {
		return
	}
	p.WriteString(`<path d="`)
	for _, path := range paths {
		p.printf("M%.1f %.1f", path[0].X, path[0].Y)
		last := path[0]
		for i, at := range path[1:] {
			if at.Sub(last).Norm() >= 0.5 || i == len(path)-2 { // a shorter step cannot be seen
				p.printf("L%.1f %.1f", at.X, at.Y)
				last = at
			}
		}
		p.WriteString(closing)
	}
	p.printf(`" %s>%s</path>`+"\n", attributes, title)
}

// drawScale draws a bar of a round length, in kilometres or in the plane's own units.
func (p *page) drawScale(scale float64, kilometres bool) {
	const most = 150 // pixels
	length := math.Pow(10, math.Floor(math.Log10(most/scale)))
	for _, factor := range []float64{5, 2} {
		if factor*length*scale <= most {
			length *= factor
		}
	}
	caption := fmt.Sprintf("%.6g", length)
	if kilometres && length < 1 {
		caption = fmt.Sprintf("%.6g m", 1000*length)
	} else if kilometres {
		caption += " km"
	}
	at := r2.Point{X: 16, Y: p.frame.Y.Hi - 16}
	p.printf(`<path d="M%g %gv4h%.1fv-4" fill="none" stroke="#52606d"/>`+"\n"+`<text x="%g" y="%g" fill="#52606d">%s</text>`+"\n",
		at.X, at.Y, length*scale, at.X+4, at.Y-2, caption)
	p.taken = append(p.taken, r2.RectFromPoints(r2.Point{Y: at.Y - fontSize}, r2.Point{X: at.X + most, Y: p.frame.Y.Hi}))
}

// drawLabels labels figures in the order of the rows, each on the first side that
// is free. A label with no room is left out; its figure still has a title.
func (p *page) drawLabels(figures []*figure) {
	type placed struct {
		text string
		at   r2.Point
	}
	seen := map[placed]bool{} // a neighbour may have many legs
	for _, f := range figures {
		if f.label == "" {
			continue
		}
		label := placed{clip(f.label), f.anchor()}
		if seen[label] {
			continue
		}
		seen[label] = true
		size := r2.Point{X: 0.56 * fontSize * float64(uniseg.StringWidth(label.text)), Y: fontSize + 1}
		sides := []r2.Point{{X: 1}, {X: -1}, {Y: -1}, {Y: 1}, {X: 1, Y: -1}, {X: -1, Y: 1}, {X: 1, Y: 1}, {X: -1, Y: -1}}
		if len(f.dots)+len(f.lines) == 0 {
			sides = []r2.Point{{}}
		}
		for _, side := range sides {
			centre := label.at.Add(r2.Point{X: side.X * (size.X/2 + 6), Y: side.Y * (size.Y/2 + 5)})
			if box := r2.RectFromCenterSize(centre, size); p.frame.Contains(box) && !slices.ContainsFunc(p.taken, box.Intersects) {
				p.taken = append(p.taken, box)
				p.drawText(label.text, centre.Add(r2.Point{X: -side.X * size.X / 2}), [...]string{"end", "middle", "start"}[int(side.X)+1])
				break
			}
		}
	}
}

func (p *page) drawText(text string, at r2.Point, anchor string) {
	p.printf(`<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s" stroke="#fbfaf7"`+
		` stroke-width="3" paint-order="stroke">%s</text>`+"\n",
		at.X, at.Y+fontSize/3, anchor, ink, escape(text))
}

// clip makes a label of one short line.
func clip(text string) string {
	const most = 32
	runes := []rune(strings.Join(strings.Fields(text), " "))
	if len(runes) > most {
		return string(runes[:most-1]) + "…"
	}
	return string(runes)
}
