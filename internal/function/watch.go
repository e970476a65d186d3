package function

import (
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// OwnSchema holds the functions that act on pgknn itself. No search path finds them.
const OwnSchema = "pgknn"

// Watcher is a Session that can keep watches. Both methods take effect when its transaction commits.
type Watcher interface {
	// Watch returns the number of a new watch. params are the query's, as text, with nil for NULL.
	Watch(channel, query string, params [][]byte) (int64, error)
	// Unwatch reports whether the session has that watch.
	Unwatch(id int64) (bool, error)
}

func init() {
	own := func(name string, args signature, result *types.Type, eval evaluator) *Func {
		return define(&Func{Schema: OwnSchema, Name: name, Args: args, Result: result, Eval: eval}).
			depends(OnSession).volatile()
	}
	const described = "notify the session whenever a commit changes the query's rows"
	own("watch", signature{tText, tText}, tInt8, watch).named("channel", "query").onNull().Description = described
	own("watch", signature{tText, tText, tAny}, tInt8, watch).variadic().onNull().Description = described
	own("unwatch", signature{tInt8}, tBool, unwatch).named("watch").Description = "end one of the session's watches"
}

func watch(c *Call, a []value) (value, error) {
	watcher, ok := c.Env.Session.(Watcher)
	switch {
	case !ok:
		return null, pgerr.Unsupported("pgknn.watch() in this part of a statement")
	case a[0].IsNull() || a[1].IsNull():
		return null, pgerr.New(pgerr.NullValueNotAllowed, "a watch's channel and query must not be null")
	}
	params := make([][]byte, len(a)-2)
	for i := range params {
		if v := a[2+i]; !v.IsNull() {
			params[i] = c.Args[2+i].AppendText([]byte{}, v, &types.Format{ExtraFloatDigits: 1})
		}
	}
	id, err := watcher.Watch(a[0].Str(), a[1].Str(), params)
	return types.NewInt(id), err
}

func unwatch(c *Call, a []value) (value, error) {
	watcher, ok := c.Env.Session.(Watcher)
	if !ok {
		return null, pgerr.Unsupported("pgknn.unwatch() in this part of a statement")
	}
	found, err := watcher.Unwatch(a[0].Int())
	return types.NewBool(found), err
}

// AppendJSON appends a value as to_json writes it.
func AppendJSON(dst []byte, env *Env, t *types.Type, v types.Value) ([]byte, error) {
	w := jsonWriter{call: &Call{Env: env}, out: dst}
	w.value(t, v)
	return w.out, w.err
}
