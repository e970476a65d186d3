package planner

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/types"
)

// ExplainOptions are those of EXPLAIN.
type ExplainOptions struct {
	Analyze, Verbose, Costs, Timing, Summary, JSON bool
	Planning                                       time.Duration // how long that took
}

// Profile is what happened in one run of a plan.
type Profile struct {
	Time  time.Duration
	Nodes map[Node]*Actual
}

// Actual is what one node did, in total over its scans.
type Actual struct {
	Loops, Rows    int64
	Startup, Total time.Duration

	// The rest is for searches. Nodes includes Leaves.
	Searches, Nodes, Leaves int64
	// Rejected counts the rows that the filter refused during walks, and Measured
	// those that were ranked without a tree.
	Rejected, Measured int64
	// Changes counts the walks that were given up.
	Changes, TemporaryTrees int64
}

// Add adds the counts of b to a.
func (a *Actual) Add(b *Actual) {
	a.Loops, a.Rows, a.Startup, a.Total = a.Loops+b.Loops, a.Rows+b.Rows, a.Startup+b.Startup, a.Total+b.Total
	a.Searches, a.Nodes, a.Leaves = a.Searches+b.Searches, a.Nodes+b.Nodes, a.Leaves+b.Leaves
	a.Rejected, a.Measured = a.Rejected+b.Rejected, a.Measured+b.Measured
	a.Changes, a.TemporaryTrees = a.Changes+b.Changes, a.TemporaryTrees+b.TemporaryTrees
}

// costUnit is the cost that EXPLAIN prints as 1. It makes handling a row about
// 0.01, as in PostgreSQL, whose planner reads these figures through postgres_fdw.
const costUnit Cost = 10_000

// field is one fact about a node, as JSON and as text.
type field struct {
	key, json, text string
	// beside puts the field on the line of the one before it.
	beside bool
}

func textField(key, text string) field {
	return field{key: key, json: string(types.AppendJSONString(nil, text)), text: text}
}

func numberField(key string, n float64, places int) field {
	text := strconv.FormatFloat(n, 'f', places, 64)
	return field{key: key, json: text, text: text}
}

func listField(key string, items []string) field {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = textField("", item).json
	}
	return field{key: key, json: "[" + strings.Join(quoted, ", ") + "]", text: strings.Join(items, ", ")}
}

func (f field) sameLine() field {
	f.beside = true
	return f
}

// description is a node as EXPLAIN shows it.
type description struct {
	title string
	// header is what the title says, for JSON. details follow the title in both forms.
	header, details []field
	role            string // of a subplan or a CTE
	props           Props
	actual          *Actual // nil without a profile
	children        []*description
}

// Explain describes a plan, with the parameters of in. profile is nil unless it was run.
func (p *Plan) Explain(in *Input, opts ExplainOptions, profile *Profile) []string {
	d := describer{Plan: p, in: in, opts: opts, profile: profile}
	root := d.describe(p.Root)
	var summary []field
	if opts.Summary {
		summary = append(summary, numberField("Planning Time", milliseconds(opts.Planning), 3))
		if profile != nil {
			summary = append(summary, numberField("Execution Time", milliseconds(profile.Time), 3))
		}
	}
	if opts.JSON {
		plan := field{key: "Plan", json: root.json(opts, "    ")}
		return []string{"[\n  " + object(append([]field{plan}, summary...), "  ") + "\n]"}
	}
	lines := root.text(nil, opts, "", "")
	for _, f := range summary {
		lines = append(lines, f.key+": "+f.text+" ms")
	}
	return lines
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// estimates returns the two costs, the rows and the width.
func (d *description) estimates() []field {
	const typicalLength = 32
	width := 0
	for _, c := range d.props.Cols {
		width += pick(c.T.Len > 0, int(c.T.Len), typicalLength)
	}
	return []field{
		numberField("Startup Cost", float64(d.props.Startup/costUnit), 2),
		numberField("Total Cost", float64(d.props.Total/costUnit), 2),
		numberField("Plan Rows", d.props.Rows, 0), numberField("Plan Width", float64(width), 0),
	}
}

// measures returns the two times, the rows and the loops. All but the last are means.
func (d *description) measures() []field {
	loops := float64(max(d.actual.Loops, 1))
	return []field{
		numberField("Actual Startup Time", milliseconds(d.actual.Startup)/loops, 3),
		numberField("Actual Total Time", milliseconds(d.actual.Total)/loops, 3),
		numberField("Actual Rows", float64(d.actual.Rows)/loops, 0), numberField("Actual Loops", float64(d.actual.Loops), 0),
	}
}

func (d *description) text(lines []string, opts ExplainOptions, indent, arrow string) []string {
	if d.role != "" {
		lines, indent = append(lines, indent+d.role), indent+"  "
	}
	head := indent + arrow + d.title
	if e := d.estimates(); opts.Costs {
		head += fmt.Sprintf("  (cost=%s..%s rows=%s width=%s)", e[0].text, e[1].text, e[2].text, e[3].text)
	}
	switch {
	case d.actual == nil:
	case d.actual.Loops == 0:
		head += " (never executed)"
	default:
		m := d.measures()
		timing := pick(opts.Timing, "time="+m[0].text+".."+m[1].text+" ", "")
		head += fmt.Sprintf(" (actual %srows=%s loops=%s)", timing, m[2].text, m[3].text)
	}
	lines, indent = append(lines, head), indent+strings.Repeat(" ", len(arrow)+2)
	for _, f := range d.details {
		if f.beside {
			lines[len(lines)-1] += "  " + f.key + ": " + f.text
		} else {
			lines = append(lines, indent+f.key+": "+f.text)
		}
	}
	for _, child := range d.children {
		lines = child.text(lines, opts, indent, "->  ")
	}
	return lines
}

func (d *description) json(opts ExplainOptions, indent string) string {
	fields := d.header
	if d.role != "" {
		fields = append(fields, textField("Subplan Name", d.role))
	}
	if opts.Costs {
		fields = append(fields, d.estimates()...)
	}
	if d.actual != nil {
		fields = append(fields, d.measures()[pick(opts.Timing, 0, 2):]...)
	}
	fields = append(fields, d.details...)
	if len(d.children) > 0 {
		plans := make([]string, len(d.children))
		for i, child := range d.children {
			plans[i] = indent + "    " + child.json(opts, indent+"    ")
		}
		fields = append(fields, field{key: "Plans", json: "[\n" + strings.Join(plans, ",\n") + "\n" + indent + "  ]"})
	}
	return object(fields, indent)
}

func object(fields []field, indent string) string {
	members := make([]string, len(fields))
	for i, f := range fields {
		members[i] = fmt.Sprintf(`%s  "%s": %s`, indent, f.key, f.json)
	}
	return "{\n" + strings.Join(members, ",\n") + "\n" + indent + "}"
}
