package function

import (
	"context"
	"fmt"
	"math"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/proj"
)

// Changes of coordinate system. They depend on PROJ's release and grids, and upstream on
// the rows of spatial_ref_sys, so a gateway never runs them.
func init() {
	postgis("st_transform", signature{tGeometry, tInt4}, tGeometry, func(c *Call, a []value) (value, error) {
		return okGeometry(c.transformToSRID(a[0].Str(), sridArg(a, 1)))
	}).depends(OnSession).steady().costs(costShape).computes(Transform)

	postgis("st_transform", signature{tGeometry, tText}, tGeometry, transformByText).
		depends(OnSession).steady().costs(costShape).named("geom", "to_proj")
	postgis("st_transform", signature{tGeometry, tText, tText}, tGeometry, transformByText).
		depends(OnSession).steady().costs(costShape).named("geom", "from_proj", "to_proj")
	postgis("st_transform", signature{tGeometry, tText, tInt4}, tGeometry, transformByText).
		depends(OnSession).steady().costs(costShape).named("geom", "from_proj", "to_srid")
}

// context returns that of the statement.
func (c *Call) context() context.Context {
	if c == nil || c.Env == nil || c.Env.Context == nil {
		return context.Background()
	}
	return c.Env.Context
}

// admitCopies refuses to go on unless there is memory to decode some values and to encode them again.
func admitCopies(values ...string) error {
	const copies = 4
	size := 0
	for _, v := range values {
		size += len(v)
	}
	return memory.Running().Fit(copies * int64(size))
}

// transformToSRID needs no PROJ between WGS 84 and Web Mercator.
func (c *Call) transformToSRID(v string, to int32) (string, error) {
	isBuiltIn := func(srid int32) bool { return srid == geo.WGS84 || srid == geo.WebMercator }
	from := geo.SRID(v)
	if from == 0 || to == 0 || from == to || (isBuiltIn(from) && isBuiltIn(to)) {
		return geo.Transform(v, to)
	}
	return c.transform(v, proj.System{SRID: from}, proj.System{SRID: to})
}

func (c *Call) transform(v string, from, to proj.System) (string, error) {
	if err := admitCopies(v); err != nil {
		return "", err
	}
	return geo.Convert(v, to.SRID, func(coords []float64, dims geo.Dims) error {
		return proj.Transform(c.context(), from, to, proj.Vertices{Coords: coords, Stride: dims.Len(), HasZ: dims.HasZ()})
	})
}

// transformByText takes the system to go to last, and before that the one to come from, unless it is the shape's.
func transformByText(c *Call, a []value) (_ value, err error) {
	systems := []proj.System{{SRID: geo.SRID(a[0].Str())}}
	for i := 1; i < len(a); i++ {
		system := proj.System{SRID: sridArg(a, i)}
		if c.Args[i] == tText {
			if system, err = proj.Parse(a[i].Str()); err != nil {
				return null, err
			}
		}
		systems = append(systems, system)
	}
	from, to := systems[len(systems)-2], systems[len(systems)-1]
	if from == (proj.System{}) || to == (proj.System{}) {
		return null, nil // as in PostGIS
	}
	return okGeometry(c.transform(a[0].Str(), from, to))
}

// inLocalPlane returns a function of so many geographies. As PostGIS does, it projects
// them to a plane that suits their place, calls a function of geometries, and projects the result back.
func inLocalPlane(shapes int, eval evaluator) evaluator {
	return func(c *Call, a []value) (value, error) {
		if err := geo.SameSRID(a[0].Str(), a[shapes-1].Str()); err != nil {
			return null, err
		}
		if shapes == 2 && geo.IsEmpty(a[0].Str()) && geo.IsEmpty(a[1].Str()) {
			return null, nil // as in PostGIS
		}
		globe := proj.System{SRID: geo.SRID(a[0].Str())}
		plane, err := proj.Parse(localProjection(c, a[:shapes]) + " +datum=WGS84")
		if err != nil {
			return null, err
		}
		projected := append([]value(nil), a...)
		for i := range shapes {
			if projected[i], err = okGeometry(c.transform(a[i].Str(), globe, plane)); err != nil {
				return null, err
			}
		}
		result, err := eval(c, projected)
		if err != nil {
			return null, err
		}
		if result, err = okGeometry(c.transform(result.Str(), plane, globe)); err != nil {
			return null, err
		}
		return toGeography(c, []value{result})
	}
}

// localProjection returns the PROJ string that PostGIS's _ST_BestSRID stands for.
func localProjection(c *Call, geographies []value) string {
	const mercator = "+proj=merc"
	var shapes []*geo.Shape
	for i := range geographies {
		if s := c.shape(geographies, i); !s.IsEmpty() {
			shapes = append(shapes, s)
		}
	}
	if len(shapes) == 0 {
		return mercator
	}
	e := geo.ExtentOf(shapes...)
	// Between the polar caps there are bands of 30°, with wider zones toward the poles.
	band := math.Floor(e.Lat/30)*30 + 15
	zoneWidth := [...]float64{30, 45, 90, 90}[int(math.Abs(band))/30]
	switch {
	case e.Lat > 70 && e.Height < 45:
		return "+proj=laea +lat_0=90 +lon_0=-40"
	case e.Lat < -70 && e.Height < 45:
		return "+proj=laea +lat_0=-90 +lon_0=0"
	case e.Width < 6:
		zone := fmt.Sprint("+proj=utm +zone=", min(int((e.Lon+180)/6)+1, 60))
		if e.Lat < 0 {
			return zone + " +south"
		}
		return zone
	case e.Height < 25 && e.Width < zoneWidth:
		return fmt.Sprintf("+proj=laea +lat_0=%g +lon_0=%g", band, (math.Floor(e.Lon/zoneWidth)+0.5)*zoneWidth)
	}
	return mercator
}
