package geo

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func straightGeography(t *testing.T, wkt string) *Shape {
	t.Helper()
	v, err := Parse(wkt)
	if err == nil {
		v, err = KeepStraight(v)
	}
	if err == nil {
		v, _, err = ToGeography(v)
	}
	if err != nil {
		t.Fatalf("%s: %v", wkt, err)
	}
	return Decode(v)
}

func TestKeepStraightFollowsEachEdge(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		reach := []float64{0.01, 0.1, 3, 90}[rng.IntN(4)]
		x1, y1 := rng.Float64()*360-180, rng.Float64()*180-90
		x2 := min(max(x1+rng.NormFloat64()*reach, -180), 180)
		y2 := min(max(y1+rng.NormFloat64()*reach*float64(rng.IntN(2)), -90), 90)
		forth, _ := KeepStraight(NewLineString([]float64{x1, y1, x2, y2}, WGS84))
		back, _ := KeepStraight(NewLineString([]float64{x2, y2, x1, y1}, WGS84))
		line := Decode(forth)
		if !slices.Equal(line.coords, Decode(Reverse(back)).coords) {
			t.Fatalf("(%g %g) to (%g %g) gets other vertices backwards", x1, y1, x2, y2)
		}
		for range 50 {
			f := rng.Float64()
			place := Decode(NewPoint(x1+(x2-x1)*f, y1+(y2-y1)*f, WGS84))
			if d := Sphere.Distance(line, place); d > StraightTolerance {
				t.Fatalf("(%g %g) to (%g %g) strays %g m", x1, y1, x2, y2, d)
			}
		}
	}
}

func TestKeepStraightKeepsTheInside(t *testing.T) {
	for _, wkt := range []string{
		"POLYGON((-109.05 37,-102.05 37,-102.05 41,-109.05 41,-109.05 37))",
		"POLYGON((-180 -23,180 -23,180 23,-180 23,-180 -23))",
		"POLYGON((-180 -90,180 -90,180 -60,-180 -60,-180 -90))",
		"POLYGON((-80 -90,80 -90,80 90,-80 90,-80 -90),(-50 -40,50 -40,0 60,-50 -40))",
		"POLYGON((179 10,-179 10,-179 50,179 50,179 10))",
	} {
		v, _ := Parse(wkt)
		flat, round := Decode(v), straightGeography(t, wkt)
		for lon := -175.5; lon < 180; lon += 7 {
			for lat := -88.97; lat < 90; lat += 3 {
				place := Decode(NewPoint(lon, lat, 0))
				if got, want := Sphere.Distance(round, place) == 0, Plane.Intersects(flat, place); got != want {
					t.Fatalf("%s holds (%g %g): got %v, want %v", wkt, lon, lat, got, want)
				}
			}
		}
	}
}

func TestKeepStraightNamesWhatItRefuses(t *testing.T) {
	for wkt, want := range map[string]string{
		"POLYGON((-180 -90,180 -90,180 90,-180 90,-180 -90))":                       "hemisphere",
		"POLYGON((-180 0,180 0,180 90,-180 90,-180 0))":                             "hemisphere",
		"POLYGON((-170 -70,170 -70,170 80,-170 80,-170 -70),(0 40,9 40,9 52,0 40))": "hemisphere",
		"LINESTRING(0 45,1e300 45)":                                                 "vertices",
	} {
		v, _ := Parse(wkt)
		if _, err := KeepStraight(v); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error about %q", wkt, err, want)
		}
	}
}
