package load

import (
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

// kinds is a set of things that a cell may be, besides text.
type kinds uint8

const (
	aNumber kinds = 1 << iota
	aBool
	aDate
	aTimestamp
	aZonedTimestamp

	anyKind = aNumber | aBool | aDate | aTimestamp | aZonedTimestamp
)

// isMissing reports whether a cell stands for no value. In a column of text only
// the empty cell does, since NA is also Namibia.
func isMissing(cell string) bool {
	switch cell {
	case "", "-", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", `\N`, "NaN", "nan":
		return true
	}
	return false
}

// csvColumn gathers what the cells of a column have in common, and then converts them.
type csvColumn struct {
	name   string
	kinds  kinds // that every cell so far may be
	values int   // cells that were not missing, while kinds was not empty
	filled bool  // some cell is not empty

	// Of numbers: marks is true of all cells, fraction of some.
	marks, fraction marks
	digits          int
	// Where some number is bare and none has a plain fraction, the column is of codes.
	bare, plainFraction bool
	// example is a cell that shows why the column is what it is.
	example     string
	exampleLine int

	typ *types.Type
	way marks
}

func (c *csvColumn) observe(cell string, line int) {
	c.filled = c.filled || cell != ""
	if cell = trim(cell); c.kinds == 0 || isMissing(cell) {
		return
	}
	if n := readNumber(cell); n.marks&c.marks != 0 && !n.code {
		if c.fraction == 0 && n.fraction != 0 {
			c.example, c.exampleLine = strings.Clone(cell), line
		}
		c.kinds &= aNumber
		c.marks &= n.marks
		c.fraction |= n.fraction
		c.digits = max(c.digits, n.digits)
		c.bare, c.plainFraction = c.bare || n.bare, c.plainFraction || (n.fraction != 0 && !n.bare)
	} else {
		c.kinds &= otherKinds(cell)
		if n.code {
			c.values = 0 // codes are text by right, which needs no remark
		}
	}
	if c.kinds == 0 {
		c.example, c.exampleLine = strings.Clone(cell), line
	} else {
		c.values++
	}
}

func otherKinds(cell string) kinds {
	const date = len("2006-01-02")
	switch {
	case cell == "t" || cell == "f" || strings.EqualFold(cell, "true") || strings.EqualFold(cell, "false"):
		return aBool
	case len(cell) < date || cell[4] != '-' || cell[7] != '-' || strings.Trim(cell, "0123456789-+:. TZ") != "":
		return 0
	}
	if _, err := types.TimestampTZ.Parse(cell, nil); err != nil {
		return 0
	}
	switch {
	case len(cell) == date:
		return aDate | aTimestamp
	case strings.ContainsAny(cell[date:], "Z+-"):
		return aZonedTimestamp
	}
	return aTimestamp
}

// evidence returns the way in which the column's numbers must be written, if only one fits.
func (c *csvColumn) evidence() marks {
	if c.kinds&aNumber == 0 || c.marks == either {
		return 0
	}
	return c.marks
}

// settle chooses the type. Numbers such as 1,234 that can be read in two ways
// are read as the rest of the file is written.
func (c *csvColumn) settle(file marks, delimiter byte) error {
	c.typ = types.Text
	switch {
	case c.values == 0:
	case c.kinds&aBool != 0:
		c.typ = types.Bool
	case c.kinds&aDate != 0:
		c.typ = types.Date
	case c.kinds&aTimestamp != 0:
		c.typ = types.Timestamp
	case c.kinds&aZonedTimestamp != 0:
		c.typ = types.TimestampTZ
	case c.kinds&aNumber == 0 || (c.bare && !c.plainFraction):
	case c.marks == comma && file == either && delimiter == ',':
		// Among decimal points, "1,2" is a list.
	default:
		return c.settleNumber(file, delimiter)
	}
	return nil
}

func (c *csvColumn) settleNumber(file marks, delimiter byte) error {
	switch {
	case c.marks != either:
		c.way = c.marks
	case file == point || file == comma:
		c.way = file
	case c.fraction == 0, delimiter != ';' && !strings.Contains(c.example, ","):
		c.way = point
	default:
		return atLine(fault("%s in the column %s may have a decimal mark or a thousands separator", excerpt(c.example), c.name).
			advise(`name the decimal mark with --decimal . or --decimal , or keep the column as it is with --text %s`, c.name), c.exampleLine)
	}
	const floatDigits, intDigits = 15, 18 // that always fit
	switch fractional := c.fraction&c.way != 0; {
	case fractional && c.digits <= floatDigits:
		c.typ = types.Float8
	case !fractional && c.digits <= intDigits:
		c.typ = types.Int8
	default:
		c.typ = types.Numeric
	}
	return nil
}

func (c *csvColumn) convert(cell string) (types.Value, error) {
	if c.typ == types.Text && cell != "" {
		return textValue(cell)
	}
	if cell = trim(cell); isMissing(cell) {
		return types.Null, nil
	}
	switch c.typ {
	case types.Int8:
		n, err := parseInt(cell, c.way)
		return types.NewInt(n), err
	case types.Float8:
		f, err := parseFloat(cell, c.way)
		return types.NewFloat(f), err
	case types.Numeric:
		cell = plainNumber(cell, c.way)
	}
	return c.typ.Parse(cell, nil)
}

func textValue(text string) (types.Value, error) {
	if strings.IndexByte(text, 0) >= 0 {
		return types.Null, fault("the text %s holds a NUL character", excerpt(text))
	}
	return types.NewStr(text), nil
}

// parseDegrees reads a longitude or latitude. It has no thousands, so either
// decimal mark will do; way is the one that it has, if any.
func parseDegrees(cell string) (f float64, way marks, ok bool) {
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
