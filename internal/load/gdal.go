package load

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
)

// gdalFormat is a format that GDAL reads for us.
type gdalFormat struct {
	name      string
	mark      string // its first bytes
	extension string
	drivers   []string // that may read it; the first reads it best
}

var (
	shapefile  = &gdalFormat{"a Shapefile", "\x00\x00\x27\x0a", ".shp", []string{"ESRI Shapefile"}}
	geoPackage = &gdalFormat{"a GeoPackage", "SQLite format 3\x00", ".gpkg", []string{"GPKG"}}
	flatGeobuf = &gdalFormat{"FlatGeobuf", "fgb\x03fgb", ".fgb", []string{"FlatGeobuf"}}
	kml        = &gdalFormat{"KML", "", ".kml", []string{"LIBKML", "KML"}}
)

// binaryFormat returns the format that in starts like, or nil.
func (in *input) binaryFormat() *gdalFormat {
	for _, format := range []*gdalFormat{shapefile, geoPackage, flatGeobuf} {
		if in.startsWith(format.mark) {
			return format
		}
	}
	return nil
}

// convertByGDAL replaces t.in by one of its layers as GeoJSON. It completes the schema.
func (t *Table) convertByGDAL(format *gdalFormat, s *schema) (source, error) {
	if format == shapefile && extension(t.in.path) == ".shx" {
		return nil, errPartOfShapefile()
	}
	g, err := newGDAL(format)
	if err != nil {
		return nil, err
	}
	defer g.close()
	file := "data" + format.extension
	if err := t.in.copyForGDAL(filepath.Join(g.dir, file)); err != nil {
		return nil, err
	}
	source := slices.Concat(t.in.openOptions(format), []string{file})
	described, err := g.describe(source)
	if err != nil {
		return nil, err
	}
	if format == shapefile {
		if err := checkRecordCounts(filepath.Join(g.dir, "data")); err != nil {
			return nil, err
		}
	}
	layers := make([]layer, len(described))
	for i, d := range described {
		if format == shapefile {
			d.name = stem(t.in.path)
		}
		layers[i] = layer{name: d.name, hasRows: d.hasRows, minor: d.name == "layer_styles"} // which QGIS adds
	}
	chosen, err := t.chooseLayer(aLayer, layers)
	if err != nil {
		return nil, err
	}
	d := described[chosen]
	converted, err := d.convertKeepingText(s, func() (*input, error) {
		args, err := d.conversion(source, len(described) > 1, s)
		if err != nil {
			return nil, err
		}
		return t.in.convert("feature", func(w io.Writer) error { return g.run(w, g.ogr2ogr, args...) })
	})
	if err != nil {
		return nil, err
	}
	t.remarkOnConversion(g, d)
	t.in = converted
	d.complete(s)
	return &geoJSONFile{Table: t, schema: s}, nil
}

// checkRecordCounts refuses a Shapefile whose shapes and attributes, which only their order joins,
// differ in number. GDAL would stop at the end of the shorter. It has made the .shx if there was none.
func checkRecordCounts(stem string) error {
	const indexHeader, indexRecord = 100, 8
	attributes, err := os.Open(stem + ".dbf")
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer attributes.Close()
	var header struct{ VersionAndDate, Records uint32 }
	if err := binary.Read(attributes, binary.LittleEndian, &header); err != nil {
		return fault("the .dbf file is damaged or cut short")
	}
	index, err := os.Stat(stem + ".shx")
	if err != nil {
		return err
	}
	shapes := int((index.Size() - indexHeader) / indexRecord)
	if shapes != int(header.Records) {
		return fault("the .shp file has %s, and the .dbf file has %s", count(shapes, "shape"), count(int(header.Records), "row")).
			advise("export the layer again; a .dbf that was edited on its own no longer fits its shapes")
	}
	return nil
}

// copyForGDAL writes the file to a path, and its companions beside it.
func (in *input) copyForGDAL(path string) error {
	left := in.options.maxSize()
	for _, part := range append([]*input{in}, in.companions...) {
		if part.member != nil {
			left -= int64(min(part.member.UncompressedSize64, 1<<61))
		}
		if left < 0 {
			return tooLarge(in.options.maxSize())
		}
	}
	if err := in.copyTo(path); err != nil {
		return err
	}
	for _, companion := range in.companions {
		start := path
		if strings.HasPrefix(companion.path, ".") {
			start = strings.TrimSuffix(path, filepath.Ext(path))
		}
		if err := companion.copyTo(start + companion.path); err != nil {
			return err
		}
	}
	return nil
}

func (in *input) copyTo(path string) error {
	r, err := in.bytes(nil)
	if err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if _, err := io.Copy(file, r); err != nil {
		file.Close()
		return err
	}
	return file.Close()
}

// openOptions passes on --encoding, by its standard name, for the one format that leaves it open.
func (in *input) openOptions(format *gdalFormat) []string {
	if format != shapefile || in.options.Encoding == "" {
		return nil
	}
	name := "utf-8"
	if in.encoding != nil {
		name, _ = htmlindex.Name(in.encoding)
	}
	return []string{"-oo", "ENCODING=" + strings.ToUpper(name)}
}

func (t *Table) remarkOnConversion(g *gdal, d gdalLayer) {
	if g.format == shapefile && !t.in.hasCompanion(".dbf") {
		t.note("no .dbf file is beside it, so the table has only the shapes")
	}
	if d.measured {
		t.note("left out the M of each vertex")
	}
	if !g.hasBestDriver {
		t.note("this GDAL lacks its driver %s, so some columns may be missing", g.format.drivers[0])
	}
	if g.warning != "" {
		t.note("GDAL says: %s", g.warning)
	}
}
