// Package spatial joins SQL values to the trees of package index: it indexes a
// column of shapes or vectors, and searches it. It knows nothing of tables, and
// exports only what storage, the planner and the executor call.
package spatial

import (
	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Spec says what kind of Index to make. Specs compare with ==.
type Spec struct {
	// Metric is Vector for float8[] values. Under Sphere or Spheroid, which have the
	// same tree, a geometry is taken as its cast to geography. It is not BySRID.
	Metric function.Metric
	Tree   index.Options
	// MQR asks for an mqr-tree too. The values must be points on the Plane.
	MQR bool
}

// With returns s with the choices of a declared spatial index.
func (s Spec) With(def *catalog.Index) Spec {
	if def.Method == catalog.MQR {
		s.MQR = true
		return s
	}
	s.Tree = index.Options{Fanout: def.Fanout, MinFill: def.MinFill}
	switch def.Build {
	case "rstar":
		s.Tree.Build = index.RStar
	case "quadratic":
		s.Tree.Build = index.Quadratic
	}
	return s
}

// Metrics returns the metrics under which values of type t can be indexed, with
// the natural one first. Sphere stands for Spheroid too.
func Metrics(t *types.Type) []function.Metric {
	switch {
	case t == types.Geography:
		return []function.Metric{function.Sphere, function.Plane, function.LonLat}
	case t.IsShape():
		return []function.Metric{function.Plane, function.Sphere, function.LonLat}
	case t == types.Float8.Array:
		return []function.Metric{function.Vector}
	}
	return nil
}

// DeclaredMetric returns the metric of a spatial index on a column of type t.
func DeclaredMetric(def *catalog.Index, t *types.Type) function.Metric {
	switch {
	case def.Geography:
		return function.Sphere
	case def.Method == catalog.MQR:
		return function.Plane
	}
	return Metrics(t)[0]
}
