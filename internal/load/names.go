package load

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/pgknn/pgknn/internal/types"
)

// reserved are the words that PostgreSQL does not take as the name of a column
// or a table without quotes.
var reserved = strings.Fields(`all analyse analyze and any array as asc asymmetric authorization binary both case
	cast check collate collation column concurrently constraint create cross current_catalog current_date
	current_role current_schema current_time current_timestamp current_user default deferrable desc distinct do
	else end except false fetch for foreign freeze from full grant group having ilike in initially inner
	intersect into is isnull join lateral leading left like limit localtime localtimestamp natural not notnull
	null offset on only or order outer overlaps placing primary references returning right select session_user
	similar some symmetric system_user table tablesample then to trailing true union unique user using variadic
	verbose when where window with`)

// identifier turns a label into a name that needs no quotes, or into "".
func identifier(label string) string {
	words := strings.FieldsFunc(strings.ToLower(norm.NFKC.String(label)), func(r rune) bool {
		return r != '_' && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
	})
	name := strings.Join(words, "_")
	if name != "" && isDigit(name[0]) {
		name = "_" + name
	} else if slices.Contains(reserved, name) {
		name += "_"
	}
	return types.ClipName(name)
}

// columnNames gives each label a name of its own.
func columnNames(labels []string) []string {
	names := make([]string, len(labels))
	for i, label := range labels {
		names[i] = cmp.Or(identifier(label), "column_"+strconv.Itoa(i+1))
	}
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			names[i] = unusedName(name, names)
		}
	}
	return names
}

// wordEnd matches where a capital starts a new word, as in StopLat and GPSLat.
var wordEnd = regexp.MustCompile(`([\p{Ll}\d])(\p{Lu})|(\p{Lu})(\p{Lu}\p{Ll})`)

// splitAtCapitals is columnNames, with such words set apart.
func splitAtCapitals(labels []string) []string {
	spaced := make([]string, len(labels))
	for i, label := range labels {
		spaced[i] = wordEnd.ReplaceAllString(label, "$1$3 $2$4")
	}
	return columnNames(spaced)
}

// unusedName returns name with the first suffix from _2 that is not taken.
func unusedName(name string, taken []string) string {
	for n := 2; ; n++ {
		suffix := "_" + strconv.Itoa(n)
		// Clipping with the suffix in front leaves room for it behind.
		if candidate := types.ClipName(suffix + name)[len(suffix):] + suffix; !slices.Contains(taken, candidate) {
			return candidate
		}
	}
}

// TableName splits TABLE=PATH, or derives the name from the path.
func TableName(arg string) (name, path string) {
	if name, path, ok := strings.Cut(arg, "="); ok && identifier(name) != "" && !strings.ContainsAny(name, `./\`) {
		if _, err := os.Stat(arg); err != nil {
			return identifier(name), path
		}
	}
	return cmp.Or(stem(arg), "data"), arg
}

// stem returns a file's name as an identifier, without its folder and its extensions.
func stem(path string) string {
	base := strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".gz")
	base = strings.TrimSuffix(base, filepath.Ext(base))
	if extension(path) == ".zip" && slices.Contains(tableExtensions, filepath.Ext(base)) { // as in roads.shp.zip
		base = strings.TrimSuffix(base, filepath.Ext(base))
	}
	base = strings.TrimSuffix(base, ".geo")
	return identifier(base)
}

// extension returns the end of a file's name in lower case, such as ".csv" of "A.CSV.gz".
func extension(path string) string {
	return filepath.Ext(strings.TrimSuffix(strings.ToLower(path), ".gz"))
}
