package load

import (
	"fmt"
	"math"

	"github.com/pgknn/pgknn/internal/geo"
)

// span is the least and the greatest of some numbers.
type span struct {
	count     int
	low, high float64
}

func (s *span) add(value float64) {
	s.count++
	if s.count == 1 {
		s.low, s.high = value, value
	}
	s.low, s.high = min(s.low, value), max(s.high, value)
}

func (s span) String() string { return numberText(s.low) + " to " + numberText(s.high) }

func numberText(f float64) string { return string(geo.AppendNumber(nil, f, geo.DefaultDigits)) }

// positions sums up where a file's rows lie. One row cannot tell whether the axes
// are swapped: a latitude of 99.9 among latitudes of 50 to 58 is that row's fault,
// and among latitudes of -74 to -122 it is the file's.
type positions struct {
	lon, lat    span // of the rows that could be degrees
	outside     span // the y of the others
	unswappable int  // rows that would not be degrees with their axes swapped
	fractional  bool // some coordinate is not a whole number

	atOrigin int  // rows at exactly 0,0
	reach    span // how far the others are from there, along the farther axis
}

// inDegrees allows longitudes from 0 to 360, and the rounding of other programs.
func inDegrees(lon, lat float64) bool {
	const slack = 1e-9
	return math.Abs(lat) <= 90+slack && math.Abs(lon) <= 360+slack
}

func (p *positions) add(x, y float64) {
	if inDegrees(x, y) {
		p.lon.add(x)
		p.lat.add(y)
	} else {
		p.outside.add(y)
	}
	if !inDegrees(y, x) || math.Abs(y) > 181 {
		p.unswappable++
	}
	p.fractional = p.fractional || x != math.Trunc(x) || y != math.Trunc(y)
	if x == 0 && y == 0 {
		p.atOrigin++
	} else {
		p.reach.add(max(math.Abs(x), math.Abs(y)))
	}
}

func (p *positions) allDegrees() bool { return p.lat.count > 0 && p.outside.count == 0 }

// nearlyAllDegrees reports whether the rows that are not degrees are few enough to be mistakes.
func (p *positions) nearlyAllDegrees() bool {
	const oneIn = 10
	return p.fractional && p.outside.count > 0 && p.outside.count*oneIn <= p.lat.count
}

// mostlyOutside reports whether the rows that are not degrees speak for the file.
// One value that is repeated does not: it stands for an unknown place.
func (p *positions) mostlyOutside() bool {
	placeholder := p.outside.count > 1 && p.outside.low == p.outside.high
	return p.lat.count == 0 || (p.outside.count >= p.lat.count && !placeholder)
}

// lookSwapped reports whether the whole file seems to have its axes the wrong way round.
func (p *positions) lookSwapped() bool {
	if p.outside.count == 0 || p.unswappable > 0 {
		return false
	}
	// Swapped longitudes run on across 90°, and those of eastern America land in Antarctica.
	const nearPole, antarctic = 85, -60
	varied := p.outside.low != p.outside.high
	runsOn := (p.lat.high > nearPole && p.outside.high > 0) || (p.lat.low < -nearPole && p.outside.low < 0)
	return p.mostlyOutside() || (varied && runsOn) || (p.lat.high < antarctic && p.outside.high < 0)
}

// originStandsApart reports whether the rows at 0,0 look like those that a geocoder failed to place.
func (p *positions) originStandsApart(degrees bool) bool {
	const manyRows, farDegrees = 10, 3 // the nearest land is 4.7° away
	if p.atOrigin == 0 || p.reach.count == 0 || (p.atOrigin == 1 && p.reach.count < manyRows) {
		return false
	}
	if degrees {
		return p.reach.low > farDegrees
	}
	return p.reach.low > p.reach.high-p.reach.low
}

// errNotDegrees is the fault of one row. Its hint waits until all the rows are known.
func errNotDegrees(lon, lat float64) *Error {
	err := fault("the latitude %s is not between -90 and 90", numberText(lat))
	if inDegrees(0, lat) {
		err = fault("the longitude %s is not between -180 and 180", numberText(lon))
	}
	if inDegrees(lat, lon) {
		err.Hint = "its own two coordinates may be swapped"
	}
	err.outOfRange = true
	return err
}

// adviseOnRange gives the first row that is not in degrees the hint that fits the whole file.
func (g *geomColumn) adviseOnRange(first *Error) *Error {
	seen := &g.seen
	switch {
	case seen.lookSwapped() && g.options.SwapAxes:
		return first.advise("the axes look right without --swap-axes")
	case seen.lookSwapped():
		return first.advise("longitude and latitude look swapped; if so, pass --swap-axes")
	case seen.mostlyOutside() && first.Hint == "":
		return first.advise("if the coordinates are not degrees, pass their --srid, or --planar")
	}
	hint := fmt.Sprintf("%s out of range", count(seen.outside.count, "row"))
	if seen.lat.count > 0 {
		hint += fmt.Sprintf(", and %d at latitudes %v and longitudes %v. If those are right",
			seen.lat.count, seen.lat, seen.lon)
	}
	hint += ", correct this row"
	if first.Hint != "" && seen.unswappable > 0 {
		hint += " (" + first.Hint + ")"
	}
	hint += ", or leave such rows out with --skip-bad-rows"
	if !g.declared {
		hint += ". If the coordinates are not degrees, pass --planar"
	}
	return first.advise("the file has %s", hint)
}

// checkPositions refuses a file whose rows, all taken together, leave their system in doubt.
func (g *geomColumn) checkPositions() error {
	seen, o := &g.seen, g.options
	if g.geography || o.Planar {
		return nil
	}
	if o.SRID != 0 && g.saidDegrees && seen.allDegrees() {
		return fault("the coordinates are longitudes and latitudes, and --srid %d is not a system in degrees", o.SRID).
			advise("pgknn does not reproject a file: leave out --srid; " +
				"or add --planar if they are in that system's units")
	}
	if o.SRID != 0 || !g.mayBeDegrees {
		return nil
	}
	lon, lat := g.x, g.y
	switch {
	case seen.allDegrees():
	case seen.unswappable == 0 && seen.fractional:
		lon, lat = lat, lon
	default:
		return nil
	}
	return fault("the columns %s and %s may be degrees or planar coordinates, whose nearest rows differ", g.x, g.y).
		advise("pass --lon %s --lat %s if they are longitude and latitude, or else --planar", lon, lat)
}
