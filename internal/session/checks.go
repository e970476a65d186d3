package session

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// checker returns the value of a setting as SHOW prints it, or refuses it.
type checker func(s *Session, name, value string) (string, error)

func errBadSetting(name, value string) *pgerr.Error {
	return pgerr.New(pgerr.InvalidParameterValue, "invalid value for parameter %q: %q", name, value)
}

func anything(_ *Session, _, value string) (string, error) { return value, types.CheckText(value) }

// only narrows a checker to the values that we honour.
func only(check checker, honoured ...string) checker {
	return func(s *Session, name, value string) (string, error) {
		value, err := check(s, name, value)
		if err == nil && !slices.Contains(honoured, value) {
			err = pgerr.Unsupported("%s = %q", name, value).WithHint("Use %q.", honoured[0])
		}
		return value, err
	}
}

func oneOf(values ...string) checker {
	return func(_ *Session, name, value string) (string, error) {
		if lower := strings.ToLower(value); slices.Contains(values, lower) {
			return lower, nil
		}
		return "", errBadSetting(name, value).WithHint("Available values: %s.", strings.Join(values, ", "))
	}
}

func onOff(b bool) string {
	if b {
		return "on"
	}
	return "off"
}

func checkBool(_ *Session, name, value string) (string, error) {
	v, err := types.Bool.Parse(value, nil)
	if err != nil {
		return "", pgerr.New(pgerr.InvalidParameterValue, "parameter %q requires a Boolean value", name)
	}
	return onOff(v.Bool()), nil
}

func checkNumber(_ *Session, name, value string) (string, error) {
	if f, err := strconv.ParseFloat(value, 64); err != nil || math.IsNaN(f) {
		return "", errBadSetting(name, value)
	}
	return value, nil
}

func integer(low, high int64) checker { return quantity{low, high, nil}.check }

// quantity is a whole number in a range, which may be written with a unit.
type quantity struct {
	low, high int64
	units     []unit // largest first
}

type unit struct {
	name string
	size float64
}

var (
	milliseconds = quantity{0, math.MaxInt32, []unit{{"d", 86400e3}, {"h", 3600e3}, {"min", 60e3}, {"s", 1e3}, {"ms", 1}, {"us", 1e-3}}}
	kilobytes    = quantity{1, math.MaxInt32, []unit{{"TB", 1 << 30}, {"GB", 1 << 20}, {"MB", 1 << 10}, {"kB", 1}, {"B", 1.0 / 1024}}}
)

func (q quantity) parse(value string) (int64, bool) {
	value = strings.TrimSpace(value)
	number, size := strings.TrimRightFunc(value, func(r rune) bool { return r > '9' }), 1.0
	if name := value[len(number):]; name != "" {
		i := slices.IndexFunc(q.units, func(u unit) bool { return u.name == name })
		if i < 0 {
			return 0, false
		}
		size = q.units[i].size
	}
	f, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	return int64(math.RoundToEven(f * size)), err == nil && math.Abs(f*size) <= math.MaxInt32
}

func (q quantity) check(_ *Session, name, value string) (string, error) {
	n, ok := q.parse(value)
	if !ok {
		return "", errBadSetting(name, value)
	}
	if n < q.low || n > q.high {
		return "", pgerr.New(pgerr.InvalidParameterValue, "%d is outside the valid range for parameter %q (%d .. %d)", n, name, q.low, q.high)
	}
	return q.format(n), nil
}

// format writes n in the largest unit that divides it.
func (q quantity) format(n int64) string {
	for _, u := range q.units {
		if n > 0 && n%int64(u.size) == 0 {
			return strconv.FormatInt(n/int64(u.size), 10) + u.name
		}
	}
	return strconv.FormatInt(n, 10)
}

func (q quantity) baseUnit() string {
	return q.units[slices.IndexFunc(q.units, func(u unit) bool { return u.size == 1 })].name
}

func checkApplicationName(_ *Session, _, value string) (string, error) {
	name := []byte(types.ClipName(value))
	for i, c := range name {
		if c < ' ' || c > '~' {
			name[i] = '?'
		}
	}
	return string(name), nil
}

func checkEncoding(_ *Session, _, value string) (string, error) {
	switch strings.ToUpper(strings.NewReplacer("-", "", "_", "", "'", "").Replace(value)) {
	case "UTF8", "UNICODE":
		return "UTF8", nil
	case "SQLASCII": // asks for no conversion
		return "SQL_ASCII", nil
	}
	return value, nil
}

func checkDateStyle(_ *Session, name, value string) (string, error) {
	style, order := "ISO", "MDY"
	for word := range strings.SplitSeq(strings.ToUpper(value), ",") {
		word = strings.TrimSpace(word)
		switch word {
		case "ISO", "SQL", "POSTGRES", "GERMAN":
			style = word
		case "DMY", "YMD", "EURO", "EUROPEAN":
			order = word
		case "MDY", "US", "NONEURO", "NONEUROPEAN", "DEFAULT":
		default:
			return "", errBadSetting(name, value)
		}
	}
	return style + ", " + order, nil
}

func checkTimeZone(_ *Session, name, value string) (string, error) {
	// A bare number counts hours eastwards, while a POSIX name counts westwards.
	if hours, err := strconv.ParseFloat(value, 64); err == nil && math.Abs(hours) < 24 {
		minutes := int(math.Round(math.Abs(hours) * 60))
		offset := strings.TrimSuffix(fmt.Sprintf("%02d:%02d", minutes/60, minutes%60), ":00")
		if hours < 0 {
			return "<-" + offset + ">+" + offset, nil
		}
		return "<+" + offset + ">-" + offset, nil
	}
	location, err := types.LoadZone(value)
	if err != nil {
		return "", errBadSetting(name, value)
	}
	return location.String(), nil
}

// checkRole lets a session be only who it is.
func checkRole(s *Session, name, value string) (string, error) {
	if value != "none" && value != "" && value != s.User() {
		return "", pgerr.New(pgerr.InsufficientPrivilege, "permission denied to set %s %q", strings.ReplaceAll(name, "_", " "), value)
	}
	return value, nil
}

func checkSearchPath(_ *Session, name, value string) (string, error) {
	if _, ok := sql.SplitNames(value); !ok {
		return "", errBadSetting(name, value).WithDetail("List syntax is invalid.")
	}
	return value, types.CheckText(value)
}

func decodeSearchPath(v *settings, value string) {
	v.searchPath, _ = sql.SplitNames(value)
	for i, name := range v.searchPath {
		// A user who is called pgknn does not own the system schema of that name.
		if name == "$user" && v.user != "pgknn" {
			v.searchPath[i] = v.user
		}
	}
	v.pathKey = strings.Join(v.searchPath, "\x00")
}
