package function

import (
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Making json and jsonb from SQL values. Each is written as json, with the
// spaces that PostgreSQL puts in, and then read as the result's type.

var jsonTypes = signature{types.JSON, types.JSONB}

func init() {
	for _, t := range jsonTypes {
		builder := func(name string, args signature, eval evaluator) *Func {
			return scalar(name, args, t, eval).stable().costs(30)
		}
		builder("to_"+t.Name, signature{tAnyElement}, toJSON).depends(OnTextForms | OnZone)
		for name, write := range map[string]func(*jsonWriter, []value){"_build_array": (*jsonWriter).list, "_build_object": (*jsonWriter).pairs} {
			build := func(c *Call, a []value) (value, error) {
				w := jsonWriter{call: c, types: c.Args}
				write(&w, a)
				return w.result()
			}
			builder(t.Name+name, nil, build).depends(OnTextForms | OnZone)
			builder(t.Name+name, signature{tAny}, build).depends(OnTextForms | OnZone).variadic().onNull()
		}
		builder(t.Name+"_object", signature{tTexts}, objectFromArrays).depends(OnTextForms | OnZone)
		builder(t.Name+"_object", signature{tTexts, tTexts}, objectFromArrays).depends(OnTextForms | OnZone)
		aggregate(t.Name+"_agg", signature{tAnyElement}, t, jsonAggregate(func(w *jsonWriter, values []value) {
			if elem := w.types[0]; elem == types.Record || elem.Elem != nil {
				w.lineBreak = "\n "
			}
			w.list(values)
		})).depends(OnTextForms | OnZone).onNull().stable().collects()
		aggregate(t.Name+"_object_agg", signature{tAny, tAny}, t, jsonAggregate(func(w *jsonWriter, values []value) {
			w.margin = " "
			w.pairs(values)
		})).depends(OnTextForms | OnZone).onNull().stable().collects()
	}
	scalar("row_to_json", signature{types.Record}, types.JSON, toJSON).depends(OnTextForms | OnZone).stable().costs(30)
	scalar("array_to_json", signature{tAnyArray}, types.JSON, toJSON).depends(OnTextForms | OnZone).stable().costs(30)
}

// jsonWriter writes the result of one call.
type jsonWriter struct {
	call      *Call
	types     signature // of the values, over and over
	margin    string    // inside an object's braces
	lineBreak string    // between the elements of an array
	out       []byte
	err       error
}

func (w *jsonWriter) write(s string) { w.out = append(w.out, s...) }

func (w *jsonWriter) result() (value, error) {
	if w.err == nil {
		w.err = checkSize(len(w.out))
	}
	if w.err != nil {
		return null, w.err
	}
	return w.call.Result.Parse(string(w.out), nil)
}

func toJSON(c *Call, a []value) (value, error) {
	w := jsonWriter{call: c}
	w.value(c.Args[0], a[0])
	return w.result()
}

func jsonAggregate(write func(*jsonWriter, []value)) func(*Call) Aggregate {
	return func(c *Call) Aggregate {
		return &collector{finish: func(values []value) (value, error) {
			w := jsonWriter{call: c, types: c.Args}
			write(&w, values)
			return w.result()
		}}
	}
}

func (w *jsonWriter) list(values []value) {
	w.write("[")
	for i, v := range values {
		if i > 0 {
			w.write(", ")
			if !v.IsNull() {
				w.write(w.lineBreak)
			}
		}
		w.value(w.types[i%len(w.types)], v)
	}
	w.write("]")
}

func (w *jsonWriter) pairs(values []value) {
	if len(values)%2 != 0 {
		w.err = errParameter("argument list must have even number of elements")
	}
	w.write("{" + w.margin)
	for i := 0; i < len(values) && w.err == nil; i += 2 {
		if i > 0 {
			w.write(", ")
		}
		w.key(w.types[i%len(w.types)], values[i])
		w.write(" : ")
		w.value(w.types[(i+1)%len(w.types)], values[i+1])
	}
	w.write(w.margin + "}")
}

func (w *jsonWriter) key(t *types.Type, v value) {
	start := len(w.out)
	w.value(t, v)
	switch {
	case w.err != nil:
	case v.IsNull():
		w.err = errParameter("key must not be null")
	case t == types.JSON || t == types.JSONB || w.out[start] == '[' || w.out[start] == '{':
		w.err = errParameter("key value must be scalar, not array, composite, or json")
	case w.out[start] != '"':
		w.out = types.AppendJSONString(w.out[:start], string(w.out[start:]))
	}
}

func (w *jsonWriter) value(t *types.Type, v value) {
	if w.err == nil {
		w.err = checkSize(len(w.out))
	}
	switch {
	case w.err != nil:
	case v.IsNull():
		w.write("null")
	case t == types.JSON || t == types.JSONB:
		w.write(v.Str())
	case t == tBool:
		w.write(map[bool]string{false: "false", true: "true"}[v.Bool()])
	case t == tTimestamp:
		w.out = append(types.AppendISOTimestamp(append(w.out, '"'), v, nil), '"')
	case t == tTimestampTZ:
		w.out = append(types.AppendISOTimestamp(append(w.out, '"'), v, w.call.zoneOf(t)), '"')
	case t == types.Record:
		w.record(v)
	case t.Elem != nil:
		w.out = types.AppendNested(w.out, t.Elem, v, "[,]", func(dst []byte, e value) []byte {
			w.out = dst
			w.value(t.Elem, e)
			return w.out
		})
	default:
		w.scalar(t, v)
	}
}

func (w *jsonWriter) record(v value) {
	w.write("{")
	for i, field := range types.Fields(v) {
		if i > 0 {
			w.write(",")
		}
		w.out = append(types.AppendJSONString(w.out, field.Name), ':')
		w.value(field.Type, field.Value)
	}
	w.write("}")
}

// scalar writes a type by its cast to json, as geometry has, or else its text as a number or a string.
func (w *jsonWriter) scalar(t *types.Type, v value) {
	if f := conversions[typePair{t, types.JSON}].Func; f != nil {
		if u := w.call.upstream(); u != nil && !f.AgreesWith(u) {
			w.err = ErrDiffers
			return
		}
		v, w.err = f.Eval(&Call{Env: w.call.Env, Args: f.Args, Result: f.Result}, []value{v})
		w.value(types.JSON, v)
		return
	}
	switch text := t.Text(v, w.call.format()); t {
	case tInt2, tInt4, tInt8, tFloat4, tFloat8, tNumeric:
		if !strings.ContainsAny(text, "NI") { // NaN and Infinity are strings
			w.write(text)
			return
		}
		fallthrough
	default:
		w.out = types.AppendJSONString(w.out, text)
	}
}

// objectFromArrays takes keys and values in turn, or an array of each.
func objectFromArrays(c *Call, a []value) (value, error) {
	dims, values := unpack(tText, a[0])
	matched := len(values)%2 == 0 && (len(dims) < 2 || (len(dims) == 2 && dims[1].Len == 2))
	if len(a) == 2 {
		keys := values
		otherDims, others := unpack(tText, a[1])
		values, matched = nil, len(keys) == len(others) && len(dims) < 2 && len(otherDims) < 2
		for i := range min(len(keys), len(others)) {
			values = append(values, keys[i], others[i])
		}
	}
	for i := 0; matched && i < len(values); i += 2 {
		if values[i].IsNull() {
			return null, pgerr.New(pgerr.NullValueNotAllowed, "null value not allowed for object key")
		}
	}
	if !matched {
		return null, pgerr.New(pgerr.ArraySubscriptError, "mismatched array dimensions")
	}
	w := jsonWriter{call: c, types: signature{tText}}
	w.pairs(values)
	return w.result()
}
