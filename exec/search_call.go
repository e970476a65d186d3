package exec

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/planner"
)

// newSearchCall makes the operator of a search or cost function.
func (x *run) newSearchCall(n *planner.SearchCall) operator {
	switch n.Spec.Func {
	case ir.CNN:
		return x.newContinuous(n)
	case ir.Corridor:
		return x.newCorridor(n)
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
	panic(pgerr.New(pgerr.InternalError, "cannot run %s()", n.Spec.Func.Name))
}

// argument compiles an argument of a search or cost function. One that is not given is NULL.
func (x *run) argument(n *planner.SearchCall, name string) scalar {
	return x.compile(n.Spec.Arg(name), nil)
}
