package function

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

// Reading json and jsonb. A document that is missing is "".

type document = types.Document

func init() {
	registerComparisons(types.JSONB, types.JSONB)
	castsOfJSON()
	for _, t := range jsonTypes {
		one := signature{t}
		jsonReaders(t, "", "", t, asDocument)
		jsonReaders(t, ">", "_text", tText, asText)
		scalar(t.Name+"_typeof", one, tText, func(_ *Call, a []value) (value, error) {
			return okStr(types.DocumentOf(a[0]).Kind().String())
		}).pure()
		scalar(t.Name+"_array_length", one, tInt4, func(_ *Call, a []value) (value, error) {
			members, err := membersOf(a[0], types.JSONArray)
			return types.NewInt(int64(len(members))), err
		}).pure()
		setOf(t.Name+"_object_keys", one, tText, memberRows(types.JSONObject, func(m types.Member, row []value) (err error) {
			row[0], err = asText(m.Key)
			return err
		})).pure()
	}

	two := signature{types.JSONB, types.JSONB}
	contained := func(c *Call, a []value) (value, error) {
		outer, inner := types.DocumentOf(a[0]), types.DocumentOf(a[1])
		if outer.Kind() == types.JSONArray && inner.Kind() < types.JSONArray {
			inner = "[" + inner + "]"
		}
		return types.NewBool(c.containsDocument(outer, inner)), c.interrupted()
	}
	operator("@>", two, tBool, contained).pure().costs(30)
	operator("<@", two, tBool, swapped(contained)).pure().costs(30)
	operator("?", signature{types.JSONB, tText}, tBool, func(_ *Call, a []value) (value, error) {
		return okBool(slices.Contains(namesIn(types.DocumentOf(a[0])), quoteJSON(a[1].Str())))
	}).pure().costs(20).alias("jsonb_exists")
	for symbol, all := range map[string]bool{"?|": false, "?&": true} {
		operator(symbol, signature{types.JSONB, tTexts}, tBool, func(_ *Call, a []value) (value, error) {
			names := namesIn(types.DocumentOf(a[0]))
			slices.Sort(names)
			for key := range types.Each(tText, a[1]) {
				if _, found := slices.BinarySearch(names, quoteJSON(key.Str())); !key.IsNull() && found != all {
					return okBool(!all)
				}
			}
			return okBool(all)
		}).pure().costs(20)
	}
}

// jsonReaders registers the operators and functions that give parts of a document as the type result.
func jsonReaders(t *types.Type, arrow, suffix string, result *types.Type, convert func(document) (value, error)) {
	operator("->"+arrow, signature{t, tText}, result, func(_ *Call, a []value) (value, error) {
		if d := types.DocumentOf(a[0]); d.Kind() == types.JSONObject {
			return convert(follow(d, a[1:]))
		}
		return null, nil
	}).pure().costs(20)
	operator("->"+arrow, signature{t, tInt4}, result, func(_ *Call, a []value) (value, error) {
		d := types.DocumentOf(a[0])
		if t == types.JSONB && d.Kind() < types.JSONArray {
			d = "[" + d + "]" // as PostgreSQL stores a scalar
		}
		if d.Kind() == types.JSONArray {
			return convert(follow(d, []value{intNumeric(a[1].Int())}))
		}
		return null, nil
	}).pure().costs(20)
	operator("#>"+arrow, signature{t, tTexts}, result, func(_ *Call, a []value) (value, error) {
		return convert(follow(types.DocumentOf(a[0]), types.Elements(tText, a[1], nil)))
	}).pure().costs(20)
	scalar(t.Name+"_extract_path"+suffix, signature{t, tText}, result, func(_ *Call, a []value) (value, error) {
		return convert(follow(types.DocumentOf(a[0]), a[1:]))
	}).pure().variadic().costs(20)
	register(&Func{
		Name: t.Name + "_array_elements" + suffix, Args: signature{t}, Columns: []Column{{"value", result}},
		Traits: Traits{Depends: OnArguments},
		Rows: memberRows(types.JSONArray, func(m types.Member, row []value) (err error) {
			row[0], err = convert(m.Value)
			return err
		}),
	}, &Func{
		Name: t.Name + "_each" + suffix, Args: signature{t}, Columns: []Column{{"key", tText}, {"value", result}},
		Traits: Traits{Depends: OnArguments},
		Rows: memberRows(types.JSONObject, func(m types.Member, row []value) (err error) {
			if row[0], err = asText(m.Key); err == nil {
				row[1], err = convert(m.Value)
			}
			return err
		}),
	})
}

func castsOfJSON() {
	cast(types.JSON, types.JSONB, Assignment, func(_ *Call, a []value) (value, error) {
		return types.JSONB.Parse(a[0].Str(), nil)
	}).pure().costs(30)
	cast(types.JSONB, types.JSON, Assignment, firstArg).pure()
	for _, t := range (signature{tBool, tInt2, tInt4, tInt8, tFloat4, tFloat8, tNumeric}) {
		cast(types.JSONB, t, Explicit, func(c *Call, a []value) (value, error) {
			switch kind := types.DocumentOf(a[0]).Kind(); {
			case t == tBool && kind == types.JSONBoolean:
				return okBool(a[0].Str() == "true")
			case t != tBool && kind == types.JSONNumber:
				return Cast(tNumeric, t, Explicit).Eval(c, a)
			default:
				return null, errParameter("cannot cast jsonb %s to type %s", kind, t.SQLName)
			}
		}).pure().costs(5)
	}
}

func asDocument(d document) (value, error) { return textOrNull(string(d)), nil }

func asText(d document) (value, error) {
	switch {
	case d == "" || d == "null":
		return null, nil
	case d.Kind() == types.JSONString:
		s, err := d.Unquote()
		return types.NewStr(s), err
	}
	return okStr(string(d))
}

// quoteJSON returns a string as jsonb spells it.
func quoteJSON(s string) document { return document(types.AppendJSONString(nil, s)) }

// locate returns the position that a step of a path names among members, which may be
// beyond either end. For a key that is missing it is their number. It reports false if
// they are an array's and the step is no integer.
func locate(kind types.JSONKind, members []types.Member, step string) (int, bool) {
	if kind == types.JSONArray {
		n, err := strconv.ParseInt(strings.TrimLeft(step, spaces), 10, 32)
		if n < 0 {
			n += int64(len(members))
		}
		return int(n), err == nil
	}
	for i, m := range slices.Backward(members) { // the last of a repeated key counts
		if key, err := m.Key.Unquote(); key == step && err == nil {
			return i, true
		}
	}
	return len(members), true
}

func follow(d document, path []value) document {
	for _, step := range path {
		members := d.Members()
		i, ok := locate(d.Kind(), members, step.Str())
		if !ok || step.IsNull() || i < 0 || i >= len(members) {
			return ""
		}
		d = members[i].Value
	}
	return d
}

func membersOf(v value, kind types.JSONKind) ([]types.Member, error) {
	d := types.DocumentOf(v)
	if d.Kind() != kind {
		return nil, errParameter("expected a JSON %s, but found a JSON %s", kind, d.Kind())
	}
	return d.Members(), nil
}

func memberRows(kind types.JSONKind, fill func(m types.Member, row []value) error) func(*Call, []value) (RowSource, error) {
	return func(_ *Call, a []value) (RowSource, error) {
		members, err := membersOf(a[0], kind)
		return func(row []value) (bool, error) {
			if len(members) == 0 {
				return false, nil
			}
			m := members[0]
			members = members[1:]
			return true, fill(m, row)
		}, err
	}
}

// nameOf returns what "?" and "-" look at: a member's key, or an element itself.
func nameOf(m types.Member) document {
	if m.Key != "" {
		return m.Key
	}
	return m.Value
}

func namesIn(d document) (names []document) {
	if d.Kind() < types.JSONArray {
		return []document{d}
	}
	for _, m := range d.Members() {
		names = append(names, nameOf(m))
	}
	return names
}

// containsDocument gives up, with false, if the statement is cancelled.
func (c *Call) containsDocument(outer, inner document) bool {
	if outer.Kind() != inner.Kind() || outer.Kind() < types.JSONArray {
		return types.CompareDocuments(outer, inner) == 0
	}
	held := outer.Members()
	for _, wanted := range inner.Members() {
		if c.interrupted() != nil || !slices.ContainsFunc(held, func(m types.Member) bool { return m.Key == wanted.Key && c.containsDocument(m.Value, wanted.Value) }) {
			return false
		}
	}
	return true
}
