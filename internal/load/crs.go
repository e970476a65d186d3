package load

import (
	"encoding/json"
	"regexp"
	"strconv"

	"github.com/pgknn/pgknn/internal/geo"
)

var (
	crsCode = regexp.MustCompile(`(?i)(?:EPSG[:/.\d]*[:/]|SRID:)(\d+)("|$)`)
	crs84   = regexp.MustCompile(`CRS84h?("|$)`)
)

// sridOf reads the name of a reference system, or a PROJJSON or GeoJSON object
// for one. Where there is none it is WGS 84, and where it is unknown, 0.
func sridOf(crs string) int32 {
	var proj struct {
		ID struct {
			Authority string
			Code      json.RawMessage
		}
	}
	if json.Unmarshal([]byte(crs), &proj) == nil && proj.ID.Code != nil {
		crs = proj.ID.Authority + ":" + unquote(string(proj.ID.Code))
	}
	if m := crsCode.FindStringSubmatch(crs); m != nil {
		srid, _ := strconv.ParseInt(m[1], 10, 32)
		return geo.ClampSRID(srid)
	}
	if crs == "" || crs84.MatchString(crs) {
		return geo.WGS84
	}
	return 0
}
