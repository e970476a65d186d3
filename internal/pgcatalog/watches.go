package pgcatalog

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
)

// Watches is pgknn.watches, which a gateway has too.
var Watches = define(&catalog.Relation{OID: 13910, Schema: function.OwnSchema, Name: "watches", Kind: catalog.View},
	`watch:int8 channel:text query:text pid:int4 role:text created:timestamptz sequence:int8 runs:int8`, watches)

// listed returns the relations that the catalogs show. They leave out pgknn's own schema, or
// pg_dump would try to copy it, and tools would offer it as the user's.
func (r reader) listed() []*catalog.Relation {
	return slices.DeleteFunc(r.catalog.Relations(), func(rel *catalog.Relation) bool { return rel.Schema == function.OwnSchema })
}

// listedFunctions is the same for functions and operators.
func listedFunctions() []*function.Func {
	return slices.DeleteFunc(slices.Clone(function.All()), func(f *function.Func) bool { return f.Schema == function.OwnSchema })
}

func watches(r reader, add func(row)) {
	lister, ok := r.session.(catalog.WatchLister)
	if !ok {
		return
	}
	for _, w := range lister.Watches() {
		listed := row{
			"watch": num(w.ID), "channel": str(w.Channel), "query": str(w.Query), "pid": num(int32(w.ProcessID)),
			"role": str(w.Role), "created": moment(w.Created), "sequence": num(w.Sequence),
		}
		if w.Runs >= 0 {
			listed["runs"] = num(w.Runs)
		}
		add(listed)
	}
}
