// Command chart draws the ratios to PostGIS in a table that bench/postgis printed.
//
//	go run ./bench/chart < docs/performance.md > docs/performance.svg
package main

import (
	"bufio"
	"fmt"
	"html"
	"log"
	"math"
	"os"
	"strconv"
	"strings"
)

type bar struct {
	label, figure string
	ratio         float64
}

// read takes the rows "| work | pgknn | PostGIS: figure | ratio |", but for those of memory.
// Where rows of "The same" work give PostGIS other ways, the bar is for its fastest.
func read(lines *bufio.Scanner) (bars []bar) {
	for lines.Scan() {
		cells := strings.Split(strings.TrimSuffix(lines.Text(), " |"), " | ")
		if len(cells) != 4 || !strings.HasPrefix(cells[2], "PostGIS") || strings.HasSuffix(cells[2], " B") {
			continue
		}
		ratio, err := strconv.ParseFloat(strings.ReplaceAll(cells[3], ",", ""), 64)
		if err != nil {
			continue
		}
		label := strings.ReplaceAll(strings.TrimPrefix(cells[0], "| "), "`", "")
		if strings.HasPrefix(cells[2], "PostGIS 3.6") {
			label += ", against PostGIS 3.6"
		}
		last := len(bars) - 1
		if label != "The same" || last < 0 {
			bars = append(bars, bar{label, cells[3], ratio})
		} else if ratio < bars[last].ratio {
			bars[last].figure, bars[last].ratio = cells[3], ratio
		}
	}
	return bars
}

func main() {
	log.SetFlags(0)
	bars := read(bufio.NewScanner(os.Stdin))
	if len(bars) == 0 {
		log.Fatal("the input has no row that compares pgknn with PostGIS")
	}
	const width, left, top, pitch, decade, decades = 1040, 590, 50, 26, 100, 4
	bottom := top + pitch*len(bars)
	x := func(ratio float64) float64 { return left + decade*min(max(math.Log10(ratio), 0), decades) }
	text := func(x float64, y int, anchor, words string) {
		fmt.Printf(`<text x="%.0f" y="%d" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(words))
	}
	fmt.Printf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#222">`+"\n", width, bottom+35)
	fmt.Println(`<rect width="100%" height="100%" fill="#fff"/>`)
	text(left, 28, "start", "Times as fast as PostGIS's fastest way, on a logarithmic scale")
	for power := range decades + 1 {
		ratio := math.Pow10(power)
		fmt.Printf(`<path d="M%.0f %dV%d" stroke="#ccc"/>`+"\n", x(ratio), top-5, bottom)
		text(x(ratio), bottom+18, "middle", fmt.Sprint(ratio))
	}
	for i, b := range bars {
		y := top + pitch*i
		fmt.Printf(`<rect x="%d" y="%d" width="%.0f" height="18" fill="#2a6f97"/>`+"\n", left, y, x(b.ratio)-left)
		text(left-8, y+14, "end", b.label)
		text(x(b.ratio)+6, y+14, "start", b.figure)
	}
	fmt.Println("</svg>")
}
