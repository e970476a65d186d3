package exec

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// newSearchCall makes the operator of a search or cost function.
func (x *run) newSearchCall(n *planner.SearchCall) operator {
	if n.Spec.Func.Position("route") >= 0 && n.Spec.Func.GivesRows() {
		return x.newRouteSearch(n)
	}
	switch n.Spec.Func {
	case ir.RKNN:
		return x.newReverse(n)
	case ir.KNNBounds:
		return x.newKNNBounds(n)
	case ir.FractalDimension:
		return x.newListing(n, x.newInspector(n).fractalDimension)
	case ir.KNNCost:
		return x.newKNNCost(n)
	case ir.CNNCost:
		return x.newCNNCost(n)
	case ir.IndexNodes:
		return x.newListing(n, x.newInspector(n).nodes)
	}
	panic(errNoOperator(n))
}

func errNoOperator(n *planner.SearchCall) error {
	return pgerr.New(pgerr.InternalError, "cannot run %s()", n.Spec.Func.Name)
}

// argument compiles an argument of a search or cost function. One that is not given is NULL.
func (x *run) argument(n *planner.SearchCall, name string) scalar {
	return x.compile(n.Spec.Arg(name), nil)
}

// evalChoice returns the value of an argument that must be one of some words, or the first if it is NULL.
func evalChoice(name string, argument scalar, words ...string) (string, error) {
	v, err := argument(nil, 0)
	if err != nil || v.IsNull() {
		return words[0], err
	}
	word := strings.ToLower(v.Str())
	if !slices.Contains(words, word) {
		return "", pgerr.New(pgerr.InvalidParameterValue, `invalid value for %s: "%s"`, name, v.Str()).
			WithHint("Use one of '%s'.", strings.Join(words, "', '"))
	}
	return word, nil
}

// callOutput makes the batches of a search function: rows of its source, with its own columns.
type callOutput struct {
	added []int // the place of each of the function's own columns, or -1
	ids   []rowID
	fetch fetcher
	out   Batch
}

func newCallOutput(n *planner.SearchCall) callOutput {
	return callOutput{
		added: positions(n.Cols, n.Spec.Added), fetch: newFetcher(n.Cols, n.From.Cols, n.From.RowID),
		out: newBatch(len(n.Cols)),
	}
}

// put sets one of the function's own columns in a row of the output.
func (o *callOutput) put(column, row int, v types.Value) {
	if at := o.added[column]; at >= 0 {
		o.out.Cols[at][row] = v
	}
}

// finish completes the output, whose rows are those of s with o.ids.
func (o *callOutput) finish(s *source) (*Batch, error) {
	if len(o.ids) == 0 {
		return nil, nil
	}
	o.fetch.fill(&o.out, s.store, o.ids)
	return &o.out, s.run.poll()
}
