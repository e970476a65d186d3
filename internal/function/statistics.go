package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The statistical and ordered-set aggregates.

func init() {
	for name, s := range map[string]spread{
		"var_pop": {}, "var_samp": {sample: 1}, "variance": {sample: 1},
		"stddev_pop": {root: true}, "stddev_samp": {sample: 1, root: true}, "stddev": {sample: 1, root: true},
	} {
		for _, t := range floatTypes {
			aggregate(name, signature{t}, tFloat8, func(*Call) Aggregate {
				return &moments{result: s.ofFloats}
			}).pure().when(moderateFloats)
		}
		for _, t := range (signature{tInt2, tInt4, tInt8, tNumeric}) {
			aggregate(name, signature{t}, tNumeric, func(c *Call) Aggregate {
				return &exactSpread{spread: s, integers: t != tNumeric, squares: numericSum{pace: pacer{call: c}}}
			}).pure().when(notNaN)
		}
	}
	registerRegressions()

	orderedSet("mode", signature{tAnyElement}, tAnyElement, mode).depends(OnOrder)
	orderedSet("percentile_disc", signature{tFloat8, tAnyElement}, tAnyElement, percentile(discretePercentile)).
		depends(OnOrder)
	orderedSet("percentile_disc", signature{tFloat8.Array, tAnyElement}, tAnyArray, percentile(discretePercentile)).
		depends(OnOrder)
	for _, t := range (signature{tFloat8, tInterval}) {
		orderedSet("percentile_cont", signature{tFloat8, t}, t, percentile(continuousPercentile)).depends(OnOrder)
		orderedSet("percentile_cont", signature{tFloat8.Array, t}, t.Array, percentile(continuousPercentile)).
			depends(OnOrder)
	}
}

func notNaN(_ *Call, a []value) bool { return a[0] != types.NumericNaN }

// spread is a kind of variance: sample is 1 for that of a sample, and root gives the standard deviation.
type spread struct {
	sample int64
	root   bool
}

func (s spread) ofFloats(m *moments) value {
	if m.n <= float64(s.sample) {
		return null
	}
	variance := m.xx / (m.n - float64(s.sample))
	if s.root {
		return types.NewFloat(math.Sqrt(variance))
	}
	return types.NewFloat(variance)
}

// moments keeps sums, and sums of products of deviations from the mean, by the method of
// Youngs and Cramer (1971). y is the first argument and x the last.
type moments struct {
	n, x, y, xx, yy, xy float64
	result              func(*moments) value
}

func (m *moments) Add(a []value) error {
	y, x := a[0].Float(), a[len(a)-1].Float()
	wasFinite := !eitherInf(m.x, m.y) && !eitherInf(x, y)
	m.n, m.x, m.y = m.n+1, m.x+x, m.y+y
	// The conversions keep the compiler from fusing operations, which would change the last digit.
	dx, dy, pairs := float64(x*m.n)-m.x, float64(y*m.n)-m.y, max(1, m.n*(m.n-1))
	switch {
	case m.n == 1: // each deviation is 0, or NaN if the value is not finite
		m.xx, m.yy, m.xy = math.Abs(dx), math.Abs(dy), math.Abs(dx+dy)
	case len(a) == 1:
		m.xx += dx * dx / pairs
	default:
		scale := 1 / pairs
		m.xx, m.yy, m.xy = m.xx+float64(dx*dx*scale), m.yy+float64(dy*dy*scale), m.xy+float64(dx*dy*scale)
	}
	if wasFinite && (eitherInf(m.x, m.y) || eitherInf(m.xx, m.yy)) {
		_, err := checkFloat(math.Inf(1), false, true)
		return err
	}
	return nil
}

func (m *moments) Result() (value, error) {
	if m.n == 0 {
		return null, nil
	}
	return m.result(m), nil
}

func registerRegressions() {
	two := signature{tFloat8, tFloat8}
	quotient := func(x, y float64) value {
		if y == 0 {
			return null
		}
		return types.NewFloat(x / y)
	}
	aggregate("regr_count", two, tInt8, func(*Call) Aggregate { return new(rowCount) }).pure()
	for name, result := range map[string]func(*moments) value{
		"regr_sxx":   func(m *moments) value { return types.NewFloat(m.xx) },
		"regr_syy":   func(m *moments) value { return types.NewFloat(m.yy) },
		"regr_sxy":   func(m *moments) value { return types.NewFloat(m.xy) },
		"regr_avgx":  func(m *moments) value { return quotient(m.x, m.n) },
		"regr_avgy":  func(m *moments) value { return quotient(m.y, m.n) },
		"covar_pop":  func(m *moments) value { return quotient(m.xy, m.n) },
		"covar_samp": func(m *moments) value { return quotient(m.xy, m.n-1) },
		"corr": func(m *moments) value {
			if m.xx == 0 || m.yy == 0 {
				return null
			}
			return types.NewFloat(m.xy / math.Sqrt(m.xx*m.yy))
		},
		"regr_slope": func(m *moments) value { return quotient(m.xy, m.xx) },
		"regr_intercept": func(m *moments) value {
			if m.xx == 0 {
				return null
			}
			return quotient(m.y-m.x*m.xy/m.xx, m.n)
		},
		"regr_r2": func(m *moments) value {
			if m.xx == 0 {
				return null
			} else if m.yy == 0 {
				return types.NewFloat(1)
			}
			return quotient(m.xy*m.xy, m.xx*m.yy)
		},
	} {
		aggregate(name, two, tFloat8, func(*Call) Aggregate {
			return &moments{result: result}
		}).pure().when(moderateFloats)
	}
}

type exactSpread struct {
	spread
	integers     bool
	sum, squares numericSum
}

func (s *exactSpread) Add(a []value) error {
	x := a[0]
	if s.integers {
		x = intNumeric(x.Int())
	}
	square, err := mulNumerics(x, x)
	if err == nil {
		err = s.squares.Add([]value{square})
	}
	if err == nil {
		err = s.sum.Add([]value{x})
	}
	return err
}

func (s *exactSpread) Result() (value, error) {
	if s.sum.n <= s.sample {
		return null, nil
	}
	var c calculator
	n, sum := intNumeric(s.sum.n), c.keep(s.sum.Result())
	deviation := c.do(subNumerics, c.do(mulNumerics, n, c.keep(s.squares.Result())), c.do(mulNumerics, sum, sum))
	if numericSign(deviation) == 0 {
		return numericZero, c.err
	}
	variance := c.do(divNumerics, deviation, c.do(mulNumerics, n, intNumeric(s.sum.n-s.sample)))
	if s.root {
		variance = c.keep(rootToScale(variance, numericScale(variance)))
	}
	return variance, c.err
}

// orderedSet registers an aggregate of values that arrive in order. direct is the argument before them, if any.
func orderedSet(name string, args signature, result *types.Type, finish func(c *Call, direct value, sorted []value) (value, error)) *Func {
	f := aggregate(name, args, result, func(c *Call) Aggregate {
		s := &sortedSet{}
		s.finish = func(sorted []value) (value, error) { return finish(c, s.direct, sorted) }
		return s
	}).collects()
	f.OrderedSet = true
	return f
}

type sortedSet struct {
	collector
	direct value
}

func (s *sortedSet) Add(a []value) error {
	s.direct, s.values = a[0], append(s.values, a[len(a)-1])
	return nil
}

func mode(c *Call, _ value, sorted []value) (value, error) {
	best, most, start := null, 0, 0
	for i, v := range sorted {
		if c.Result.Compare(v, sorted[start]) != 0 {
			start = i
		}
		if i+1-start > most {
			best, most = sorted[start], i+1-start
		}
	}
	return best, nil
}

// percentile lets the direct argument be a fraction or an array of them.
func percentile(at func(t *types.Type, sorted []value, fraction float64) (value, error)) func(*Call, value, []value) (value, error) {
	return func(c *Call, direct value, sorted []value) (value, error) {
		one := func(v value) (value, error) {
			if x := v.Float(); x < 0 || x > 1 || math.IsNaN(x) {
				return null, pgerr.New(pgerr.NumericValueOutOfRange, "percentile value %g is not between 0 and 1", x)
			}
			return at(c.Args[1], sorted, v.Float())
		}
		if c.Args[0] == tFloat8 {
			return one(direct)
		}
		return types.MapElements(tFloat8, c.Args[1], direct, one)
	}
}

func discretePercentile(_ *types.Type, sorted []value, fraction float64) (value, error) {
	return sorted[max(0, int(math.Ceil(fraction*float64(len(sorted))))-1)], nil
}

func continuousPercentile(t *types.Type, sorted []value, fraction float64) (value, error) {
	position, share := math.Modf(fraction * float64(len(sorted)-1))
	low := sorted[int(position)]
	if share == 0 {
		return low, nil
	}
	high := sorted[int(position)+1]
	if t == tFloat8 {
		return okFloat(low.Float() + float64(share*(high.Float()-low.Float())))
	}
	step, err := addSpans(types.SpanOf(high), types.SpanOf(low), -1)
	if err == nil {
		step, err = scaleSpan(step, func(n int64) float64 { return float64(n) * share })
	}
	if err != nil {
		return null, err
	}
	return addIntervals(low, step)
}
