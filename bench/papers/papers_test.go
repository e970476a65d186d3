package main

import (
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

func TestAFailedClaimIsPrintedAndReturned(t *testing.T) {
	p, dir := newPage(), t.TempDir()
	p.check(true, "sound", "1")
	if err := p.verdict(); err != nil {
		t.Fatal(err)
	}
	p.check(false, "unsound", "2")
	if err := p.verdict(); err == nil || !strings.Contains(err.Error(), "unsound") {
		t.Errorf("the verdict is %v", err)
	}
	if p.write(dir, "{{.unset}}") == nil {
		t.Error("a figure that no experiment set was accepted")
	}
	if err := p.write(dir, "{{.claims}}"); err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(dir, "papers.md"))
	if err != nil || !strings.HasSuffix(string(text), "| sound | 1 | yes |\n| unsound | 2 | **no** |") {
		t.Errorf("got %q and error %v", text, err)
	}
}

func TestPlotPlacesItsPoints(t *testing.T) {
	p := plot{"a < b", axis{"x", true}, axis{label: "y"}, []line{{name: "l", xs: []float64{0, 10, 100, 1000}, ys: []float64{1, 0, 15, 30}}}}
	var svg struct {
		Texts []string `xml:"text"`
		Lines []struct {
			Points string `xml:"points,attr"`
		} `xml:"polyline"`
	}
	if err := xml.Unmarshal(p.svg(), &svg); err != nil {
		t.Fatal(err)
	}
	if want := []string{"a < b", "10", "100", "1k", "0", "5", "10", "15", "20", "25", "30", "x", "y", "l"}; !slices.Equal(svg.Texts, want) {
		t.Errorf("the labels are %q, want %q", svg.Texts, want)
	}
	// One corner, the centre and the other corner.
	if got, want := svg.Lines[0].Points, "62.0,214.0 220.0,124.0 378.0,34.0 "; got != want {
		t.Errorf("the points are %q, want %q", got, want)
	}
}

func TestCNNBeatsTPAndMeetsTheModel(t *testing.T) {
	tree := packPlane(pointset.Uniform(1, 20_000, 2), index.Options{})
	if c := standardWorkload.measure(tree, 5); c.saving < 10 || math.Abs(c.model/c.bestFirst-1) > 0.1 {
		t.Errorf("the costs are %+v", c)
	}
}
