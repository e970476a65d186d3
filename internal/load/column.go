package load

import (
	"regexp"
	"slices"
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

	anyDate = aDate | aTimestamp | aZonedTimestamp
	anyKind = aNumber | aBool | anyDate
)

// missingWords stand for no value. In a column of text they are text, since NA is also Namibia.
var missingWords = [...]string{copyNull, "NULL", "null", "NA", "N/A", "n/a", "#N/A", "None", "NaN", "nan", "-"}

// copyNull is how COPY and MySQL write NULL.
const copyNull = `\N`

// wordSet has a bit for each of missingWords.
type wordSet uint16

func missingWord(cell string) wordSet {
	if cell == "" || len(cell) > len("NULL") || isDigit(cell[0]) {
		return 0
	}
	if i := slices.Index(missingWords[:], cell); i >= 0 {
		return 1 << i
	}
	return 0
}

func isMissing(cell string) bool { return cell == "" || missingWord(cell) != 0 }

// cellAt is a cell that is kept for a message.
type cellAt struct {
	text string
	line int
}

// keepFirst sets c, unless it is set.
func (c *cellAt) keepFirst(cell string, line int) {
	if c.line == 0 {
		*c = cellAt{strings.Clone(cell), line}
	}
}

// cite says where a cell is, and what it holds.
func (t *Table) cite(c cellAt) string { return t.in.lineName(c.line) + " has " + excerpt(c.text) }

// textColumn gathers what the cells of a column have in common, and then converts
// them. Each cell narrows the column's possible readings:
//
//	01/02/2024   a date or a timestamp; day first or month first
//	31/01/2024   a date or a timestamp; day first
//	soon         text
type textColumn struct {
	name    string
	asText  bool    // the user has asked for text
	kinds   kinds   // that every cell so far may be
	values  int     // cells that are not missing
	filled  bool    // some cell is not empty
	missing wordSet // the words for no value that it has
	misfit  cellAt  // the cell that left no kind

	// Of numbers: marks is true of all cells, fraction of some.
	marks, fraction marks
	digits          int
	fractional      cellAt
	// Where some number is bare and none has a plain fraction, the column is of codes.
	bare, plainFraction bool

	// Of dates: orders is true of all cells, and twofold is a cell whose day depends on it.
	orders  dateOrders
	twofold cellAt

	// namesCodes is set if the name is one such as stop_id.
	namesCodes bool

	lookalikes lookalikes
	// mayBeSerials is set while the name and all the cells fit a spreadsheet's numbers
	// for days, and areSerials once they are taken for such.
	mayBeSerials, areSerials bool
	// hasStoredFractions is set if a cell such as 1.234 is a number that a spreadsheet stored, and not one that was typed.
	hasStoredFractions bool

	typ *types.Type
	way marks
	// nullsInText is set if copyNull is NULL although the column is text.
	nullsInText bool
}

func (t *Table) newTextColumn(name string, possible kinds) textColumn {
	o := t.in.options
	c := textColumn{name: name, kinds: possible, marks: decimalMarks[o.Decimal], orders: dateOrderNames[o.DateOrder]}
	c.asText, c.mayBeSerials = t.keepsText(name), mayNameDates(name)
	c.namesCodes = codeName.MatchString(name)
	return c
}

func (c *textColumn) observe(cell string, line int) {
	c.filled = c.filled || cell != ""
	cell = trim(cell)
	if cell == "" || c.asText {
		return
	}
	if word := missingWord(cell); word != 0 {
		c.missing |= word
		return
	}
	if c.kinds != 0 {
		wasDates := c.kinds&anyDate != 0
		c.narrow(cell, line)
		if c.kinds == 0 {
			c.misfit.keepFirst(cell, line)
			c.lookalikes.start(c.values, wasDates)
		}
	}
	if c.kinds == 0 {
		c.lookalikes.observe(cell, line)
	}
	c.values++
}

var (
	codeName = regexp.MustCompile(`(^|_)(id|code)$`)
	// respelledCode matches a code that would equal another as a number, as 1.10 does 1.1.
	// It leaves out 12.0, which is how pandas writes whole numbers among missing ones.
	respelledCode = regexp.MustCompile(`^\d+(\.\d*[1-9]0+|[eE]\d+)$`)
)

func (c *textColumn) narrow(cell string, line int) {
	if c.namesCodes && strings.ContainsAny(cell, ".eE") && respelledCode.MatchString(cell) {
		c.kinds, c.lookalikes.codes = 0, true
		return
	}
	if n := readNumber(cell); n.marks&c.marks != 0 && !n.code {
		if c.hasStoredFractions && n.marks == either && n.fraction == point {
			n.marks = point
		}
		if n.fraction != 0 {
			c.fractional.keepFirst(cell, line)
		}
		c.mayBeSerials = c.mayBeSerials && n.digits == 5 && cell >= "25569" && cell < "55000" // 1970 to 2050
		c.kinds &= aNumber
		c.marks &= n.marks
		c.fraction |= n.fraction
		c.digits = max(c.digits, n.digits)
		c.bare = c.bare || n.bare
		c.plainFraction = c.plainFraction || (n.fraction != 0 && !n.bare)
		return
	}
	if cell == "t" || cell == "f" || strings.EqualFold(cell, "true") || strings.EqualFold(cell, "false") {
		c.kinds &= aBool
		return
	}
	d := readDate(cell)
	c.kinds &= d.kinds
	c.orders &= d.orders
	if c.orders == 0 {
		c.kinds = 0
	}
	if d.twofold {
		c.twofold.keepFirst(cell, line)
	}
}

// evidence returns the way in which the column's numbers must be written, if only one fits.
func (c *textColumn) evidence() marks {
	if c.kinds&aNumber == 0 || c.marks == either {
		return 0
	}
	return c.marks
}

func (c *textColumn) lacksDateOrder() bool {
	return c.kinds&anyDate != 0 && c.orders == bothOrders && c.twofold.line != 0
}

// settle chooses the type. Numbers such as 1,234 that can be read in two ways
// are read as the rest of the file is written.
func (c *textColumn) settle(file marks, delimiter byte) error {
	c.typ = types.Text
	switch {
	case c.values == 0 || c.lacksDateOrder():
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

func (c *textColumn) settleNumber(file marks, delimiter byte) error {
	switch example := c.fractional.text; {
	case c.marks != either:
		c.way = c.marks
	case file == point || file == comma:
		c.way = file
	case c.fraction == 0, delimiter != ';' && !strings.Contains(example, ","):
		c.way = point
	default:
		err := fault("%s in the column %s may have a decimal mark or a thousands separator", excerpt(example), c.name).
			advise(`name the decimal mark with --decimal . or --decimal , `+
				`or keep the column as it is with --text %s`, c.name)
		return atLine(err, c.fractional.line)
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

func (c *textColumn) convert(cell string) (types.Value, error) {
	isNull := cell == "" || (c.nullsInText && cell == copyNull)
	if c.typ == types.Text && !isNull {
		return textValue(cell)
	}
	cell = trim(cell)
	if isMissing(cell) {
		return types.Null, nil
	}
	if c.areSerials {
		return c.convertSerial(cell)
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
	case types.Date, types.Timestamp, types.TimestampTZ:
		return c.convertDate(cell)
	}
	return c.typ.Parse(cell, nil)
}

func (c *textColumn) convertDate(cell string) (types.Value, error) {
	if looksLikeISO(cell) {
		if v, err := c.typ.Parse(cell, nil); err == nil {
			return v, nil
		}
	}
	return c.typ.Parse(isoDate(cell, min(c.orders, monthFirst)), nil)
}

func textValue(text string) (types.Value, error) {
	if strings.IndexByte(text, 0) >= 0 {
		return types.Null, fault("the text %s holds a NUL character", excerpt(text))
	}
	return types.NewStr(text), nil
}
