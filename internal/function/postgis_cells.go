package function

import (
	"math"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Cells that places are grouped by: grids, map tiles and geohashes.
func init() {
	origin := types.NewStr(geo.NewPoint(0, 0, 0))
	for name, tiling := range map[string]geo.Tiling{"st_square": geo.Squares{}, "st_hexagon": geo.Hexagons{}} {
		postgis(name, signature{tFloat8, tInt4, tInt4, tGeometry}, tGeometry, func(_ *Call, a []value) (value, error) {
			x, y, ok := geo.PointXY(a[3].Str())
			if !ok {
				return null, geo.Errorf("the origin must be a point that is not empty")
			}
			return okGeometry(tiling.Cell(a[0].Float(), a[1].Int(), a[2].Int(), x, y, geo.SRID(a[3].Str())))
		}).named("size", "cell_i", "cell_j", "origin").defaults(origin)
		define(&Func{
			Schema: "public", Name: name + "grid", Args: signature{tFloat8, tGeometry}, Cost: costShape,
			Columns: []Column{{"geom", tGeometry}, {"i", tInt4}, {"j", tInt4}},
			Rows: func(_ *Call, a []value) (RowSource, error) {
				return cellsOver(tiling, a[0].Float(), geo.Decode(a[1].Str()))
			},
		}).named("size", "bounds")
	}

	const mapEdge = 20037508.342789244
	webMap := types.NewStr(geo.NewLineString([]float64{-mapEdge, -mapEdge, mapEdge, mapEdge}, geo.WebMercator))
	postgis("st_tileenvelope", signature{tInt4, tInt4, tInt4, tGeometry, tFloat8}, tGeometry, tileEnvelope).
		named("zoom", "x", "y", "bounds", "margin").defaults(webMap, types.NewFloat(0)).
		pure().on(sincePostGIS(3_03_00)).when(plainTile)

	for t, name := range map[*types.Type]string{tGeometry: "geom", tGeography: "geog"} {
		ofShape("st_geohash", signature{t, tInt4}, tText, func(s *geo.Shape, a []value) (value, error) {
			if s.IsEmpty() {
				return null, nil
			}
			hash, err := geo.Geohash(s.Rect(), int(a[1].Int()))
			return types.NewStr(hash), err
		}).named(name, "maxchars").defaults(types.NewInt(0)).pure().when(onePoint)
	}
	fromGeohash("st_box2dfromgeohash", tBox2D, types.NewBox2D)
	fromGeohash("st_geomfromgeohash", tGeometry, func(r geo.Rect) (value, error) { return okStr(r.Geometry(0)) })
	fromGeohash("st_pointfromgeohash", tGeometry, func(r geo.Rect) (value, error) {
		x, y := r.Centre()
		return okStr(geo.NewPoint(x, y, 0))
	})
}

// fromGeohash registers a function of a geohash, and of how many of its characters to read.
func fromGeohash(name string, result *types.Type, build func(geo.Rect) (value, error)) {
	postgis(name, signature{tText, tInt4}, result, func(_ *Call, a []value) (value, error) {
		if a[0].IsNull() {
			return null, nil
		}
		hash := a[0].Str()
		if !a[1].IsNull() && a[1].Int() >= 0 {
			hash = hash[:min(len(hash), int(a[1].Int()))]
		}
		cell, err := geo.GeohashCell(hash)
		if err != nil {
			return null, err
		}
		return build(cell)
	}).onNull().defaults(null)
}

// cellsOver returns the cells that reach a shape's box, column by column.
func cellsOver(tiling geo.Tiling, size float64, bounds *geo.Shape) (RowSource, error) {
	if bounds.IsEmpty() || !(size > 0) {
		return rowsOf(nil), nil
	}
	r := bounds.CoarseRect()
	if reach := max(-r.MinX, -r.MinY, r.MaxX, r.MaxY); !(reach/size < math.MaxInt32-1) {
		return nil, pgerr.New(pgerr.NumericValueOutOfRange, "the cells of this grid are too small to be numbered by integers").
			WithHint("The size is in the units of the bounds' coordinates.")
	}
	firstColumn, lastColumn := tiling.Columns(size, r)
	column, row, lastRow := firstColumn-1, 0.0, 0.0
	return func(out []value) (bool, error) {
		row++
		if row > lastRow {
			column++
			row, lastRow = tiling.Rows(size, r, int64(column))
		}
		if column > lastColumn {
			return false, nil
		}
		cell, err := tiling.Cell(size, int64(column), int64(row), 0, 0, bounds.SRID)
		out[0], out[1], out[2] = types.NewStr(cell), types.NewInt(int64(column)), types.NewInt(int64(row))
		return err == nil, err
	}, nil
}

// plainTile is the condition that a tile has no margin, which PostGIS's releases cut off differently.
func plainTile(_ *Call, a []value) bool { return a[4].Float() == 0 }

func tileEnvelope(_ *Call, a []value) (value, error) {
	const deepest = 31
	zoom, x, y, margin := a[0].Int(), float64(a[1].Int()), float64(a[2].Int()), a[4].Float()
	bounds := geo.Decode(a[3].Str())
	if bounds.IsEmpty() {
		return null, geo.Errorf("the bounds of tiles must not be empty")
	}
	r, tiles := bounds.Rect(), math.Ldexp(1, int(zoom))
	switch {
	case margin < -0.5:
		return null, geo.Errorf("the margin of a tile must not be less than -0.5")
	case r.MinX == r.MaxX || r.MinY == r.MaxY:
		return null, geo.Errorf("the bounds of tiles must have a width and a height")
	case zoom < 0 || zoom > deepest:
		return null, geo.Errorf("the zoom of a tile must be from 0 to %d, not %d", deepest, zoom)
	case min(x, y) < 0 || max(x, y) >= tiles:
		return null, geo.Errorf("at zoom %d, x and y of a tile must be from 0 to %.0f", zoom, tiles-1)
	}
	width, height := (r.MaxX-r.MinX)/tiles, (r.MaxY-r.MinY)/tiles
	west, east := r.MinX+float64(width*(x-margin)), r.MinX+float64(width*(x+1+margin))
	south, north := r.MaxY-float64(height*(y+1+margin)), r.MaxY-float64(height*(y-margin))
	if 1+2*margin > tiles { // it goes all the way round
		west, east = r.MinX, r.MaxX
	}
	west, south, east, north = max(west, r.MinX), max(south, r.MinY), min(east, r.MaxX), min(north, r.MaxY)
	return okGeometry(geo.NewEnvelope(west, south, east, north, bounds.SRID), geo.CheckFinite(west, south, east, north))
}
