package load

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
)

// Before version 3.8, GDAL writes any text between brackets as JSON, and drops what
// does not parse: "[1] Main St [rear]" becomes [ 1 ]. Where that may have happened,
// the layer is converted again with textGuard before each text.
const textGuard = "."

// nestingKeys are those of GeoJSON's own lists and objects.
var nestingKeys = []string{`"properties":`, `"geometry":`, `"coordinates":`, `"geometries":`, `"features":`, `"crs":`}

// convertKeepingText calls convert, and if need be sets s.guarded and calls it again.
func (l gdalLayer) convertKeepingText(s *schema, convert func() (*input, error)) (*input, error) {
	converted, err := convert()
	if err != nil {
		return nil, err
	}
	inDoubt, err := l.mayHaveLostText(converted)
	if err == nil && !inDoubt {
		return converted, nil
	}
	converted.closeData()
	if err != nil {
		return nil, err
	}
	s.guarded = map[string]bool{}
	for _, f := range l.fields {
		s.guarded[f.key] = f.kind == declaredString
	}
	return convert()
}

// mayHaveLostText reports whether the GeoJSON of a layer has a list or an object among its properties.
func (l gdalLayer) mayHaveLostText(converted *input) (bool, error) {
	if !slices.ContainsFunc(l.fields, func(f field) bool { return f.kind == declaredString }) {
		return false, nil
	}
	if slices.ContainsFunc(l.fields, func(f field) bool { return slices.Contains(nestingKeys, `"`+f.key+`":`) }) {
		return true, nil
	}
	text := bufio.NewReaderSize(io.NewSectionReader(converted.data, 0, converted.size), 64<<10)
	for {
		upToColon, err := text.ReadSlice(':')
		switch {
		case errors.Is(err, io.EOF):
			return false, nil
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case err != nil:
			return false, err
		}
		isOwn := slices.ContainsFunc(nestingKeys, func(key string) bool { return bytes.HasSuffix(upToColon, []byte(key)) })
		next, _ := text.Peek(2)
		if !isOwn && (string(next) == " [" || string(next) == " {") {
			return true, nil
		}
	}
}

// query returns GDAL's SQL for the layer's rows. If guarded is set, it puts textGuard before each text.
func (l gdalLayer) query(guarded bool) (string, error) {
	from, err := quoteForGDAL(l.name)
	if err != nil || !guarded {
		return "SELECT * FROM " + from, err
	}
	var columns []string
	for _, f := range l.fields {
		column, err := quoteForGDAL(f.key)
		if err != nil {
			return "", err
		}
		if f.kind == declaredString {
			column = "CONCAT('" + textGuard + "', " + column + ") AS " + column
		}
		columns = append(columns, column)
	}
	return "SELECT " + strings.Join(columns, ", ") + " FROM " + from, nil
}

// quoteForGDAL refuses what would need an escape, since GDAL's versions read those differently.
func quoteForGDAL(name string) (string, error) {
	if strings.ContainsAny(name, `"\`) {
		return "", fault("the name %s cannot be passed to GDAL", excerpt(name)).
			advise("rename that layer or field, with no quotation mark or backslash")
	}
	return `"` + name + `"`, nil
}

// removeGuards takes textGuard off again.
func (s *schema) removeGuards(properties []member) {
	for i, m := range properties {
		if text, ok := strings.CutPrefix(m.value, `"`+textGuard); ok && s.guarded[m.key] {
			properties[i].value = `"` + text
		}
	}
}
