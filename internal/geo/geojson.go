package geo

import (
	"math"
	"slices"
	"strconv"
)

// GeoJSONFormat holds the options of AppendGeoJSON.
type GeoJSONFormat struct {
	Places int  // the most decimal places
	Box    bool // write a "bbox"
	// CRSPrefix, if set, is written before the SRID as the name of a "crs".
	CRSPrefix string
}

// AppendGeoJSON appends s as a GeoJSON geometry object, which has no m.
func (s *Shape) AppendGeoJSON(dst []byte, f GeoJSONFormat) []byte {
	w := jsonWriter{textWriter{Shape: s, out: dst, places: f.Places}}
	w.object(f)
	return w.out
}

type jsonWriter struct{ textWriter }

func (w *jsonWriter) object(f GeoJSONFormat) {
	n := w.nodes[w.next]
	w.write(`{"type":"` + n.kind.String() + `",`)
	if f.CRSPrefix != "" && w.SRID != 0 {
		w.write(`"crs":{"type":"name","properties":{"name":"` + f.CRSPrefix + strconv.Itoa(int(w.SRID)) + `"}},`)
	}
	if f.Box && !w.IsEmpty() {
		r := w.Rect()
		corners := []float64{r.MinX, r.MinY, r.MaxX, r.MaxY}
		if lo, hi, ok := w.Range(XYZ); ok {
			corners = []float64{r.MinX, r.MinY, lo, r.MaxX, r.MaxY, hi}
		}
		const mostPlaces = 340 // a float64 has no digit beyond them
		w.list(`"bbox":[`, "],", len(corners), func(i int) {
			w.out = strconv.AppendFloat(w.out, corners[i], 'f', min(max(w.places, 0), mostPlaces), 64)
		})
	}
	if n.kind == Collection {
		w.list(`"geometries":[`, "]", w.take().count, func(int) { w.object(GeoJSONFormat{}) })
	} else {
		w.write(`"coordinates":`)
		w.coordinates()
	}
	w.write("}")
}

func (w *jsonWriter) coordinates() {
	switch n := w.take(); {
	case n.kind == MultiPoint:
		// An empty point has no position to write.
		members := w.nodes[w.next:][:n.count]
		w.next += n.count
		members = slices.DeleteFunc(slices.Clone(members), func(p node) bool { return p.count == 0 })
		w.list("[", "]", len(members), func(i int) { w.position(w.path(members[i], 0)) })
	case n.kind.HasMembers() || n.count == 0:
		w.list("[", "]", n.count, func(int) { w.coordinates() })
	case n.kind == Point:
		w.position(w.path(n, 0))
	case n.kind == LineString:
		w.positions(w.path(n, 0))
	default:
		w.list("[", "]", n.count, func(i int) { w.positions(w.path(n, i)) })
	}
}

func (w *jsonWriter) positions(coords []float64) {
	w.abandoned = w.abandoned || w.stopped()
	stride := w.dims.Len()
	w.list("[", "]", len(coords)/stride, func(i int) { w.position(coords[i*stride:]) })
}

func (w *jsonWriter) position(c []float64) {
	w.list("[", "]", (w.dims & XYZ).Len(), func(i int) {
		if math.IsNaN(c[i]) || math.IsInf(c[i], 0) {
			w.write("null") // a z that JSON has no number for
			return
		}
		w.out = AppendNumber(w.out, c[i], w.places)
	})
}
