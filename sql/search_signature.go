package sql

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var searchDescriptions = map[string]string{
	"knn":               "the k nearest rows, nearest first, with distance and rank",
	"kfn":               "the k farthest rows, farthest first, with distance and rank",
	"cnn":               "the k nearest rows on each leg of a route",
	"corridor":          "the rows within a distance of a route, in travel order",
	"knn_bounds":        "bounds on the leaves that a search reads, from the formulas alone",
	"fractal_dimension": "the fractal dimensions of a source's points",
	"knn_cost":          "the expected cost of a nearest-neighbour search",
	"cnn_cost":          "the expected cost of a search along a route",
	"index_nodes":       "the nodes of a source's tree",
}

// argumentType returns the type that pg_proc shows for an argument.
func argumentType(name string) *types.Type {
	switch name {
	case "source", "geom_column", "metric", "algorithm":
		return types.Text
	case "target", "route":
		return types.Any
	case "k":
		return types.Int8
	}
	return types.Float8
}

// register lists f among the functions, for pg_proc and regproc. The binder never calls that entry.
func (f *searchFunction) register() {
	names := slices.Concat(f.positional, f.named)
	entry := &function.Func{
		Name: f.name, Schema: catalog.PublicSchema, Description: searchDescriptions[f.name], ArgNames: names,
		Defaults: make([]types.Value, len(names)-f.required), Result: types.Record, Volatility: function.Stable, CallOnNull: true,
		Rows: func(*function.Call, []types.Value) (function.RowSource, error) {
			return nil, pgerr.Unsupported("%s outside FROM", f.name)
		},
	}
	for _, name := range names {
		entry.Args = append(entry.Args, argumentType(name))
	}
	function.Register(entry)
}
