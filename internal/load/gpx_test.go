package load

import "testing"

func TestGPX(t *testing.T) {
	gpx := func(body string) string {
		return `<?xml version="1.0"?>` + "\n" + `<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">` + body + "</gpx>"
	}
	const (
		waypoint = `<wpt lat="+48.85" lon="002.35"><ele>35.5</ele><name>001</name>` +
			`<extensions><x:a xmlns:x="x"><x:hr>90</x:hr></x:a></extensions></wpt>`
		route = `<rte><name>Out</name><rtept lat="1" lon="2"/><rtept lat="30" lon="40"/></rte>`
		track = `<trk><name>Ride</name><trkseg><trkpt lat="1" lon="2"><time>2024-01-31T10:00:00Z</time></trkpt>` +
			`<trkpt lat="3" lon="4"/></trkseg><trkseg/><trkseg><trkpt lat="5" lon="6"/></trkseg></trk>`
		theRoute = "name text|geom geography(LineString,4326)\nOut|LINESTRING(2 1,40 30)"
	)
	check(t, []example{
		{"waypoints", gpx("<metadata><name>Trip</name></metadata>" + waypoint), Options{},
			"name text|ele float8|hr int8|" + pointColumn + "\n001|35.5|90|POINT(2.35 48.85)"},
		{"a route", gpx(route), Options{}, theRoute + "\nnote: took the layer \"routes\""},
		{"a track", gpx(track), Options{},
			"name text|geom geography(MultiLineString,4326)\nRide|MULTILINESTRING((2 1,4 3),(6 5,6 5))\nnote: took the layer \"tracks\""},
		{"its points", gpx(track), Options{Layer: "track_points"},
			"time timestamptz|track int8|segment int8|point int8|" + pointColumn +
				"\n2024-01-31 10:00:00+00|1|1|1|POINT(2 1)\nNULL|1|1|2|POINT(4 3)\nNULL|1|3|3|POINT(6 5)"},
		{"a track with no segment", gpx(`<trk><trkpt lat="1" lon="2"><ele>5</ele></trkpt><trkpt lat="3" lon="4"/></trk>`), Options{Layer: "tracks"},
			"geom geography(MultiLineString,4326)\nMULTILINESTRING((2 1,4 3))"},
		{"several layers", gpx(waypoint + route), Options{}, `error: "waypoints", "routes"` + "\n--layer"},
		{"--layer", gpx(waypoint + route), Options{Layer: "routes"}, theRoute},
		{"a declared encoding", `<?xml version="1.0" encoding="ISO-8859-1"?><gpx><wpt lat="1" lon="2"><name>Zo` + "\xeb</name></wpt></gpx>",
			Options{}, "name text|" + pointColumn + "\nZoë|POINT(2 1)"},
		{"a wrong latitude", gpx(waypoint + `<wpt lat="91" lon="2"/>`), Options{}, "error: feature 2\nlatitude"},
		{"no latitude", gpx(`<wpt lon="2"/>`), Options{}, "error: feature 1\nnot a number"},
		{"cut short", gpx(track)[:150], Options{}, "error: line 2\ncut short"},
		{"an entity of its own", `<!DOCTYPE gpx [<!ENTITY a "b">]><gpx><wpt lat="1" lon="2"><name>&a;</name></wpt></gpx>`,
			Options{}, "error: the XML is wrong"},
	})
}
