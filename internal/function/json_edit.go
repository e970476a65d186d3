package function

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Changing and printing jsonb.

func init() {
	jsonb := types.JSONB
	operator("||", signature{jsonb, jsonb}, jsonb, concatDocuments).pure().costs(30)
	operator("-", signature{jsonb, tText}, jsonb, func(_ *Call, a []value) (value, error) {
		return deleteNames(a[0], a[1:])
	}).pure().costs(30)
	operator("-", signature{jsonb, tTexts}, jsonb, func(_ *Call, a []value) (value, error) {
		names, err := textList(a[1])
		if err != nil {
			return null, err
		}
		return deleteNames(a[0], names)
	}).pure().costs(30)
	operator("-", signature{jsonb, tInt4}, jsonb, func(_ *Call, a []value) (value, error) {
		if _, err := membersOf(a[0], types.JSONArray); err != nil {
			return null, err
		}
		return editPath(a[0], textArray([]string{intNumeric(a[1].Int()).Str()}), deleteMember)
	}).pure().costs(30)
	operator("#-", signature{jsonb, tTexts}, jsonb, func(_ *Call, a []value) (value, error) {
		return editPath(a[0], a[1], deleteMember)
	}).pure().costs(30)

	args := signature{jsonb, tTexts, jsonb, tBool}
	scalar("jsonb_set", args, jsonb, func(_ *Call, a []value) (value, error) {
		return editPath(a[0], a[1], func(members []types.Member, i int, key document) ([]types.Member, error) {
			if inRange(members, i) {
				members[i].Value = types.DocumentOf(a[2])
			} else if a[3].Bool() {
				members = insertMember(members, i, key, a[2])
			}
			return members, nil
		})
	}).pure().named("jsonb_in", "path", "replacement", "create_if_missing").defaults(types.NewBool(true)).costs(50)
	scalar("jsonb_insert", args, jsonb, func(_ *Call, a []value) (value, error) {
		return editPath(a[0], a[1], func(members []types.Member, i int, key document) ([]types.Member, error) {
			if key != "" && inRange(members, i) {
				return nil, errParameter("cannot replace existing key")
			}
			return insertMember(members, i+int(a[3].Int()), key, a[2]), nil
		})
	}).pure().named("jsonb_in", "path", "replacement", "insert_after").defaults(types.NewBool(false)).costs(50)

	for _, t := range jsonTypes {
		scalar(t.Name+"_strip_nulls", signature{t}, t, func(_ *Call, a []value) (value, error) {
			return t.Parse(string(stripNulls(types.DocumentOf(a[0]))), nil)
		}).pure().costs(50)
	}
	scalar("jsonb_pretty", signature{jsonb}, tText, func(_ *Call, a []value) (value, error) {
		return limited(types.NewStr(string(appendPretty(nil, types.DocumentOf(a[0]), "\n"))))
	}).pure().costs(50)
}

// assemble returns the array or object with those members, without spaces.
func assemble(kind types.JSONKind, members []types.Member) document {
	marks := "[]"
	if kind == types.JSONObject {
		marks = "{}"
	}
	out := []byte{marks[0]}
	for i, m := range members {
		if i > 0 {
			out = append(out, ',')
		}
		if m.Key != "" {
			out = append(append(out, m.Key...), ':')
		}
		out = append(out, m.Value...)
	}
	return document(append(out, marks[1]))
}

func toJSONB(d document) (value, error) { return types.JSONB.Parse(string(d), nil) }

func concatDocuments(_ *Call, a []value) (value, error) {
	x, y := types.DocumentOf(a[0]), types.DocumentOf(a[1])
	if x.Kind() == types.JSONObject && y.Kind() == types.JSONObject {
		return toJSONB(assemble(types.JSONObject, append(x.Members(), y.Members()...)))
	}
	var members []types.Member
	for _, d := range [...]document{x, y} {
		if d.Kind() == types.JSONArray {
			members = append(members, d.Members()...)
		} else {
			members = append(members, types.Member{Value: d})
		}
	}
	return toJSONB(assemble(types.JSONArray, members))
}

// textList returns the elements of a text[] of one dimension.
func textList(array value) ([]value, error) {
	dims, values := unpack(tText, array)
	if len(dims) > 1 {
		return nil, pgerr.New(pgerr.ArraySubscriptError, "wrong number of array subscripts")
	}
	return values, nil
}

func errScalarEdit() error { return errParameter("cannot change a part of a scalar") }

func deleteNames(v value, names []value) (value, error) {
	d, unwanted := types.DocumentOf(v), map[document]bool{}
	if d.Kind() < types.JSONArray {
		return null, errScalarEdit()
	}
	for _, name := range names {
		if !name.IsNull() {
			unwanted[quoteJSON(name.Str())] = true
		}
	}
	return toJSONB(assemble(d.Kind(), slices.DeleteFunc(d.Members(), func(m types.Member) bool { return unwanted[nameOf(m)] })))
}

// memberEdit changes the members at the end of a path. i is as locate gives it, and key is "" in an array.
type memberEdit func(members []types.Member, i int, key document) ([]types.Member, error)

func inRange(members []types.Member, i int) bool { return i >= 0 && i < len(members) }

func deleteMember(members []types.Member, i int, _ document) ([]types.Member, error) {
	if inRange(members, i) {
		members = slices.Delete(members, i, i+1)
	}
	return members, nil
}

func insertMember(members []types.Member, i int, key document, v value) []types.Member {
	return slices.Insert(members, min(max(i, 0), len(members)), types.Member{Key: key, Value: types.DocumentOf(v)})
}

func editPath(v, path value, edit memberEdit) (value, error) {
	steps, err := textList(path)
	if err != nil {
		return null, err
	}
	d := types.DocumentOf(v)
	if d.Kind() < types.JSONArray {
		return null, errScalarEdit()
	}
	if d, err = editDocument(d, steps, edit); err != nil {
		return null, err
	}
	return toJSONB(d)
}

func editDocument(d document, path []value, edit memberEdit) (_ document, err error) {
	if len(path) > 0 && path[0].IsNull() {
		return "", pgerr.New(pgerr.NullValueNotAllowed, "path element is null")
	}
	if len(path) == 0 || d.Kind() < types.JSONArray {
		return d, nil
	}
	members, step := d.Members(), path[0].Str()
	switch i, ok := locate(d.Kind(), members, step); {
	case !ok:
		return "", pgerr.New(pgerr.InvalidTextRepresentation, `path element is not an integer: "%s"`, step)
	case len(path) == 1 && d.Kind() == types.JSONObject:
		members, err = edit(members, i, quoteJSON(step))
	case len(path) == 1:
		members, err = edit(members, i, "")
	case inRange(members, i):
		members[i].Value, err = editDocument(members[i].Value, path[1:], edit)
	}
	return assemble(d.Kind(), members), err
}

func stripNulls(d document) document {
	if d.Kind() < types.JSONArray {
		return d
	}
	members := slices.DeleteFunc(d.Members(), func(m types.Member) bool { return m.Key != "" && m.Value == "null" })
	for i, m := range members {
		members[i].Value = stripNulls(m.Value)
	}
	return assemble(d.Kind(), members)
}

// appendPretty starts each line with newline, which holds the indentation. It stops early past the limit.
func appendPretty(dst []byte, d document, newline string) []byte {
	if d.Kind() < types.JSONArray {
		return append(dst, d...)
	}
	dst = append(dst, d[0])
	inner := newline + strings.Repeat(" ", 4)
	for i, m := range d.Members() {
		if len(dst) > types.MaxSize {
			break
		} else if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(dst, inner...)
		if m.Key != "" {
			dst = append(append(dst, m.Key...), ": "...)
		}
		dst = appendPretty(dst, m.Value, inner)
	}
	return append(append(dst, newline...), d[len(d)-1])
}
