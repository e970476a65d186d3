package sql

import "testing"

func TestFormulasAreSpatial(t *testing.T) {
	for text, want := range map[string]bool{
		"SELECT ACOS(COS(a) * COS(b) + SIN(a) * SIN(b)) FROM t": true,
		"SELECT asin(sqrt((1 - cos(a)) / 2)) FROM t":            true,
		"SELECT cosd(a) * sind(b) FROM t":                       true,
		"SELECT cos(a) FROM t":                                  false,
		"SELECT sin(a), cos FROM t":                             false,
		"UPDATE t SET d = acos(cos(a))":                         false,
	} {
		if got := Classify(text, Parse).Spatial; got != want {
			t.Errorf("%s: Spatial is %v", text, got)
		}
	}
}
