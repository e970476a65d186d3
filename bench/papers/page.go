package main

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
)

// pageTemplate is the prose. Each {{.name}} in it is a figure, table or plot
// that an experiment sets.
//
//go:embed papers.md.tmpl
var pageTemplate string

// plotDir holds the plots, beside the page.
const plotDir = "papers"

// A page collects the results of a run.
type page struct {
	values map[string]string
	plots  map[string]*plot
	claims []claim
}

// A claim is a statement that the run checks.
type claim struct {
	statement, measured string
	holds               bool
}

func newPage() *page { return &page{values: map[string]string{}, plots: map[string]*plot{}} }

func (p *page) set(name, text string) { p.values[name] = text }

func (p *page) plot(name string, figure plot) {
	p.plots[name] = &figure
	p.set(name, fmt.Sprintf("![%s](%s/%s.svg)", figure.title, plotDir, name))
}

func (p *page) check(holds bool, statement, measured string) {
	p.claims = append(p.claims, claim{statement, measured, holds})
}

// verdict returns an error that names each claim that does not hold.
func (p *page) verdict() error {
	var errs []error
	for _, c := range p.claims {
		if !c.holds {
			errs = append(errs, fmt.Errorf("does not hold: %s (%s)", c.statement, c.measured))
		}
	}
	return errors.Join(errs...)
}

// write fills in a template, and saves it and the plots.
func (p *page) write(dir, text string) error {
	claims := "| Claim | Measured | Holds |\n|---|---|---|"
	for _, c := range p.claims {
		holds := "yes"
		if !c.holds {
			holds = "**no**"
		}
		claims += "\n" + tableLine(c.statement, c.measured, holds)
	}
	p.set("claims", claims)

	t, err := template.New("page").Option("missingkey=error").Parse(text)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	if err := t.Execute(&out, p.values); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(dir, plotDir), 0o755); err != nil {
		return err
	}
	for name, figure := range p.plots {
		if err := os.WriteFile(filepath.Join(dir, plotDir, name+".svg"), figure.svg(), 0o644); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(dir, "papers.md"), out.Bytes(), 0o644)
}

// A table is a Markdown table of figures.
type table []string

func newTable(headings ...string) *table {
	return &table{tableLine(headings...), "|" + strings.Repeat("--:|", len(headings))}
}

func (t *table) add(cells ...string) { *t = append(*t, tableLine(cells...)) }
func (t *table) String() string      { return strings.Join(*t, "\n") }

func tableLine(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }

// fixed formats a number that is not negative, with commas between thousands.
func fixed(x float64, decimals int) string {
	s := strconv.FormatFloat(x, 'f', decimals, 64)
	digits, _, _ := strings.Cut(s, ".")
	for i := len(digits) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

func whole(n int) string { return fixed(float64(n), 0) }

func percent(part float64) string { return fixed(100*part, 0) + "%" }

// between formats the range of some numbers.
func between(xs []float64, decimals int) string {
	return fixed(slices.Min(xs), decimals) + " to " + fixed(slices.Max(xs), decimals)
}
