package planner

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
)

// describer says what EXPLAIN shows of each node.
type describer struct {
	*Plan
	in      *Input
	opts    ExplainOptions
	profile *Profile
	// computed has the text of each computed column, and subplans the number of each subquery.
	computed map[*ir.Column]string
	subplans []*ir.Subquery
}

func (d *describer) describe(n Node) *description {
	out := d.operator(n)
	out.props = *n.Base()
	if d.profile != nil {
		out.actual = d.actual(n)
	}
	for _, s := range n.Base().subqueries {
		child := d.describe(d.Subplans[s])
		child.role = d.expr(s)
		child.role = child.role[1 : len(child.role)-1]
		out.children = append(out.children, child)
	}
	if d.opts.Verbose && len(out.props.Cols) > 0 {
		out.details = slices.DeleteFunc(out.details, func(f field) bool { return f.key == "Output" })
		out.details = slices.Insert(out.details, 0, listField("Output", textOf(out.props.Cols, d.column)))
	}
	return out
}

func (d *describer) actual(n Node) *Actual { return cmp.Or(d.profile.Nodes[n], &Actual{}) }

func (d *describer) named(kind string, inputs ...Node) *description {
	out := &description{title: kind, header: []field{textField("Node Type", kind)}}
	for _, input := range inputs {
		out.children = append(out.children, d.describe(input))
	}
	return out
}

func (out *description) with(fields ...field) *description {
	for _, f := range fields {
		if f.text != "" {
			out.details = append(out.details, f)
		}
	}
	return out
}

var joinNames = [...]string{ir.InnerJoin: "Inner", ir.LeftJoin: "Left", ir.FullJoin: "Full", ir.SingleJoin: "Single"}

func (d *describer) join(kind, method string, joinKind ir.JoinKind, left, right Node) *description {
	out := d.named(kind, left, right)
	out.header = append(out.header, textField("Join Type", joinNames[joinKind]))
	if joinKind != ir.InnerJoin {
		out.title = method + " " + joinNames[joinKind] + " Join"
	}
	return out
}

func (d *describer) operator(n Node) *description {
	switch n := n.(type) {
	case *Project: // as in PostgreSQL, it is shown as a part of its input
		out := d.describe(n.Input)
		for i, c := range n.Cols {
			if n.Exprs[i] != ir.Expr(c) {
				d.define(c, d.expr(n.Exprs[i]))
			}
		}
		return out
	case *Values:
		return d.named(pick(len(n.List) == 1, "Result", "Values Scan"))
	case *Scan:
		out := d.selection(pick(n.From.Lookup == nil, "Seq Scan", "Index Scan"), n.From, true)
		if key, ok := n.From.Lookup.(*KeyLookup); ok && key.Ordered {
			out.with(textField("Scan Direction", pick(key.Backward, "Backward", "Forward")))
		}
		if n.Later != nil {
			out.with(numberField("Scans Before Hashing", float64(n.Patience), 0))
		}
		if _, isUnion := n.From.Lookup.(*UnionLookup); isByTree(n.From.Lookup) && !isUnion {
			return d.work(n, out)
		}
		return out
	case *Gather:
		return d.named("Gather", n.Input)
	case *Filter:
		return d.named("Filter", n.Input).with(d.conds("Filter", n.Conds))
	case *Sort:
		out := d.named(pick(n.Presorted, "Incremental Sort", "Sort"), n.Input)
		return out.with(listField("Sort Key", textOf(n.Keys, d.sortKey)))
	case *Limit:
		return d.named("Limit", n.Input).with(listField("With Ties", textOf(n.Ties, d.sortKey)))
	case *Distinct:
		return d.named("Unique", n.Input)
	case *Aggregate:
		out := d.named(pick(len(n.GroupBy) == 0, "Aggregate", pick(n.Runs == nil, "HashAggregate", "GroupAggregate")), n.Input)
		d.defineCalls(n.Calls)
		return out.with(listField("Group Key", textOf(n.GroupBy, d.column)))
	case *Window:
		out := d.named("WindowAgg", n.Input)
		d.defineCalls(n.Calls)
		return out
	case *Expand:
		if values, ok := n.Input.(*Values); ok && len(values.Cols) == 0 {
			return d.named("Function Scan").on("Function Name", n.Calls[0].Func.Name, "")
		}
		return d.named("ProjectSet", n.Input)
	case *Append:
		return d.named("Append", n.Inputs...)
	case *SetOp:
		command := pick(n.Kind == ir.Intersect, "Intersect", "Except") + pick(n.All, " All", "")
		return d.named("HashSetOp "+command, n.Left, n.Right)
	case *With:
		cte := d.describe(n.Body)
		if n.Step != nil {
			cte = d.named("Recursive Union", n.Body, n.Step)
			cte.props, cte.actual = cte.children[0].props, cte.children[0].actual
		}
		cte.role = "CTE " + n.CTE.Name
		out := d.describe(n.Input)
		out.children = slices.Insert(out.children, 0, cte)
		return out
	case *CTEScan:
		return d.named(pick(n.Working, "WorkTable Scan", "CTE Scan")).on("CTE Name", n.CTE.Name, "")
	case *HashJoin:
		hashed := len(n.LeftKeys) > 0
		out := d.join(pick(hashed, "Hash Join", "Nested Loop"), pick(hashed, "Hash", "Nested Loop"), n.Kind, n.Left, n.Right)
		keys := make([]string, len(n.LeftKeys))
		for i := range keys {
			keys[i] = "(" + d.expr(n.LeftKeys[i]) + " = " + d.expr(n.RightKeys[i]) + ")"
		}
		return out.with(textField("Hash Cond", joined(keys, "AND")), d.conds("Join Filter", n.Conds))
	case *Apply:
		kind, method := "Nested Loop", "Nested Loop"
		if n.Probe != nil {
			kind, method = "KNN Join", "KNN"
		} else if n.Ranges {
			kind, method = "Range Join", "Range"
		}
		return d.join(kind, method, n.Kind, n.Left, n.Right).with(d.conds("Join Filter", n.Conds))
	case *Write:
		commands := [...]string{ir.Insert: "Insert", ir.Update: "Update", ir.Delete: "Delete"}
		return d.named(commands[n.Spec.Kind], n.Input).on("Relation Name", n.Spec.Table.Name, "")
	case *Search:
		return d.search(n)
	case *FormulaSearch:
		return d.formulaSearch(n)
	case *SearchCall:
		return d.searchCall(n)
	}
	panic(fmt.Sprintf("planner: no description of %T", n))
}

func (d *describer) searchCall(n *SearchCall) *description {
	f := n.Spec.Func
	if n.From == nil {
		return d.named(f.Title).on("Function Name", f.Name, "")
	}
	out := d.selection(f.Title, n.From, n.byLookup)
	if !f.GivesRows() {
		return out
	}
	for i, p := range f.Params {
		if p.Label != "" {
			out.with(d.argument(p.Label, n.Spec.Args[i]))
		}
	}
	if n.Strategy != Auto {
		out.with(textField("Strategy", n.Strategy.String()), numberField("Estimated Nodes", n.nodes, 2).sameLine())
	} else {
		out.with(numberField("Estimated Nodes", n.nodes, 2))
	}
	if n.Rivals.From != nil {
		d.rivals(n, out)
	}
	return d.work(n, out)
}

// on adds what a node reads to its title.
func (out *description) on(key, name, alias string) *description {
	out.title += " on " + types.QuoteName(name)
	out.header = append(out.header, textField(key, name), textField("Alias", cmp.Or(alias, name)))
	if alias != "" && alias != name {
		out.title += " " + types.QuoteName(alias)
	}
	return out
}

// selection describes a node that reads s: by its lookup, or else by testing rows.
func (d *describer) selection(kind string, s *Selection, byLookup bool) *description {
	var out *description
	if s.Table != nil {
		out = d.named(kind).on("Relation Name", s.Table.Name, s.Alias)
	} else {
		out = d.named(kind, s.Input).on("Relation Name", s.Alias, "")
	}
	if !byLookup {
		return out.with(d.conds("Filter", condExprs(s.Conds)))
	}
	covered, _ := partition(s.Conds, func(c Cond) bool { return !slices.Contains(s.Recheck, c) })
	if l, ok := s.Lookup.(*RegionLookup); ok {
		_, covered = s.regions(l.Column, l.Metric)
	}
	out.with(textField("Index Name", s.indexName(s.Lookup)))
	return out.with(d.conds("Index Cond", condExprs(covered)), d.conds("Filter", condExprs(s.Recheck)))
}

func (s *Selection) indexName(lookup Lookup) string {
	switch l := lookup.(type) {
	case *KeyLookup:
		return l.Index.Name
	case *AddressLookup:
		return "ctid"
	case *RegionLookup:
		return "R-tree on " + s.Cols[l.Column].Name
	case *PairLookup:
		return "R-tree on " + l.Circle.placeName()
	case *UnionLookup:
		return strings.Join(textOf(l.Arms, s.indexName), " OR ")
	case *GroupLookup:
		return "temporary"
	case nil:
		return ""
	}
	panic(fmt.Sprintf("planner: no description of %T", lookup))
}

func (d *describer) argument(key string, e ir.Expr) field {
	if e == nil {
		return field{}
	}
	return textField(key, d.expr(e))
}

func (d *describer) search(n *Search) *description {
	spec := n.Spec
	out := d.selection(pick(spec.Farthest, "KFN Search", "KNN Search"), n.From, n.Strategy == FilterFirst)
	out.with(d.argument("Target", spec.Target), d.argument("K", spec.K), d.argument("Min Distance", spec.MinDistance),
		d.argument("Max Distance", spec.MaxDistance), d.argument("Algorithm", spec.Algorithm),
		d.argument("Aggregate", spec.Aggregate), textField("Strategy", n.Strategy.String()))
	var lower, upper, leaves float64
	if n.stats != nil {
		e := n.stats.KNN(n.sought)
		var target spatial.Target
		v, ok := peek(spec.Target, d.in)
		if ok && target.Reset(v, n.metricOf(n.stats), true) == nil && target.Placed() && !spec.Farthest {
			e = n.stats.KNNAt(target.Centre(), n.sought)
		}
		lower, upper, leaves = e.Lower, e.Upper, e.Leaves
	}
	estimate := numberField("Estimated Leaves", leaves, 2)
	if spec.Aggregate == nil { // the bounds are those of a ball
		out.with(numberField("Leaf Lower Bound", lower, 2), numberField("Leaf Upper Bound", upper, 2).sameLine())
		estimate = estimate.sameLine()
	}
	out.with(estimate)
	if d.opts.Verbose {
		costs := textOf(n.candidates, func(c candidate) string { return fmt.Sprintf("%v (cost=%.2f)", c.strategy, c.cost/costUnit) })
		out.with(listField("Rejected Plans", costs[1:]))
	}
	return d.work(n, out)
}

// work adds what a search did, if the plan was run.
func (d *describer) work(n Node, out *description) *description {
	if d.profile == nil {
		return out
	}
	a := d.actual(n)
	count := func(key string, n int64) field { return numberField(key, float64(n), 0) }
	ifAny := func(key string, n int64) field { return pick(n > 0, count(key, n), field{}) }
	return out.with(
		count("Searches", a.Searches), count("Leaves Read", a.Leaves).sameLine(), count("Nodes Read", a.Nodes).sameLine(),
		ifAny("Rows Removed by Filter", a.Rejected), ifAny("Changes to filter_first", a.Changes),
		ifAny("Temporary Trees", a.TemporaryTrees), ifAny("Rows Measured", a.Measured),
	)
}
