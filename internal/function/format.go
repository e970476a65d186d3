package function

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func init() {
	scalar("format", signature{tText}, tText, formatText).pure().stable()
	scalar("format", signature{tText, tAny}, tText, formatText).depends(OnTextForms | OnZone).variadic().onNull().
		stable().costs(20)
	scalar("pg_size_pretty", signature{tInt8}, tText, func(_ *Call, a []value) (value, error) {
		return prettySize(intNumeric(a[0].Int()))
	}).pure().on(since(15))
	scalar("pg_size_pretty", signature{tNumeric}, tText, func(_ *Call, a []value) (value, error) {
		return prettySize(a[0])
	}).pure().on(since(15))
}

// specifier matches what follows a %: the argument, the flag, the width or where to find it, and the type.
var specifier = regexp.MustCompile(`^(?:(\d{1,9})\$)?(-*)(?:(\d{1,9})|(\*)(?:(\d{1,9})\$)?)?([sIL])`)

// formatter is one call of format.
type formatter struct {
	call *Call
	args []value
	last int // the argument that was last used
}

func formatText(c *Call, a []value) (value, error) {
	if a[0].IsNull() {
		return null, nil
	}
	f := formatter{call: c, args: a}
	var out strings.Builder
	for rest := a[0].Str(); ; {
		plain, after, found := strings.Cut(rest, "%")
		out.WriteString(plain)
		if !found {
			return okStr(out.String())
		}
		if rest, found = strings.CutPrefix(after, "%"); found {
			out.WriteByte('%')
			continue
		}
		m := specifier.FindStringSubmatch(after)
		if m == nil {
			return null, errParameter("unrecognized or unterminated format() type specifier").WithHint(`For a single "%%" use "%%%%".`)
		}
		if err := c.interrupted(); err != nil {
			return null, err
		}
		piece, err := f.expand(m)
		if err == nil {
			err = admitGrowth(out.Len(), len(piece.Str()))
		}
		if err != nil {
			return null, err
		}
		out.WriteString(piece.Str())
		rest = after[len(m[0]):]
	}
}

// take moves to the argument with that number, or to the next if there is none.
func (f *formatter) take(number string) (text string, isNull bool, err error) {
	f.last++
	if number != "" {
		f.last, _ = strconv.Atoi(number)
	}
	if f.last == 0 || f.last >= len(f.args) {
		return "", false, errParameter("format() has no argument %d", f.last)
	}
	return f.call.text(f.args, f.last), f.args[f.last].IsNull(), nil
}

func (f *formatter) expand(m []string) (value, error) {
	width, _ := strconv.Atoi(m[3])
	if m[4] != "" {
		text, isNull, err := f.take(m[5])
		var n value
		if err == nil && !isNull {
			n, err = tInt4.Parse(text, nil)
		}
		width = int(n.Int())
		if err != nil {
			return null, err
		}
	}
	text, isNull, err := f.take(m[1])
	switch {
	case err != nil:
		return null, err
	case m[6] == "I" && isNull:
		return null, pgerr.New(pgerr.NullValueNotAllowed, "null values cannot be formatted as an SQL identifier")
	case m[6] == "I":
		text = types.QuoteName(text)
	case m[6] == "L" && isNull:
		text = "NULL"
	case m[6] == "L":
		text = types.QuoteLiteral(text)
	}
	size := max(width, -width, inCharacters.length(text))
	return pad(m[2] == "" && width > 0)(nil, []value{types.NewStr(text), types.NewInt(int64(size)), types.NewStr(" ")})
}

// prettySize moves to the next unit at 10,240 of one.
func prettySize(size value) (value, error) {
	units, scaled := []string{"bytes", "kB", "MB", "GB", "TB", "PB"}, size
	for unit := int64(1024); len(units) > 1 && tNumeric.Compare(withSign(scaled, false), intNumeric(10240)) >= 0; unit <<= 10 {
		var err error
		if scaled, err = divideToScale(size, intNumeric(unit), 0, false); err != nil {
			return null, err
		}
		units = units[1:]
	}
	return okStr(scaled.Str() + " " + units[0])
}
