package load

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// axis is longitude or latitude, as the letters of its positive and its negative hemisphere.
type axis string

const (
	longitude axis = "EW"
	latitude  axis = "NS"
)

// axesOfColumns returns the axes that the file's x and y columns hold.
func (o *Options) axesOfColumns() (x, y axis) {
	if o.SwapAxes {
		return latitude, longitude
	}
	return longitude, latitude
}

// hemisphereLetter returns the letter of a word such as "s" or "South", or "".
func hemisphereLetter(word string) string {
	switch upper := strings.ToUpper(word); upper {
	case "N", "S", "E", "W", "NORTH", "SOUTH", "EAST", "WEST":
		return upper[:1]
	}
	return ""
}

func (a axis) hasHemisphere(word string) bool {
	letter := hemisphereLetter(word)
	return letter != "" && strings.Contains(string(a), letter)
}

func (a axis) isNegative(word string) bool { return hemisphereLetter(word) == string(a[1:]) }

// inHemisphere gives degrees the sign of a hemisphere. They may have it already.
func (a axis) inHemisphere(degrees float64, word string) (float64, error) {
	switch {
	case !a.hasHemisphere(word):
		return 0, fault("the hemisphere %s is neither %c nor %c", excerpt(word), a[0], a[1])
	case a.isNegative(word):
		return 0 - math.Abs(degrees), nil
	case degrees < 0:
		return 0, fault("%s is negative, and its hemisphere is %s", numberText(degrees), word)
	}
	return degrees, nil
}

// parse reads the cell of a column: 48.85, 48,85, 33.87S or 33°52'12"S. Degrees
// have no thousands, so either decimal mark will do; way is the one that a plain
// number has, if any.
func (a axis) parse(cell, column string) (degrees float64, way marks, err error) {
	if degrees, way, ok := parseDecimalDegrees(cell); ok {
		return degrees, way, nil
	}
	degrees, letter, ok := parseSexagesimal(cell)
	if !ok {
		return 0, 0, fault("%s in the column %s is not a number", excerpt(cell), column).
			advise(`write degrees, such as -89.2345 or 89°14'04"%c`, a[1])
	}
	if letter != "" {
		degrees, err = a.inHemisphere(degrees, letter)
	}
	return degrees, 0, err
}

func parseDecimalDegrees(cell string) (f float64, way marks, ok bool) {
	way = point
	f, err := strconv.ParseFloat(cell, 64)
	if err != nil {
		if strings.Contains(cell, ",") {
			way = comma
		}
		cell = strings.Replace(strings.TrimSuffix(cell, "°"), "−", "-", 1)
		f, err = strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	}
	if f == math.Trunc(f) {
		way = 0
	}
	// Go also reads 1_0, 0x1p2, Inf and NaN.
	goOnly := strings.ContainsAny(cell, "_xX") || math.IsInf(f, 0) || math.IsNaN(f)
	return f, way, err == nil && !goOnly
}

const decimalPattern = `(\d{1,3}(?:[.,]\d+)?)`

// sexagesimal matches a hemisphere, a sign, degrees, minutes, seconds and a hemisphere.
var sexagesimal = regexp.MustCompile(`(?i)^([NSEW]?)\s*([-−+]?)` + decimalPattern +
	`(?:\s*(?:[°º˚: ]|deg)\s*(?:` + decimalPattern +
	`(?:\s*['′’: ]\s*(?:` + decimalPattern + `\s*(?:["″”]|'')?)?)?)?)?` +
	`\s*([NSEW]|north|south|east|west|)$`)

func parseSexagesimal(cell string) (degrees float64, letter string, ok bool) {
	m := sexagesimal.FindStringSubmatch(cell)
	if m == nil {
		return 0, "", false
	}
	before, sign, parts, after := m[1], m[2], m[3:6], m[6]
	// "48 85" may be anything.
	unmarked := before+after == "" && strings.Trim(cell, "0123456789.,+- ") == ""
	if unmarked || (before != "" && after != "") {
		return 0, "", false
	}
	for i, part := range parts {
		if part == "" {
			break
		}
		value, _, _ := parseDecimalDegrees(part)
		if i > 0 && (value >= 60 || strings.ContainsAny(parts[i-1], ".,")) {
			return 0, "", false
		}
		degrees += value / math.Pow(60, float64(i))
	}
	if sign != "" && sign != "+" {
		degrees = -degrees
	}
	return degrees, before + after, true
}

// splitPair returns the two coordinates of a cell such as "(37.79, -122.43)" or "37,79; -122,43".
func splitPair(cell string) (first, second string, ok bool) {
	cell = strings.Trim(cell, "()[] ")
	for _, separator := range []string{";", ", ", ",", " "} {
		if strings.Count(cell, separator) == 1 {
			first, second, _ = strings.Cut(cell, separator)
			// "48,85" is one number.
			return trim(first), trim(second), separator != "," || strings.ContainsAny(cell, ".°")
		}
	}
	return "", "", false
}

// parsePair reads a cell that holds both coordinates.
func parsePair(cell, column string, latitudeFirst bool) (lon, lat float64, err error) {
	lonText, latText, ok := splitPair(cell)
	if !ok {
		return 0, 0, fault("%s in the column %s is not a pair of coordinates", excerpt(cell), column)
	}
	if latitudeFirst {
		lonText, latText = latText, lonText
	}
	if lon, _, err = longitude.parse(lonText, column); err != nil {
		return 0, 0, err
	}
	lat, _, err = latitude.parse(latText, column)
	return lon, lat, err
}

// isPair reports whether a cell is a longitude and a latitude, in that order.
func isPair(cell string, latitudeFirst bool) bool {
	lon, lat, err := parsePair(cell, "", latitudeFirst)
	return err == nil && math.Abs(lon) <= 180 && math.Abs(lat) <= 90
}
