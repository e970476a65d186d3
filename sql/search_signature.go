package sql

import (
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The search functions are listed among the others, for pg_proc and regproc. The binder never calls those entries.
func init() {
	for _, f := range ir.SearchFunctions {
		entry := &function.Func{
			Name: f.Name, Schema: catalog.PublicSchema, Description: f.Description, ArgNames: paramNames(f.Params),
			Defaults: make([]types.Value, len(f.Params)-f.Required), Result: types.Record,
			Volatility: function.Stable, CallOnNull: true,
			Rows: func(*function.Call, []types.Value) (function.RowSource, error) {
				return nil, pgerr.Unsupported("%s outside FROM", f.Name)
			},
		}
		for _, p := range f.Params {
			entry.Args = append(entry.Args, p.Type)
		}
		function.Register(entry)
	}
}

func paramNames(params []ir.SearchParam) (names []string) {
	for _, p := range params {
		names = append(names, p.Name)
	}
	return names
}

// searchUsage returns a signature for a hint, such as "cnn(source, route [, k]), and by name algorithm".
func searchUsage(f *ir.SearchFunction) string {
	names := paramNames(f.Params)
	usage := f.Name + "(" + strings.Join(names[:f.Required], ", ")
	for _, name := range names[f.Required:f.Positional] {
		usage += " [, " + name + "]"
	}
	if f.Positional == len(names) {
		return usage + ")"
	}
	return usage + "), and by name " + strings.Join(names[f.Positional:], ", ")
}
