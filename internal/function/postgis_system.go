package function

import (
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// PostGISVersion is the release of PostGIS whose answers pgknn gives. Clients
// choose their SQL by it.
const PostGISVersion = postGISSeries + ".2"

const postGISSeries = "3.3"

// What GIS clients ask about the server and its columns.
func init() {
	for name, text := range map[string]value{
		"postgis_version":           types.NewStr(postGISSeries + " USE_GEOS=0 USE_PROJ=0 USE_STATS=1"),
		"postgis_full_version":      types.NewStr(`POSTGIS="` + PostGISVersion + `" [pgknn]`),
		"postgis_lib_version":       types.NewStr(PostGISVersion),
		"postgis_scripts_installed": types.NewStr(PostGISVersion),
		"postgis_scripts_released":  types.NewStr(PostGISVersion),
		// NULL says that a library is not built in.
		"postgis_geos_version": null,
		"postgis_proj_version": null,
	} {
		postgis(name, nil, tText, func(*Call, []value) (value, error) { return text, nil })
	}

	modifier := signature{tInt4}
	postgis("postgis_typmod_srid", modifier, tInt4, func(_ *Call, a []value) (value, error) {
		return okInt(int(types.GeoModSRID(int32(a[0].Int()))))
	})
	postgis("postgis_typmod_type", modifier, tText, func(_ *Call, a []value) (value, error) {
		mod := int32(a[0].Int())
		return okStr(types.GeoModKind(mod).String() + types.GeoModDims(mod).String())
	})
	postgis("postgis_typmod_dims", modifier, tInt4, func(_ *Call, a []value) (value, error) {
		if a[0].Int() < 0 {
			return null, nil
		}
		return okInt(types.GeoModDims(int32(a[0].Int())).Len())
	})

	postgis("find_srid", signature{tText, tText, tText}, tInt4, func(c *Call, a []value) (value, error) {
		mod, err := spatialColumnMod(c, a[0].Str(), a[1].Str(), a[2].Str())
		return types.NewInt(int64(types.GeoModSRID(mod))), err
	}).stable()
}

// spatialColumnMod returns the type modifier of a geometry or geography column.
// An empty schema means the search path.
func spatialColumnMod(c *Call, schema, table, column string) (int32, error) {
	if r := c.Env.Catalog.Lookup(schema, table, c.Env.Session.SearchPath()); r != nil {
		if i := r.ColumnNamed(column); i >= 0 && (r.Columns[i].Type == tGeometry || r.Columns[i].Type == tGeography) {
			return r.Columns[i].Mod, nil
		}
	}
	return 0, pgerr.New(pgerr.UndefinedColumn, "relation %q has no spatial column %q", table, column)
}
