package types

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // so that zones do not depend on the machine having them

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Zone returns the session's time zone.
func (f *Format) Zone() *time.Location {
	if f == nil || f.Location == nil {
		return time.UTC
	}
	return f.Location
}

// Started returns the start of the transaction in the session's zone, or the
// present outside a transaction.
func (f *Format) Started() time.Time {
	if f == nil || f.Now.IsZero() {
		return time.Now().In(f.Zone())
	}
	return f.Now.In(f.Zone())
}

// zoneAbbreviations are the common ones, in minutes east of Greenwich.
var zoneAbbreviations = map[string]int{
	"Z": 0, "ZULU": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 60, "CET": 60, "CEST": 120, "MET": 60, "MEST": 120,
	"WAT": 60, "EET": 120, "EEST": 180, "IST": 120, "SAST": 120, "EAT": 180, "MSK": 180, "PKT": 300, "ICT": 420,
	"HKT": 480, "SGT": 480, "AWST": 480, "JST": 540, "KST": 540, "ACST": 570, "ACDT": 630, "AEST": 600, "AEDT": 660,
	"NZST": 720, "NZDT": 780, "BRT": -180, "NST": -210, "NDT": -150, "AST": -240, "ADT": -180, "EST": -300, "EDT": -240,
	"CST": -360, "CDT": -300, "MST": -420, "MDT": -360, "PST": -480, "PDT": -420, "AKST": -540, "AKDT": -480, "HST": -600,
}

var (
	namedZones sync.Map // by lower-case name
	posixZone  = regexp.MustCompile(`^(?:([A-Za-z]{3,})|<([^>]+)>)?([+-]?)(\d{1,2})(?::([0-5]\d))?(?::([0-5]\d))?$`)
	zoneWord   = regexp.MustCompile(`[a-z]+`)
)

// LoadZone returns the zone with a name such as "Europe/Paris", an abbreviation
// such as "PST", or a POSIX offset such as "UTC+3", which counts westwards.
func LoadZone(name string) (*time.Location, error) {
	lower := strings.ToLower(name)
	if zone, ok := namedZones.Load(lower); ok {
		return zone.(*time.Location), nil
	}
	titled := zoneWord.ReplaceAllStringFunc(lower, func(word string) string {
		switch word {
		case "us", "utc", "gmt":
			return strings.ToUpper(word)
		case "of", "es", "au":
			return word
		}
		return strings.ToUpper(word[:1]) + word[1:]
	})
	// LoadLocation gives "" and "Local" meanings of its own, and would read "a//b" as "a/b".
	if name != "" && lower != "local" && !strings.Contains(name, ".") && !strings.Contains(name, "//") {
		for _, spelling := range []string{name, titled, strings.ToUpper(name)} {
			if zone, err := time.LoadLocation(spelling); err == nil {
				namedZones.Store(lower, zone)
				return zone, nil
			}
		}
	}
	if zone := abbreviatedZone(name); zone != nil {
		return zone, nil
	}
	m := posixZone.FindStringSubmatch(name)
	if m == nil {
		return nil, pgerr.New(pgerr.InvalidParameterValue, `time zone "%s" not recognized`, name)
	}
	west := 0
	for _, part := range m[4:] {
		n, _ := strconv.Atoi(part)
		west = 60*west + n
	}
	if m[3] == "-" {
		west = -west
	}
	return time.FixedZone(strings.ToUpper(name), -west), nil
}

func abbreviatedZone(name string) *time.Location {
	name = strings.ToUpper(name)
	if minutes, ok := zoneAbbreviations[name]; ok {
		return time.FixedZone(name, 60*minutes)
	}
	return nil
}

// LookUpZone is LoadZone for a zone inside a value or an expression, where an
// abbreviation such as "CET" is a fixed offset although a zone has that name too.
func LookUpZone(name string) (*time.Location, error) {
	if zone := abbreviatedZone(name); zone != nil {
		return zone, nil
	}
	return LoadZone(name)
}

// Wall returns the time in UTC whose clock shows what t's does.
func Wall(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}

// InZone undoes Wall. As in PostgreSQL, a time that occurs twice is the later,
// and one that the clocks skipped takes the offset from before.
func InZone(wall time.Time, zone *time.Location) time.Time {
	offsetAt := func(t time.Time) time.Duration {
		_, offset := t.In(zone).Zone()
		return time.Duration(offset) * time.Second
	}
	offset := offsetAt(wall.Add(24 * time.Hour))
	if offsetAt(wall.Add(-offset)) != offset {
		offset = offsetAt(wall.Add(-24 * time.Hour))
	}
	return wall.Add(-offset).In(zone)
}
