package pgcatalog

import (
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// PostGIS's relations, which are in the schema public.

func init() {
	public := func(oid uint32, name string, kind catalog.Kind) *catalog.Relation {
		return &catalog.Relation{OID: oid, Schema: catalog.PublicSchema, Name: name, Kind: kind}
	}
	systems := define(public(16697, "spatial_ref_sys", catalog.Table),
		`srid:int4 auth_name:varchar auth_srid:int4 srtext:varchar= proj4text:varchar=`, referenceSystems)
	constant(systems)
	systems.Derived = map[string]deriver{"srtext": defining(asWKT), "proj4text": defining(asProjString)}
	systems.Columns[0].NotNull = true
	systems.Indexes = []catalog.Index{{
		OID: 16703, Name: "spatial_ref_sys_pkey", Method: catalog.BTree, Columns: []int16{1}, Unique: true, Primary: true, Constraint: true,
	}}
	define(public(17099, "geography_columns", catalog.View), `f_table_catalog f_table_schema f_table_name f_geography_column
		coord_dimension:int4 srid:int4 type:text`, spatialColumns(types.Geography))
	define(public(17235, "geometry_columns", catalog.View), `f_table_catalog:varchar f_table_schema f_table_name f_geometry_column
		coord_dimension:int4=2 srid:int4 type:varchar`, spatialColumns(types.Geometry))
}

// extensionMembers adds the rows of pg_depend by which all that is built into
// public belongs to the extension postgis, so that tools leave it out.
func extensionMembers(add func(row)) {
	member := func(class int, oid uint32, schema string) {
		if schema == catalog.PublicSchema {
			add(row{"classid": num(class), "objid": num(oid), "refclassid": num(extensionTable), "refobjid": num(postGISExtension), "deptype": str("e")})
		}
	}
	for _, rel := range relations {
		member(classTable, rel.OID, rel.Schema)
	}
	for _, t := range types.All() {
		member(typeTable, t.OID, t.Schema())
	}
	for _, f := range function.All() {
		if f.Operator {
			member(operatorTable, f.OID, f.Schema)
		} else {
			member(procTable, f.OID, f.Schema)
		}
	}
}

func spatialColumns(t *types.Type) source {
	return func(r reader, add func(row)) {
		for rel, column := range r.columns {
			if column.Type != t {
				continue
			}
			dims := types.GeoModDims(column.Mod)
			kind := types.GeoModKind(column.Mod).String() + dims.String()
			if t == types.Geometry {
				// Here coord_dimension says that there is a Z, and only an M alone is spelled.
				kind = strings.ToUpper(strings.TrimSuffix(strings.TrimSuffix(kind, "ZM"), "Z"))
			}
			spatial := row{
				"f_table_catalog": r.database(), "f_table_schema": str(rel.Schema), "f_table_name": str(rel.Name),
				"f_" + t.Name + "_column": str(column.Name), "srid": num(types.GeoModSRID(column.Mod)), "type": str(kind),
			}
			if column.Mod >= 0 {
				spatial["coord_dimension"] = num(dims.Len())
			}
			add(spatial)
		}
	}
}
