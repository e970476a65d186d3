package function

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/types"
)

// PostGISVersion is the release of PostGIS whose answers pgknn gives. Clients
// choose their SQL by it.
const PostGISVersion = postGISSeries + ".2"

const postGISSeries = "3.3"

// What GIS clients ask about the server and its columns.
func init() {
	for name, text := range map[string]value{
		"postgis_version":           types.NewStr(postGISSeries + " USE_GEOS=1 USE_PROJ=1 USE_STATS=1"),
		"postgis_full_version":      types.NewStr(`POSTGIS="` + PostGISVersion + `" [pgknn]`),
		"postgis_lib_version":       types.NewStr(PostGISVersion),
		"postgis_scripts_installed": types.NewStr(PostGISVersion),
		"postgis_scripts_released":  types.NewStr(PostGISVersion),
		// The predicates are our own, but QGIS uses them only if this is not NULL.
		"postgis_geos_version": types.NewStr("3.11.1-pgknn"),
	} {
		postgis(name, nil, tText, func(*Call, []value) (value, error) { return text, nil }).depends(OnSession)
	}
	postgis("postgis_proj_version", nil, tText, func(*Call, []value) (value, error) {
		if version, err := proj.Version(); err == nil {
			return okStr(version)
		}
		return null, nil // which says that there is none
	}).depends(OnSession).stable()

	modifier := signature{tInt4}
	postgis("postgis_typmod_srid", modifier, tInt4, func(_ *Call, a []value) (value, error) {
		return okInt(int(types.GeoModSRID(int32(a[0].Int()))))
	}).depends(OnSession)
	postgis("postgis_typmod_type", modifier, tText, func(_ *Call, a []value) (value, error) {
		mod := int32(a[0].Int())
		return okStr(types.GeoModKind(mod).String() + types.GeoModDims(mod).String())
	}).depends(OnSession)
	postgis("postgis_typmod_dims", modifier, tInt4, func(_ *Call, a []value) (value, error) {
		if a[0].Int() < 0 {
			return null, nil
		}
		return okInt(types.GeoModDims(int32(a[0].Int())).Len())
	}).depends(OnSession)

	postgis("find_srid", signature{tText, tText, tText}, tInt4, func(c *Call, a []value) (value, error) {
		r, i, err := spatialColumn(c, a)
		if err != nil {
			return null, err
		}
		return okInt(int(types.GeoModSRID(r.Columns[i].Mod)))
	}).depends(OnSession).stable()
	for _, args := range []signature{{tText, tText}, {tText, tText, tText}, {tText, tText, tText, tBool}} {
		postgis("st_estimatedextent", args, tBox2D, func(c *Call, a []value) (value, error) {
			r, i, err := spatialColumn(c, a[:min(len(a), 3)])
			if err != nil || r.Kind != catalog.Table || r.Rows != nil {
				return null, err
			}
			return c.Env.Session.Extent(r.OID, i)
		}).depends(OnSession).volatile() // which keeps it on the session's own goroutine
	}
}

// spatialColumn finds a geometry or geography column by its names: an optional
// schema, a relation and its own.
func spatialColumn(c *Call, names []value) (*catalog.Relation, int, error) {
	schema, table, column := "", names[len(names)-2].Str(), names[len(names)-1].Str()
	if len(names) == 3 {
		schema = names[0].Str()
	}
	r := c.Env.Catalog.Lookup(schema, table, c.Env.Session.SearchPath())
	if r == nil {
		return nil, 0, catalog.ErrNoRelation(qualified(schema, table))
	}
	i := r.ColumnNamed(column)
	if i < 0 || (r.Columns[i].Type != tGeometry && r.Columns[i].Type != tGeography) {
		return nil, 0, pgerr.New(pgerr.UndefinedColumn, `relation "%s" has no spatial column "%s"`, table, column)
	}
	return r, i, nil
}
