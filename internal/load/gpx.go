package load

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/types"
)

// gpxLayer is a way to make rows of a GPX file. The names are GDAL's.
type gpxLayer struct {
	name    string
	element string // whose features it has
	points  bool   // it has a row for each of the element's points
}

var gpxLayers = []gpxLayer{
	{"waypoints", "wpt", false}, {"routes", "rte", false}, {"tracks", "trk", false},
	{"route_points", "rte", true}, {"track_points", "trk", true},
}

// gpxElement is a waypoint, a route, a track, or any part of one.
type gpxElement struct {
	XMLName  xml.Name
	Lat      string       `xml:"lat,attr"`
	Lon      string       `xml:"lon,attr"`
	Href     string       `xml:"href,attr"`
	Text     string       `xml:",chardata"`
	Children []gpxElement `xml:",any"`
}

// gpxTexts are the elements that are text, even if they look like numbers.
var gpxTexts = []string{"name", "cmt", "desc", "src", "link", "sym", "type"}

func (t *Table) convertGPX() (source, error) {
	counts := map[string]int{}
	err := t.in.eachGPXFeature("checking", func(x *xmlReader, start *xml.StartElement) error {
		counts[start.Name.Local]++
		return x.Skip()
	})
	if err != nil {
		return nil, err
	}
	layers := make([]layer, len(gpxLayers))
	for i, l := range gpxLayers {
		layers[i] = layer{name: l.name, hasRows: counts[l.element] > 0, minor: l.points}
	}
	chosen, err := t.chooseLayer(aLayer, layers)
	if err != nil {
		return nil, err
	}
	converted, err := t.in.convert("feature", func(w io.Writer) error { return gpxLayers[chosen].write(w, t.in) })
	if err != nil {
		return nil, err
	}
	t.in = converted
	s := &schema{srid: crs.WGS84, hasSystem: true, greatCircles: true, others: untyped, sparse: true}
	for _, key := range gpxTexts {
		s.fields = append(s.fields, field{key, declaredText})
	}
	return &geoJSONFile{Table: t, schema: s}, nil
}

// eachGPXFeature calls consume at the start of each element within the outermost one.
func (in *input) eachGPXFeature(verb string, consume func(*xmlReader, *xml.StartElement) error) error {
	bar := in.progress(verb)
	defer bar.clear()
	x, err := in.xml(bar)
	if err != nil {
		return err
	}
	return x.explain(x.eachStart(func(start *xml.StartElement) error {
		if strings.EqualFold(start.Name.Local, "gpx") {
			return nil
		}
		return consume(x, start)
	}))
}

// write writes the layer's rows as GeoJSON features, one a line.
func (l gpxLayer) write(w io.Writer, in *input) error {
	number := 0
	return in.eachGPXFeature("converting", func(x *xmlReader, start *xml.StartElement) error {
		if start.Name.Local != l.element {
			return x.Skip()
		}
		var e gpxElement
		if err := x.DecodeElement(&e, start); err != nil {
			return err
		}
		number++
		if l.points {
			return e.writePoints(w, number)
		}
		return e.feature().write(w)
	})
}

// paths returns the points of a route, or those of each segment of a track.
func (e *gpxElement) paths() (paths [][]gpxElement) {
	if e.XMLName.Local == "rte" {
		return [][]gpxElement{e.childrenNamed("rtept")}
	}
	if loose := e.childrenNamed("trkpt"); len(loose) > 0 { // which some programs write with no segment
		paths = append(paths, loose)
	}
	for _, segment := range e.childrenNamed("trkseg") {
		paths = append(paths, segment.childrenNamed("trkpt"))
	}
	return paths
}

func (e *gpxElement) childrenNamed(name string) []gpxElement {
	return slices.DeleteFunc(slices.Clone(e.Children), func(c gpxElement) bool { return c.XMLName.Local != name })
}

// position keeps the coordinates as text. The reader of GeoJSON checks them, and can skip a bad row.
func (e *gpxElement) position() [2]string {
	return [2]string{gpxCoordinate(e.Lon), gpxCoordinate(e.Lat)}
}

// gpxCoordinate respells a number such as +048.85 as JSON has it.
func gpxCoordinate(text string) string {
	if degrees, _, ok := parseDecimalDegrees(strings.TrimSpace(text)); ok {
		return plainFloat(degrees)
	}
	return text
}

func (e *gpxElement) feature() *gpxFeature {
	f := &gpxFeature{}
	f.addProperties(e)
	if e.XMLName.Local != "rte" && e.XMLName.Local != "trk" {
		f.geometry = &gpxGeometry{"Point", e.position()}
		return f
	}
	var lines [][][2]string
	for _, path := range e.paths() {
		var line [][2]string
		for _, point := range path {
			line = append(line, point.position())
		}
		if len(line) == 1 { // a line needs two points
			line = append(line, line[0])
		}
		if len(line) > 0 {
			lines = append(lines, line)
		}
	}
	switch {
	case len(lines) == 0:
	case e.XMLName.Local == "rte":
		f.geometry = &gpxGeometry{"LineString", lines[0]}
	default:
		f.geometry = &gpxGeometry{"MultiLineString", lines}
	}
	return f
}

// writePoints writes the points of a route or a track, with their places in it.
func (e *gpxElement) writePoints(w io.Writer, number int) error {
	point := 0
	for segment, path := range e.paths() {
		for i := range path {
			point++
			f := path[i].feature()
			if e.XMLName.Local == "rte" {
				f.add("route", strconv.Itoa(number))
			} else {
				f.add("track", strconv.Itoa(number))
				f.add("segment", strconv.Itoa(segment+1))
			}
			f.add("point", strconv.Itoa(point))
			if err := f.write(w); err != nil {
				return err
			}
		}
	}
	return nil
}

type gpxFeature struct {
	keys, values []string
	geometry     *gpxGeometry
}

type gpxGeometry struct {
	Type        string `json:"type"`
	Coordinates any    `json:"coordinates"`
}

// addProperties adds the innermost elements, those of extensions too.
func (f *gpxFeature) addProperties(e *gpxElement) {
	for i := range e.Children {
		switch child, name := &e.Children[i], e.Children[i].XMLName.Local; {
		case name == "trkseg" || name == "trkpt" || name == "rtept":
		case name == "link":
			f.add(name, child.Href)
		case len(child.Children) > 0:
			f.addProperties(child)
		default:
			f.add(name, trim(child.Text))
		}
	}
}

// add gives a repeated key a suffix.
func (f *gpxFeature) add(key, value string) {
	if value == "" || len(f.keys) > maxColumns {
		return
	}
	if slices.Contains(f.keys, key) {
		key = unusedName(key, f.keys)
	}
	f.keys, f.values = append(f.keys, key), append(f.values, value)
}

func (f *gpxFeature) write(w io.Writer) error {
	geometry, err := json.Marshal(f.geometry)
	if err != nil {
		return err
	}
	line := append([]byte(`{"type":"Feature","geometry":`), geometry...)
	line = append(line, `,"properties":{`...)
	for i, key := range f.keys {
		if i > 0 {
			line = append(line, ',')
		}
		line = append(types.AppendJSONString(line, key), ':')
		line = types.AppendJSONString(line, f.values[i])
	}
	_, err = w.Write(append(line, "}}\n"...))
	return err
}
