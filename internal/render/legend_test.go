package render

import (
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/types"
)

// colouredMap draws a dot for each value. It returns the legend's lines, and for each dot the line that has its colour.
func colouredMap(t *testing.T, typ *types.Type, values ...string) (lines, ofDots []string) {
	t.Helper()
	var rows [][]string
	for i, value := range values {
		rows = append(rows, []string{value, fmt.Sprintf("POINT(%d 0)", i)})
	}
	r := result(t, "kind geom", []*types.Type{typ, types.Geometry}, rows...)
	r.Color = "Kind"
	type painted struct {
		Fill string `xml:"fill,attr"`
	}
	var drawn struct {
		Dots     []painted `xml:"circle"`
		Swatches []painted `xml:"g>rect"`
		Texts    []string  `xml:"g>text"`
	}
	if err := xml.Unmarshal([]byte(printed(t, "svg", r)), &drawn); err != nil || drawn.Texts[0] != "kind" {
		t.Fatal(err, drawn.Texts)
	}
	for _, dot := range drawn.Dots {
		// The first rectangle is the panel, and the first text its title.
		ofDots = append(ofDots, drawn.Texts[max(slices.Index(drawn.Swatches, dot), 0)])
	}
	return drawn.Texts[1:], ofDots
}

func countTo(n int) (numbers []string) {
	for i := range n {
		numbers = append(numbers, strconv.Itoa(i+1))
	}
	return numbers
}

func TestLegendOfCategories(t *testing.T) {
	for _, c := range []struct {
		typ          *types.Type
		values, want []string
	}{
		{types.Text, []string{"b", "</text>&", "NULL", "b"}, []string{"</text>&", "b", "NULL"}},
		{types.Int4, []string{"10", "9"}, []string{"9", "10"}},
		{types.Int4, countTo(mostWholeNumbers), countTo(mostWholeNumbers)},
		{types.Bool, []string{"t", "f"}, []string{"f", "t"}},
		{types.JSON, []string{"[2]", "[1]"}, []string{"[1]", "[2]"}},
		{types.Float8, []string{"NaN", "NULL", "0.5"}, []string{"0.5", "NaN", "NULL"}},
		{types.Float8, []string{"NULL"}, []string{"NULL"}},
	} {
		lines, ofDots := colouredMap(t, c.typ, c.values...)
		if !slices.Equal(lines, c.want) || !slices.Equal(ofDots, c.values) {
			t.Errorf("%q: the legend has %q, and says that the dots are %q", c.values, lines, ofDots)
		}
	}
	lines, _ := colouredMap(t, types.Text, countTo(100)...)
	if len(lines) != mostLegendLines || lines[len(lines)-1] != "and 67 more" {
		t.Errorf("a long legend: %q", lines)
	}
}

func TestLegendOfRanges(t *testing.T) {
	lines, ofDots := colouredMap(t, types.Int8, countTo(70)...)
	for i, line := range ofDots {
		if want := fmt.Sprintf("%d – %d", i/10*10+1, i/10*10+10); line != want || lines[i/10] != want {
			t.Errorf("%d is in %q, not %q", i+1, line, want)
		}
	}
	lines, _ = colouredMap(t, types.Float8, append(slices.Repeat([]string{"0"}, 20), "0.123456", "123456.7")...)
	if want := []string{"0", "0.1235", "123457"}; !slices.Equal(lines, want) {
		t.Errorf("with many equal values: %q", lines)
	}
	near := []string{"48.851", "48.852", "48.853"}
	if lines, _ = colouredMap(t, types.Float8, near...); !slices.Equal(lines, near) {
		t.Errorf("with values that differ in the fifth digit: %q", lines)
	}
}

func TestColourNeedsItsColumn(t *testing.T) {
	r := result(t, "kind geom", []*types.Type{types.Text, types.Geometry})
	for _, r.Color = range []string{"knid", "geom"} {
		if err := writeSVG(io.Discard, []Result{r}); err == nil || !strings.Contains(err.Error(), "one of kind") {
			t.Errorf("%s: %v", r.Color, err)
		}
	}
}
