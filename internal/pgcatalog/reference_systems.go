package pgcatalog

import (
	"context"
	"sync"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/types"
)

// The rows of spatial_ref_sys.

// Licenses credits the data in spatial_ref_sys.
const Licenses = `spatial_ref_sys (the codes, units and spheroids of coordinate systems, and the definitions of 4326 and 3857)
  From the EPSG Geodetic Parameter Dataset, which IOGP owns, and from Esri, as listed in PostGIS and PROJ.
  The EPSG dataset's terms of use are at https://epsg.org/terms-of-use.html.
`

// referenceSystems lists the known systems, without their definitions.
func referenceSystems(_ reader, add func(row)) {
	for srid, authority := range crs.Listed() {
		add(row{"srid": num(srid), "auth_name": str(authority), "auth_srid": num(srid)})
	}
}

type deriver = func(ctx context.Context, key types.Value) (types.Value, error)

// The forms of a definition.
const (
	asWKT = iota
	asProjString
)

// definitions maps an SRID to both its forms, as PROJ takes about a millisecond to find them.
var definitions sync.Map

// defining returns a column of definitions. Without PROJ most are empty, and GDAL
// and QGIS then look the code up in their own databases.
func defining(form int) deriver {
	return func(ctx context.Context, key types.Value) (types.Value, error) {
		srid := int32(key.Int())
		if forms, ok := definitions.Load(srid); ok {
			return str(forms.([2]string)[form]), nil
		}
		wkt, projString, isBuiltIn := crs.Definition(srid)
		var err error
		if !isBuiltIn {
			wkt, projString, err = proj.Describe(ctx, srid)
		}
		if err != nil && pgerr.From(err).Code == pgerr.FeatureNotSupported {
			return str(""), nil
		}
		if err != nil {
			return null, err
		}
		forms := [2]string{asWKT: wkt, asProjString: projString}
		definitions.Store(srid, forms)
		return str(forms[form]), nil
	}
}
