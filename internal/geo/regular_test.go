package geo

import "testing"

func TestIsRegular(t *testing.T) {
	const square = "(0 0,9 0,9 9,0 9,0 0)"
	for text, want := range map[string]bool{
		"POLYGON(" + square + ")":                                                  true,
		"POLYGON((0 0,0 0,9 0,9 9,9 9,0 0,0 0))":                                   true,
		"POLYGON(" + square + ",(1 1,2 1,2 2,1 1),(5 5,6 5,6 6,5 5))":              true,
		"MULTIPOLYGON((" + square + ",(1 1,8 1,8 8,1 8,1 1)),((4 4,5 4,5 5,4 4)))": true,
		"LINESTRING(0 0,2 2,2 0,0 2)":                                              true,
		"LINESTRING(1 1,1 1)":                                                      false,
		"POLYGON((0 0,2 2,2 0,0 2,0 0))":                                           false,
		"POLYGON((0 0,1 1,2 2,0 0))":                                               false,
		"POLYGON((0 0,1 1,2 2,2 0,1 1,0 2,0 0))":                                   false,
		"POLYGON(" + square + ",(0 1,2 1,2 2,0 1))":                                false,
		"POLYGON(" + square + ",(11 1,12 1,12 2,11 1))":                            false,
		"POLYGON(" + square + ",(1 1,8 1,8 8,1 8,1 1),(4 4,5 4,5 5,4 4))":          false,
		"MULTIPOLYGON((" + square + "),((4 4,5 4,5 5,4 4)))":                       false,
		"MULTIPOINT((1 1),EMPTY)":                                                  false,
		"GEOMETRYCOLLECTION(POINT(1 1))":                                           false,
	} {
		v, err := Parse(text)
		if err != nil {
			t.Fatal(text, err)
		}
		if got := Decode(v).IsRegular(); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}
