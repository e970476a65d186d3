package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"strconv"
	"strings"
)

// A plot is a small line chart.
type plot struct {
	title string
	x, y  axis
	lines []line
}

// An axis starts at 0, unless it is logarithmic.
type axis struct {
	label string
	log   bool
}

// A line is one series. On a logarithmic axis, it leaves out values of 0.
type line struct {
	name   string
	xs, ys []float64
	colour int // an index of palette
	dashed bool
}

// palette is that of Okabe and Ito, which colour-blind readers can tell apart.
var palette = [...]string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"}

// The layout of a plot, in pixels. The legend hangs beneath it.
const (
	plotWidth             = 400
	plotLeft, plotRight   = 62, 378
	plotTop, plotBottom   = 34, 214
	legendTop, legendStep = 270, 16
	legendColumns         = 2
)

// A scale maps values to pixels.
type scale struct {
	axis
	ticks    []float64 // the first and last are the ends
	from, to float64
}

// fit returns the scale with round ends that holds some values.
func (a axis) fit(values []float64, from, to float64) scale {
	lo, hi := math.Inf(1), 0.0
	for _, v := range values {
		if v > 0 {
			lo, hi = min(lo, v), max(hi, v)
		}
	}
	if hi == 0 {
		lo, hi = 1, 1
	}
	s := scale{axis: a, from: from, to: to}
	tick := func(i int) float64 { return math.Pow10(int(math.Floor(math.Log10(lo))) + i) }
	if !a.log {
		step := roundStep(hi / 6)
		tick = func(i int) float64 { return float64(i) * step }
	}
	for i := 0; i < 2 || s.ticks[i-1] < hi; i++ {
		s.ticks = append(s.ticks, tick(i))
	}
	return s
}

// roundStep returns the least of 1, 2 or 5 times a power of ten that is at least x.
func roundStep(x float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(x))))
	for _, m := range [...]float64{1, 2, 5} {
		if m*unit >= x {
			return m * unit
		}
	}
	return 10 * unit
}

func (s scale) shows(v float64) bool { return v > 0 || !s.log }

func (s scale) pixel(v float64) float64 {
	lo, hi := s.ticks[0], s.ticks[len(s.ticks)-1]
	if s.log {
		v, lo, hi = math.Log(v), math.Log(lo), math.Log(hi)
	}
	return s.from + (s.to-s.from)*(v-lo)/(hi-lo)
}

func tickLabel(v float64) string {
	switch {
	case v >= 1e6:
		return tickLabel(v/1e6) + "M"
	case v >= 1e3:
		return tickLabel(v/1e3) + "k"
	}
	return strconv.FormatFloat(v, 'g', 4, 64)
}

// A canvas is an SVG document being written.
type canvas struct{ bytes.Buffer }

func (c *canvas) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, "<text x=\"%.0f\" y=\"%.0f\" %s>%s</text>\n", x, y, attributes, html.EscapeString(text))
}

func (c *canvas) stroke(l line, points string) {
	style := `stroke-width="1.8"`
	switch {
	case len(l.xs) == 1:
		// A line of one value is a dot.
		start, _, _ := strings.Cut(points, " ")
		points, style = start+" "+start, `stroke-width="8" stroke-linecap="round"`
	case l.dashed:
		style += ` stroke-dasharray="5 3"`
	}
	fmt.Fprintf(c, "<polyline points=%q fill=\"none\" stroke=%q %s/>\n", points, palette[l.colour], style)
}

func (p *plot) svg() []byte {
	var xs, ys []float64
	for _, l := range p.lines {
		xs, ys = append(xs, l.xs...), append(ys, l.ys...)
	}
	x, y := p.x.fit(xs, plotLeft, plotRight), p.y.fit(ys, plotBottom, plotTop)
	height := legendTop + legendStep*((len(p.lines)+legendColumns-1)/legendColumns)

	const centred = `text-anchor="middle"`
	var c canvas
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="11" fill="#222">`+"\n", plotWidth, height)
	c.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	c.text(plotWidth/2, 19, centred+` font-size="12" font-weight="bold"`, p.title)
	for _, v := range x.ticks {
		fmt.Fprintf(&c, "<path d=\"M%.0f %dV%d\" stroke=\"#ddd\"/>\n", x.pixel(v), plotTop, plotBottom)
		c.text(x.pixel(v), plotBottom+15, centred, tickLabel(v))
	}
	for _, v := range y.ticks {
		fmt.Fprintf(&c, "<path d=\"M%d %.0fH%d\" stroke=\"#ddd\"/>\n", plotLeft, y.pixel(v), plotRight)
		c.text(plotLeft-6, y.pixel(v)+4, `text-anchor="end"`, tickLabel(v))
	}
	c.text((plotLeft+plotRight)/2, plotBottom+32, centred, x.label)
	c.text(-(plotTop+plotBottom)/2, 20, centred+` transform="rotate(-90)"`, y.label)

	for i, l := range p.lines {
		points := ""
		for j := range l.xs {
			if x.shows(l.xs[j]) && y.shows(l.ys[j]) {
				points += fmt.Sprintf("%.1f,%.1f ", x.pixel(l.xs[j]), y.pixel(l.ys[j]))
			}
		}
		c.stroke(l, points)
		left, top := float64(16+i%legendColumns*190), float64(legendTop+i/legendColumns*legendStep)
		c.stroke(l, fmt.Sprintf("%g,%g %g,%[2]g", left, top-4, left+21))
		c.text(left+26, top, `text-anchor="start"`, l.name)
	}
	c.WriteString("</svg>\n")
	return c.Bytes()
}
