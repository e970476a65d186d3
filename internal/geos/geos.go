// Package geos calls GEOS, the library behind PostGIS's buffers, overlays and hulls, on shapes in WKB.
//
// GEOS is loaded when it is first needed, and not into this process. Many of its
// algorithms cannot be interrupted, some need memory by the square of their input, and
// it has crashed on odd shapes. So each call runs in a worker (worker.c): a child process,
// which is killed to cancel the call, and whose memory the system limits.
package geos

// #cgo linux LDFLAGS: -ldl
// #include "worker.h"
import "C"

import (
	"context"
	"errors"
	"strings"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// An Operation is a function of GEOS's C API.
type Operation struct {
	symbol string
	form   C.int32_t
}

// The operations. A comment lists the Numbers and the Flags that one takes.
var (
	// The radius and the mitre limit. The segments in a quadrant, the end cap, the join, and whether it has one side.
	Buffer = Operation{"GEOSBufferWithParams_r", C.FORM_BUFFER}

	Intersection  = Operation{"GEOSIntersection_r", C.FORM_SHAPES}
	Difference    = Operation{"GEOSDifference_r", C.FORM_SHAPES}
	SymDifference = Operation{"GEOSSymDifference_r", C.FORM_SHAPES}
	Union         = Operation{"GEOSUnion_r", C.FORM_SHAPES}
	UnaryUnion    = Operation{"GEOSUnaryUnion_r", C.FORM_SHAPE}

	// The size of the grid.
	IntersectionOnGrid  = Operation{"GEOSIntersectionPrec_r", C.FORM_SHAPES_NUMBER}
	DifferenceOnGrid    = Operation{"GEOSDifferencePrec_r", C.FORM_SHAPES_NUMBER}
	SymDifferenceOnGrid = Operation{"GEOSSymDifferencePrec_r", C.FORM_SHAPES_NUMBER}
	UnionOnGrid         = Operation{"GEOSUnionPrec_r", C.FORM_SHAPES_NUMBER}
	UnaryUnionOnGrid    = Operation{"GEOSUnaryUnionPrec_r", C.FORM_SHAPE_NUMBER}

	ConvexHull        = Operation{"GEOSConvexHull_r", C.FORM_SHAPE}
	PointOnSurface    = Operation{"GEOSPointOnSurface_r", C.FORM_SHAPE}
	LineMerge         = Operation{"GEOSLineMerge_r", C.FORM_SHAPE}
	DirectedLineMerge = Operation{"GEOSLineMergeDirected_r", C.FORM_SHAPE}

	// The ratio of lengths. Whether it may have holes.
	ConcaveHull = Operation{"GEOSConcaveHull_r", C.FORM_SHAPE_NUMBER_FLAG}
	// The ratio of lengths. Whether it is tight, and whether it may have holes.
	ConcaveHullOfPolygons = Operation{"GEOSConcaveHullOfPolygons_r", C.FORM_SHAPE_NUMBER_FLAGS}
	// The tolerance.
	SimplifyPreserveTopology = Operation{"GEOSTopologyPreserveSimplify_r", C.FORM_SHAPE_NUMBER}
	// The tolerance. Whether to give only edges. A second shape extends the diagram.
	Voronoi = Operation{"GEOSVoronoiDiagram_r", C.FORM_VORONOI}
	// No number. The method, and whether to keep parts that have collapsed.
	MakeValid = Operation{"GEOSMakeValidWithParams_r", C.FORM_MAKE_VALID}

	validity = Operation{"GEOSisValidDetail_r", C.FORM_VALIDITY}
	version  = Operation{"GEOSversion", C.FORM_VERSION}
)

// Args are the arguments of an Operation.
type Args struct {
	Shapes  [2]string // WKB, or "" for none
	Numbers [2]float64
	Flags   [4]int32
	// KeepZ lets the result have z coordinates.
	KeepZ bool
	// MaxMemory, if not 0, is the most bytes that the call may use.
	MaxMemory int64
}

// Run returns the result of an operation, in WKB.
func (op Operation) Run(ctx context.Context, args Args) ([]byte, error) {
	r, err := op.call(ctx, &args)
	if err == nil && r.outcome != C.OUTCOME_SHAPE {
		err = r.failure()
	}
	return r.data, err
}

// A Fault is why a shape is not valid.
type Fault struct {
	Reason string
	// Place is the WKB of a point, or nil if GEOS could not even read the shape.
	Place []byte
}

// Validate returns nil if the first shape is valid. With a first flag of 1, a ring may touch itself to form a hole.
func Validate(ctx context.Context, args Args) (*Fault, error) {
	r, err := validity.call(ctx, &args)
	if err != nil {
		return nil, err
	}
	switch r.outcome {
	case C.OUTCOME_TEXT:
		return nil, nil
	case C.OUTCOME_UNREADABLE:
		return &Fault{Reason: strings.TrimSpace(string(r.data))}, nil
	case C.OUTCOME_INVALID:
		reason, place, _ := strings.Cut(string(r.data), "\x00")
		return &Fault{Reason: reason, Place: []byte(place)}, nil
	}
	return nil, r.failure()
}

// Version returns that of the library, such as "3.11.1-CAPI-1.17.1". It fails if there is none.
func Version(ctx context.Context) (string, error) {
	r, err := version.call(ctx, &Args{})
	if err == nil && r.outcome != C.OUTCOME_TEXT {
		err = r.failure()
	}
	return string(r.data), err
}

// A call's first budget is enough for most. No budget is above the ceiling.
const (
	baseBudget    = 16 << 20
	budgetPerByte = 16
	budgetCeiling = 4 << 30
)

var errOverBudget = errors.New("geos: over budget")

// call runs op. What it will need cannot be known, and all that it may use is taken from the
// server's memory meanwhile. So it starts with a small budget, and starts again with twice that if it must.
func (op Operation) call(ctx context.Context, args *Args) (reply, error) {
	ceiling := int64(budgetCeiling)
	if args.MaxMemory != 0 {
		ceiling = min(ceiling, max(args.MaxMemory, 0))
	}
	budget := baseBudget + budgetPerByte*int64(len(args.Shapes[0])+len(args.Shapes[1]))
	for ; ; budget *= 2 {
		r, err := op.callWithin(ctx, args, min(budget, ceiling))
		switch {
		case !errors.Is(err, errOverBudget):
			return r, err
		case budget >= ceiling:
			return reply{}, pgerr.New(pgerr.OutOfMemory, "out of memory").
				WithDetail("GEOS needs more than the %d MB that this call may use.", ceiling>>20).
				WithHint("Simplify the shapes, or take fewer at once. --max-query-memory allows up to %d MB.", budgetCeiling>>20)
		}
	}
}

func (op Operation) callWithin(ctx context.Context, args *Args, budget int64) (reply, error) {
	w, err := hire(ctx)
	if err != nil {
		return reply{}, err
	}
	defer w.dismiss()
	guard := memory.Running()
	if err := guard.Reserve(budget); err != nil {
		return reply{}, err
	}
	defer guard.Release(budget)
	return w.exchange(ctx, op, args, budget)
}

// failure returns the error of a reply that holds no result.
func (r reply) failure() error {
	const install = "Install GEOS 3.11 or later: the package libgeos-c1v5 on Debian 12, libgeos-c1t64 on later " +
		"releases and Ubuntu, or geos elsewhere. " + LibraryVariable + " can name its file."
	text := strings.ToValidUTF8(strings.TrimSpace(string(r.data)), "?")
	switch r.outcome {
	case C.OUTCOME_NO_LIBRARY:
		return pgerr.New(pgerr.FeatureNotSupported, "this function needs the library GEOS, which is not installed").
			WithDetail("%s.", text).WithHint(install)
	case C.OUTCOME_NO_SYMBOL:
		return pgerr.New(pgerr.FeatureNotSupported, "this function needs a newer release of the library GEOS").
			WithDetail("The one that is installed lacks %s.", text).WithHint(install)
	}
	return pgerr.New(pgerr.InternalError, "GEOS error: %s", text).
		WithHint("ST_IsValidReason tells whether a shape is valid, and ST_MakeValid repairs it.")
}
