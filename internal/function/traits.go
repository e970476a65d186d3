package function

import "github.com/pgknn/pgknn/internal/types"

// Traits are what the planner and a gateway know of a function. They never look at a name.
type Traits struct {
	// Depends is what the result depends on. A function that leaves it 0 never runs in a gateway.
	Depends Dependence
	// Own marks a function that only pgknn has.
	Own bool
	// Extension names the one that has it, unless that is PostGIS or there is none.
	Extension string
	// upstreams, if set, picks out those that it agrees with.
	upstreams upstreamTest

	// Compare is set on an operator that agrees with its arguments' Type.Compare.
	// The two types are the same, or hold their values alike (int4 and int8).
	Compare Comparison
	// Spatial says how the first two arguments relate in space, under Metric.
	Spatial Relation
	Metric  Metric
	// Formula is that of a Distance.
	Formula Formula
	// AnySRID marks an Overlap whose arguments may differ in SRID.
	AnySRID bool
	// Encloses says of each of an Overlap's two arguments whether the function is true when the other
	// is a point in its interior. With OnBoxes, that is when the other lies anywhere within its bounding box.
	Encloses [2]bool
	OnBoxes  bool
	// SpheroidArg, if not 0, is the position of a boolean argument that turns
	// Metric from Spheroid to Sphere when it is false.
	SpheroidArg int
	// Axis is 1 or 2 on a function that returns a point's x or y.
	Axis int
	// KeepsShape marks a cast that leaves a shape in its place, such as
	// geometry to geography, so that a tree on its argument serves it.
	KeepsShape bool
	// Relabel marks a cast that returns its argument's Value unchanged, and keeps its order.
	Relabel bool
	// Rises marks a function whose result is NULL only if an argument is, and never
	// falls as its first argument rises.
	Rises bool
	// Scales is 1 on a division, which Rises if its second argument is positive, and
	// 2 on a multiplication, in which that may also be the first.
	Scales int
	// Operation, if not 0, is what it computes.
	Operation Operation
	// ReadsSetting marks a function whose result is the setting that its first argument names.
	ReadsSetting bool
	// Steady marks a function that depends OnSession only through what is fixed while this
	// server runs: its libraries, its locale or its key words.
	Steady bool
	// RowCount, if set, estimates the rows of a set-returning function. No argument is NULL.
	RowCount func(args []types.Value) float64
	// Collects marks an aggregate whose state grows with its input.
	Collects bool
	// Extreme is -1 or 1 on an aggregate that returns the least or the greatest of its input.
	Extreme int
	// LooksBack marks a window function whose result does not depend on later rows.
	LooksBack bool
	// OrderedSet marks an aggregate that is called with WITHIN GROUP. Its last argument
	// is that of the ORDER BY, in whose order the rows must arrive.
	OrderedSet bool
}

// Dependence is a set of the things that a result depends on.
type Dependence uint8

// The dependences. All but the first are besides the arguments.
const (
	OnArguments Dependence = 1 << iota // nothing else
	OnClock                            // when the transaction or the statement began
	OnZone                             // TimeZone and timezone_abbreviations
	OnTextForms                        // DateStyle, IntervalStyle, extra_float_digits and bytea_output
	OnOrder                            // the order of its last argument's type, so a collation for text
	OnLetters                          // a locale's cases and classes of letters
	OnSession                          // the role, the catalog, other settings, sequences, chance, or the server itself
)

// Comparison is the set of outcomes for which a comparison is true.
type Comparison uint8

// The outcomes, and their unions.
const (
	Less Comparison = 1 << iota
	Equal
	Greater

	LessOrEqual    = Less | Equal
	GreaterOrEqual = Greater | Equal
	NotEqual       = Less | Greater
)

// Holds reports whether c is true of two values that compare as order says.
func (c Comparison) Holds(order int) bool {
	switch {
	case order < 0:
		return c&Less != 0
	case order > 0:
		return c&Greater != 0
	}
	return c&Equal != 0
}

// Commute returns the comparison with its sides swapped.
func (c Comparison) Commute() Comparison {
	return c&Equal | c&Less<<2 | c&Greater>>2
}

// Relation is a spatial fact about a function's first two arguments.
type Relation uint8

// The relations.
const (
	// Distance: the function returns their distance, the same either way round but for rounding.
	Distance Relation = iota + 1
	// Within: it is true only if their distance is at most the third argument.
	Within
	// Overlap: it is true only if their bounding boxes meet once they are rounded
	// outward to float32, as in PostGIS, or if both are empty.
	Overlap
)
