package render

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// allPlaces is enough decimals for any coordinate to be read back unchanged.
const allPlaces = 25

// writeJSON writes a list of objects, one a line.
func writeJSON(w io.Writer, r *Result) error {
	keys := r.keys()
	return writeList(w, "[", "]\n", r.Rows, func(dst []byte, row []types.Value) []byte {
		return r.appendObject(dst, keys, row, -1)
	})
}

// writeGeoJSON writes a FeatureCollection. The first spatial column is the
// features' geometry, and all the others are properties.
func writeGeoJSON(w io.Writer, r *Result) error {
	spatial := r.spatialColumns()
	if len(spatial) == 0 {
		return errNoGeometry("GeoJSON")
	}
	shape, keys, system := spatial[0], r.keys(), ""
	var first string
	for _, row := range r.Rows {
		if row[shape].IsNull() {
			continue
		}
		first = cmp.Or(first, row[shape].Str())
		if a, b := geo.SRID(first), geo.SRID(row[shape].Str()); a != b {
			return fmt.Errorf("the result has the SRIDs %d and %d, and GeoJSON holds one\nhint: use ST_Transform or ST_SetSRID", a, b)
		}
	}
	// RFC 7946 knows only WGS 84. Readers still honour the earlier standard's "crs".
	if first != "" && geo.SRID(first) != 0 && geo.SRID(first) != crs.WGS84 {
		system = fmt.Sprintf(`"crs":{"type":"name","properties":{"name":"EPSG:%d"}},`, geo.SRID(first))
	}
	start := `{"type":"FeatureCollection",` + system + `"features":[`
	return writeList(w, start, "]}\n", r.Rows, func(dst []byte, row []types.Value) []byte {
		dst = r.appendValue(append(dst, `{"type":"Feature","geometry":`...), types.Geometry, row[shape])
		return append(r.appendObject(append(dst, `,"properties":`...), keys, row, shape), '}')
	})
}

func writeList(w io.Writer, start, end string, rows [][]types.Value, appendRow func([]byte, []types.Value) []byte) error {
	line := []byte(start)
	for i, row := range rows {
		if i > 0 {
			line = append(line, ',')
		}
		line = appendRow(append(line, '\n'), row)
		if _, err := w.Write(line); err != nil {
			return err
		}
		line = line[:0]
	}
	_, err := w.Write(append(append(line, '\n'), end...))
	return err
}

// keys names the columns. A repeated name gets a suffix, since most readers of
// JSON would keep only one of its values.
func (r *Result) keys() []string {
	keys := make([]string, len(r.Columns))
	for i, c := range r.Columns {
		keys[i] = c.Name
	}
	for i, name := range keys {
		if !slices.Contains(keys[:i], name) {
			continue
		}
		for n := 2; keys[i] == name; n++ {
			if key := fmt.Sprintf("%s_%d", name, n); !slices.Contains(keys, key) {
				keys[i] = key
			}
		}
	}
	return keys
}

// appendObject appends a row without the column to skip.
func (r *Result) appendObject(dst []byte, keys []string, row []types.Value, skip int) []byte {
	dst = append(dst, '{')
	start := len(dst)
	for c, v := range row {
		if c == skip {
			continue
		} else if len(dst) > start {
			dst = append(dst, ',')
		}
		dst = r.appendValue(append(types.AppendJSONString(dst, keys[c]), ':'), r.Columns[c].Type, v)
	}
	return append(dst, '}')
}

func (r *Result) appendValue(dst []byte, t *types.Type, v types.Value) []byte {
	switch {
	case v.IsNull():
		return append(dst, "null"...)
	case t == types.Bool:
		return fmt.Append(dst, v.Bool())
	case t == types.Timestamp:
		return append(types.AppendISOTimestamp(append(dst, '"'), v, nil), '"')
	case t == types.TimestampTZ:
		return append(types.AppendISOTimestamp(append(dst, '"'), v, r.Format.Zone()), '"')
	case t.IsShape():
		return geo.Decode(v.Str()).AppendGeoJSON(dst, geo.GeoJSONFormat{Places: allPlaces})
	case t.Elem != nil:
		return types.AppendNested(dst, t.Elem, v, "[,]", func(dst []byte, e types.Value) []byte { return r.appendValue(dst, t.Elem, e) })
	}
	text := t.AppendText(nil, v, r.Format)
	if t.Category == types.NumberCategory || t == types.JSON || t == types.JSONB {
		// NaN and Infinity are not JSON, and become strings as in PostgreSQL.
		if out := bytes.NewBuffer(dst); json.Compact(out, text) == nil {
			return out.Bytes()
		}
	}
	return types.AppendJSONString(dst, string(text))
}
