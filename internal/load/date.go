package load

import (
	"regexp"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/types"
)

// dateOrders is a set of ways to read 01/02/2024.
type dateOrders uint8

const (
	dayFirst dateOrders = 1 << iota
	monthFirst

	bothOrders = dayFirst | monthFirst
)

var dateOrderNames = map[string]dateOrders{"": bothOrders, "dmy": dayFirst, "mdy": monthFirst}

// date says how a cell reads as a date, with or without a time.
type date struct {
	kinds  kinds      // none, if it is no date
	orders dateOrders // in which it is one
	// twofold marks a cell that is another day in each order.
	twofold bool
}

func readDate(cell string) date {
	if kinds := isoKinds(cell); kinds != 0 {
		return date{kinds: kinds, orders: bothOrders}
	}
	var d date
	byDay, byMonth := isoDate(cell, dayFirst), isoDate(cell, monthFirst)
	if byDay != "" {
		d.kinds, d.orders = isoKinds(byDay), dayFirst
	}
	if byMonth != "" {
		d.kinds, d.orders = isoKinds(byMonth), d.orders|monthFirst
	}
	d.twofold = d.orders == bothOrders && byDay != byMonth
	return d
}

func looksLikeISO(cell string) bool {
	return len(cell) >= len(time.DateOnly) && cell[4] == '-' && cell[7] == '-' &&
		strings.Trim(cell, "0123456789-+:. TZ") == ""
}

// isoKinds returns the types that a cell in ISO 8601's form may have.
func isoKinds(cell string) kinds {
	if !looksLikeISO(cell) {
		return 0
	}
	if _, err := types.TimestampTZ.Parse(cell, nil); err != nil {
		return 0
	}
	switch clock := cell[len(time.DateOnly):]; {
	case clock == "":
		return aDate | aTimestamp
	case strings.ContainsAny(clock, "Z+-"):
		return aZonedTimestamp
	}
	return aTimestamp
}

// The layouts of days have a slash for any separator.
var (
	numericLayouts = map[dateOrders][]string{dayFirst: {"2/1/2006", "2006/1/2"}, monthFirst: {"1/2/2006", "2006/1/2"}}
	namedLayouts   = []string{"2/Jan/2006", "Jan/2/2006", "2/January/2006", "January/2/2006", "2006/Jan/2"}
	clockLayouts   = []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"}
	zoneLayouts    = []string{"", "Z07:00", "Z0700", "Z07"}

	slashes       = strings.NewReplacer("-", "/", ".", "/")
	clockSpelling = strings.NewReplacer(" ", "", "\u202f", "", "UTC", "Z", "GMT", "Z")
	namedDayFluff = regexp.MustCompile(`(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(\d)(?:st|nd|rd|th)\b`)
	// otherDate matches a date that leaves its century open, or names its month in another language.
	otherDate = regexp.MustCompile(`^\d\d?(?:/\d\d?/|-\d\d?-|[-/ ][A-Za-z]{3}[-/ ])\d\d(?: \d\d?:.*)?$|` +
		`^\d\d\.\d\d\.\d\d$|^\d\d?\.?[- ](?:de )?\pL{3,10}\.?[- ](?:de )?(?:19|20)\d\d$`)
)

// isoDate respells a date, and any time after it, as ISO 8601 does. It returns "" for any other cell.
func isoDate(cell string, order dateOrders) string {
	const shortest, longest = len("1/2/2006"), 64
	if len(cell) < shortest || len(cell) > longest {
		return ""
	}
	colon := strings.IndexByte(cell, ':')
	if colon < 0 {
		return isoDay(cell, order)
	}
	gap := strings.LastIndexAny(cell[:colon], " T")
	if gap < 0 {
		return ""
	}
	day := isoDay(strings.TrimRight(cell[:gap], ", "), order)
	if day == "" {
		return ""
	}
	clock := isoClock(cell[gap+1:])
	if clock == "" {
		return ""
	}
	return day + " " + clock
}

func isoDay(text string, order dateOrders) string {
	layouts := numericLayouts[order]
	if strings.Trim(text, "0123456789/-. ") == "" {
		text = slashes.Replace(strings.ReplaceAll(text, ". ", "."))
	} else if strings.ContainsAny(text, "0123456789") {
		isSeparator := func(r rune) bool { return strings.ContainsRune(" ,./-", r) }
		words := strings.FieldsFunc(namedDayFluff.ReplaceAllString(text, "$1"), isSeparator)
		text, layouts = strings.Replace(strings.Join(words, "/"), "Sept/", "Sep/", 1), namedLayouts
	} else {
		return ""
	}
	for _, layout := range layouts {
		// Other years are more likely parts of codes, such as 4711-1-2.
		day, err := time.Parse(layout, text)
		if year := day.Year(); err == nil && ((year >= 1000 && year < 3000) || year == 9999) {
			return day.Format(time.DateOnly)
		}
	}
	return ""
}

func isoClock(text string) string {
	text = clockSpelling.Replace(strings.ToUpper(text))
	for _, zone := range zoneLayouts {
		for _, layout := range clockLayouts {
			clock, err := time.Parse(layout+zone, text)
			if err == nil && zone == "" {
				return clock.Format("15:04:05.999999999")
			}
			if err == nil {
				return clock.Format("15:04:05.999999999-07:00")
			}
		}
	}
	return ""
}
