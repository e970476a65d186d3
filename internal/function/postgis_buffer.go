package function

import (
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/geos"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// ST_Buffer, whose third argument is a style or a number of segments.
func init() {
	viaGEOS("st_buffer", signature{tGeometry, tFloat8, tText}, buffer).
		named("geom", "radius", "options").defaults(types.NewStr(""))
	viaGEOS("st_buffer", signature{tGeometry, tFloat8, tInt4}, buffer).named("geom", "radius", "quadsegs")
	for _, rest := range []signature{{tFloat8}, {tFloat8, tInt4}, {tFloat8, tText}} {
		viaGEOS("st_buffer", append(signature{tText}, rest...), viaText(1, buffer))
		postgis("st_buffer", append(signature{tGeography}, rest...), tGeography, inLocalPlane(1, buffer)).costs(costGEOS)
	}
}

// maxQuadrantSegments is the most edges that may stand for a quarter of a circle.
const maxQuadrantSegments = 10_000

// A bufferStyle has GEOS's numbers for the choices.
type bufferStyle struct {
	segments, endCap, join int32
	side                   int32 // 1 for the left, -1 for the right, 0 for both
	mitreLimit             float64
}

var (
	bufferEndCaps = map[string]int32{"round": 1, "flat": 2, "butt": 2, "square": 3}
	bufferJoins   = map[string]int32{"round": 1, "mitre": 2, "miter": 2, "bevel": 3}
	bufferSides   = map[string]int32{"both": 0, "left": 1, "right": -1}
)

// set takes one option, such as "endcap=flat".
func (s *bufferStyle) set(option string) error {
	key, text, _ := strings.Cut(option, "=")
	number, err := strconv.ParseFloat(text, 64)
	ok := err == nil && !math.IsNaN(number)
	switch key {
	case "endcap":
		s.endCap, ok = bufferEndCaps[text]
	case "join":
		s.join, ok = bufferJoins[text]
	case "side":
		s.side, ok = bufferSides[text]
	case "mitre_limit", "miter_limit":
		s.mitreLimit = number
	case "quad_segs":
		s.segments = int32(max(min(number, math.MaxInt32), math.MinInt32))
	default:
		ok = false
	}
	if !ok {
		return geo.Errorf("Invalid buffer parameter: %.100s", option).
			WithHint("The options are quad_segs=N, endcap=round|flat|square, join=round|mitre|bevel, mitre_limit=N " +
				"and side=both|left|right, with spaces between them.")
	}
	return nil
}

func buffer(c *Call, a []value) (value, error) {
	shape, radius := a[0].Str(), a[1].Float()
	if geo.IsEmpty(shape) {
		return okStr(geo.Empty(geo.Polygon, geo.XY, geo.SRID(shape)))
	}
	style := bufferStyle{segments: 8, endCap: bufferEndCaps["round"], join: bufferJoins["round"], mitreLimit: 5}
	if len(a) > 2 && c.Args[2] == tInt4 {
		style.segments = int32(a[2].Int())
	} else if len(a) > 2 {
		for option := range strings.FieldsSeq(a[2].Str()) {
			if err := style.set(option); err != nil {
				return null, err
			}
		}
	}
	switch {
	case math.IsNaN(radius) || math.IsInf(radius, 0):
		return null, geo.Errorf("the radius of a buffer must be a finite number")
	case style.segments > maxQuadrantSegments:
		return null, pgerr.New(pgerr.ProgramLimitExceeded, "quad_segs must be at most %d", maxQuadrantSegments)
	case style.side < 0:
		radius = -radius
	}
	return okGeometry(c.runGEOS(geos.Buffer, geos.Args{
		Shapes:  [2]string{shape},
		Numbers: [2]float64{radius, style.mitreLimit},
		Flags:   [4]int32{style.segments, style.endCap, style.join, max(style.side, -style.side)},
	}))
}
