package spatial

import (
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// A target with no SRID takes that of the rows, so nothing but its numbers can show
// that it is in other units than they are.

// farOutside is how many metres outside the rows' box such a target must lie to be doubted.
const farOutside = 10_000

// A UnitsDoubt is raised by a target with no SRID that looks like degrees, among
// projected rows. It stands unless the rows come near the target.
type UnitsDoubt struct {
	srid  int32
	reach geo.Rect // the target's box, grown by farOutside
	rows  geo.Rect
	seen  bool // rows is set
}

// DoubtUnits returns the doubt about a target with no SRID among rows with one, or nil.
func DoubtUnits(target string, srid int32) *UnitsDoubt {
	system, known := crs.Lookup(srid)
	if !known || system.Geographic {
		return nil
	}
	r, ok := rectOf(target)
	if !ok || !inRange(r.MinX, r.MinY) || !inRange(r.MaxX, r.MaxY) {
		return nil
	}
	margin := farOutside / system.Unit
	reach := geo.Rect{MinX: r.MinX - margin, MinY: r.MinY - margin, MaxX: r.MaxX + margin, MaxY: r.MaxY + margin}
	return &UnitsDoubt{srid: srid, reach: reach}
}

func rectOf(v string) (geo.Rect, bool) {
	if x, y, ok := geo.PointXY(v); ok {
		return geo.Rect{MinX: x, MinY: y, MaxX: x, MaxY: y}, true
	}
	s := geo.Decode(v)
	if s.IsEmpty() {
		return geo.Rect{}, false
	}
	return s.Rect(), true
}

// AddShape takes a row into account.
func (d *UnitsDoubt) AddShape(v string) {
	if r, ok := rectOf(v); ok {
		d.add(r)
	}
}

// AddIndex takes all the rows of an index on the plane into account.
func (d *UnitsDoubt) AddIndex(x *Index) {
	if b, ok := x.RTree.Bounds(); ok {
		d.add(geo.Rect{MinX: b.Min[0], MinY: b.Min[1], MaxX: b.Max[0], MaxY: b.Max[1]})
	}
}

func (d *UnitsDoubt) add(r geo.Rect) {
	if d.seen {
		r = r.Union(d.rows)
	}
	d.rows, d.seen = r, true
}

// Dispelled reports whether the rows so far come near the target.
func (d *UnitsDoubt) Dispelled() bool {
	a, b := d.rows, d.reach
	return d.seen && a.MinX <= b.MaxX && b.MinX <= a.MaxX && a.MinY <= b.MaxY && b.MinY <= a.MaxY
}

// Err returns the error, once all the rows have been added, or nil if there is no cause.
func (d *UnitsDoubt) Err() error {
	if !d.seen || d.Dispelled() {
		return nil
	}
	return pgerr.New(pgerr.InvalidParameterValue,
		"the target has no SRID and looks like degrees, but the column's SRID %d is not in degrees", d.srid).
		WithDetail("The rows lie from (%g %g) to (%g %g).", d.rows.MinX, d.rows.MinY, d.rows.MaxX, d.rows.MaxY).
		WithHint("Give the target in the column's coordinates. "+
			"If it is so already, say that with ST_SetSRID(target, %d).", d.srid)
}

// CheckDegrees returns an error if a target with no SRID cannot be in the geographic
// system of the rows. Longitudes from 0 to 360 are common, and pass.
func CheckDegrees(target string, srid int32) error {
	r, ok := rectOf(target)
	unit := degreesPerUnit(srid)
	if !ok || (max(-r.MinX, r.MaxX)*unit <= 360 && max(-r.MinY, r.MaxY)*unit <= 90) {
		return nil
	}
	return pgerr.New(pgerr.InvalidParameterValue,
		"the target has no SRID and is out of range for the column's SRID %d, which is longitude and latitude", srid).
		WithHint("Give the longitude first. To measure in the column's own numbers, add metric => 'plane'.")
}
