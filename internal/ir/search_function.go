package ir

import (
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

// SearchFunction declares a search or cost function. Its columns or its work
// depend on a relation, so a call of it is a node of the statement.
//
// To add one, declare it below, list it in SearchFunctions, and give it an
// operator in exec. The binder, the planner, EXPLAIN and pg_proc follow.
type SearchFunction struct {
	Name, Description string
	// Params are in the order of pg_proc. The first Positional of them may be
	// given without their names, and the first Required must be given.
	Params               []SearchParam
	Required, Positional int
	// Columns are its own. They follow the source's, if it GivesRows.
	Columns []SearchColumn
	Work    SearchWork
	Title   string // of its node in EXPLAIN
}

// SearchParam is a parameter of a SearchFunction.
type SearchParam struct {
	Name string
	Role ParamRole
	Type *types.Type // types.Any for a target or a route, which take the type of the searched column
	// Strict says that the function gives no rows if the argument is NULL.
	Strict bool
	// Pads says that, if it is given, some rows may have NULL in "distance" and in all the source's columns.
	Pads bool
	// Otherwise names the parameter that the argument is for if it is no number.
	Otherwise string
	Label     string // in EXPLAIN, which omits the argument if this is empty
}

// ParamRole is how the binder reads an argument.
type ParamRole uint8

// The roles.
const (
	ValueParam  ParamRole = iota // an expression of the parameter's type
	TargetParam                  // a place, of the kind that the searched column holds
	RouteParam                   // likewise, but the column must hold shapes
	SourceParam                  // the name of the relation to search
	RivalsParam                  // the name of a second relation
	TreeParam                    // it chooses a column or the metric
)

// SearchColumn is a column that a SearchFunction adds.
type SearchColumn struct {
	Name string
	Type *types.Type // nil for that of the route
}

// SearchWork is the kind of work that a function does, by which the planner costs it.
type SearchWork uint8

// The kinds of work. A call that does one of the first two is bound as a Nearest, and any other as a SearchCall.
const (
	NearestFirst   SearchWork = iota + 1 // gives rows by their distance from a target
	FarthestFirst                        // the same, in reverse
	SplitsRoute                          // gives k rows for each leg of a route
	FollowsRoute                         // gives the rows near a route
	WinsRows                             // gives the rows that have a target among their nearest
	SummarizesTree                       // gives one row about the source's tree
	ListsTree                            // gives a row for each node of that tree
	Formula                              // has no source, and gives one row
)

// GivesRows reports whether the result has the source's columns.
func (f *SearchFunction) GivesRows() bool { return f.Work < SummarizesTree }

// Position returns the place of a parameter in Params, or -1.
func (f *SearchFunction) Position(name string) int {
	return slices.IndexFunc(f.Params, func(p SearchParam) bool { return p.Name == name })
}

// Param returns a parameter that f must have.
func (f *SearchFunction) Param(name string) SearchParam { return f.Params[f.Position(name)] }

// SearchFunctions lists the search and cost functions.
var SearchFunctions = []*SearchFunction{
	KNN, KFN, CNN, Corridor, KNNBounds, FractalDimension, KNNCost, CNNCost, IndexNodes, RKNN,
}

// The parameters that several functions have.
var (
	sourceParam    = SearchParam{Name: "source", Role: SourceParam, Type: types.Text}
	targetParam    = SearchParam{Name: "target", Role: TargetParam, Type: types.Any, Strict: true}
	routeParam     = SearchParam{Name: "route", Role: RouteParam, Type: types.Any, Strict: true, Label: "Route"}
	kParam         = SearchParam{Name: "k", Type: types.Int8}
	algorithmParam = SearchParam{Name: "algorithm", Type: types.Text}

	nearestParams = onSource(targetParam, kParam,
		SearchParam{Name: "max_distance", Type: types.Float8}, SearchParam{Name: "min_distance", Type: types.Float8},
		algorithmParam)
	aggregateParam = SearchParam{Name: "aggregate", Type: types.Text}
	nearestColumns = []SearchColumn{{"distance", types.Float8}, {"rank", types.Int8}}
)

// The search and cost functions.
var (
	KNN = &SearchFunction{
		Name: "knn", Description: "the k nearest rows, nearest first, with distance and rank",
		Params:   append(slices.Clip(nearestParams), aggregateParam),
		Required: 2, Positional: 3, Columns: nearestColumns, Work: NearestFirst,
	}
	KFN = &SearchFunction{
		Name: "kfn", Description: "the k farthest rows, farthest first, with distance and rank",
		Params: nearestParams, Required: 2, Positional: 3, Columns: nearestColumns, Work: FarthestFirst,
	}
	CNN = &SearchFunction{
		Name: "cnn", Description: "the k nearest rows on each leg of a route",
		Params: onSource(routeParam, kParam, algorithmParam,
			SearchParam{Name: "max_distance", Type: types.Float8, Pads: true, Label: "Max Distance"}),
		Required: 2, Positional: 3,
		Columns: slices.Concat(
			columnsOf(types.Int8, "leg"),
			columnsOf(types.Float8, "from_fraction", "to_fraction", "from_along", "to_along", "distance"),
			columnsOf(nil, "path")),
		Work: SplitsRoute, Title: "CNN Search",
	}
	Corridor = &SearchFunction{
		Name: "corridor", Description: "the rows within a distance of a route, in travel order",
		Params: onSource(routeParam,
			SearchParam{Name: "max_distance", Type: types.Float8, Strict: true, Label: "Max Distance"},
			SearchParam{Name: "passes", Type: types.Text, Label: "Passes"}),
		Required: 3, Positional: 3,
		Columns: columnsOf(types.Float8, "distance", "fraction", "along"),
		Work:    FollowsRoute, Title: "Corridor Search",
	}
	RKNN = &SearchFunction{
		Name: "rknn", Description: "the rows that would have the target among their k nearest, nearest first",
		Params: onSource(
			SearchParam{Name: "target", Role: TargetParam, Type: types.Any, Strict: true, Label: "Target"},
			SearchParam{Name: "k", Type: types.Int8, Label: "K"},
			SearchParam{Name: "rivals", Role: RivalsParam, Type: types.Text},
			SearchParam{Name: "rivals_column", Role: TreeParam, Type: types.Text}),
		Required: 2, Positional: 3, Columns: columnsOf(types.Float8, "distance"),
		Work: WinsRows, Title: "RKNN Search",
	}
	KNNBounds = &SearchFunction{
		Name: "knn_bounds", Description: "bounds on the leaves that a search reads, from the formulas alone",
		Params: numbers("n", "fanout", "d0", "d2", "k"), Required: 4, Positional: 5,
		Columns: columnsOf(types.Float8, "lower_bound", "upper_bound"),
		Work:    Formula, Title: "Function Scan",
	}
	FractalDimension = &SearchFunction{
		Name: "fractal_dimension", Description: "the fractal dimensions of a source's points",
		Params: onSource(), Required: 1, Positional: 1,
		Columns: slices.Concat(
			columnsOf(types.Float8, "d0", "d2"), columnsOf(types.Int8, "n"), columnsOf(types.Float8, "d0_fit", "d2_fit")),
		Work: SummarizesTree, Title: "Statistics Scan",
	}
	KNNCost = &SearchFunction{
		Name: "knn_cost", Description: "the expected cost of a nearest-neighbour search",
		Params: onSource(SearchParam{Name: "k", Type: types.Int8, Otherwise: "target"}, targetParam), Required: 1, Positional: 3,
		Columns: columnsOf(types.Float8,
			"lower_bound", "upper_bound", "expected_leaves", "expected_nodes", "expected_distance", "d0", "d2", "fanout"),
		Work: SummarizesTree, Title: "Statistics Scan",
	}
	CNNCost = &SearchFunction{
		Name: "cnn_cost", Description: "the expected cost of a search along a route",
		Params: onSource(routeParam, kParam), Required: 2, Positional: 3,
		Columns: columnsOf(types.Float8, "expected_nodes", "expected_neighbors", "expected_legs"),
		Work:    SummarizesTree, Title: "Statistics Scan",
	}
	IndexNodes = &SearchFunction{
		Name: "index_nodes", Description: "the nodes of a source's tree",
		Params: onSource(), Required: 1, Positional: 1,
		Columns: slices.Concat(
			columnsOf(types.Int4, "level", "entries"), columnsOf(types.Geometry, "box"),
			columnsOf(types.Float8.Array, "low", "high")),
		Work: ListsTree, Title: "Statistics Scan",
	}
)

// onSource returns the parameters of a function that has a source, with its own among them.
func onSource(own ...SearchParam) []SearchParam {
	return slices.Concat([]SearchParam{sourceParam}, own, []SearchParam{
		{Name: "geom_column", Role: TreeParam, Type: types.Text},
		{Name: "metric", Role: TreeParam, Type: types.Text},
	})
}

func numbers(names ...string) (params []SearchParam) {
	for _, name := range names {
		params = append(params, SearchParam{Name: name, Type: types.Float8, Strict: true})
	}
	return params
}

func columnsOf(t *types.Type, names ...string) (columns []SearchColumn) {
	for _, name := range names {
		columns = append(columns, SearchColumn{name, t})
	}
	return columns
}
