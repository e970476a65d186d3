package types

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Numeric is an exact decimal. Its flat form is its text form: an optional
// minus, digits with no needless leading zero, and as many decimals as its
// scale; or "NaN", "Infinity" or "-Infinity".
var Numeric = register(textual(&Type{
	OID: 1700, Name: "numeric", Category: NumberCategory,
	Parse: func(text string, f *Format) (Value, error) {
		v, err := parseNumeric(text)
		if f.upstreamBefore(14) && (v == NumericInf || v == NumericNegInf) {
			return Null, ErrDiffers
		}
		return v, err
	},
	Decode:       decodeNumeric,
	AppendBinary: appendNumericBinary,
	Compare:      compareNumerics,
	AppendKey:    func(dst []byte, v Value) []byte { return appendSized(dst, TrimScale(v).s) },
	Modifier:     &Modifier{Pack: packNumeric, Format: formatNumericMod, Apply: applyNumeric},
}), 1231)

// The most digits that a numeric has before and after its point.
const (
	MaxNumericDigits = 131072
	maxNumericScale  = 16383
)

// The numerics that are not finite.
var (
	NumericNaN    = NewStr("NaN")
	NumericInf    = NewStr("Infinity")
	NumericNegInf = NewStr("-Infinity")
)

// IsFiniteNumeric reports whether a numeric is neither NaN nor infinite.
func IsFiniteNumeric(v Value) bool { return isDigit(v.s[len(v.s)-1]) }

// SplitNumeric returns the sign of a finite numeric, and its digits before and after the point.
func SplitNumeric(v Value) (negative bool, whole, fraction string) {
	s, negative := strings.CutPrefix(v.s, "-")
	whole, fraction, _ = strings.Cut(s, ".")
	return negative, whole, fraction
}

// ErrNumericOverflow returns the error for a number with too many digits.
func ErrNumericOverflow() error {
	return pgerr.New(pgerr.NumericValueOutOfRange, "value overflows numeric format")
}

// NewNumeric returns the numeric digits × 10^-scale.
func NewNumeric(negative bool, digits string, scale int) (Value, error) {
	digits = strings.TrimLeft(digits, "0")
	if digits == "" {
		negative, scale = false, max(0, scale)
	}
	if scale > maxNumericScale || len(digits)-scale > MaxNumericDigits {
		return Null, ErrNumericOverflow()
	}
	sign := ""
	if negative {
		sign = "-"
	}
	switch point := len(digits) - scale; {
	case scale <= 0:
		return NewStr(sign + cmp.Or(digits, "0") + strings.Repeat("0", -scale)), nil
	case point <= 0:
		return NewStr(sign + "0." + strings.Repeat("0", -point) + digits), nil
	default:
		return NewStr(sign + digits[:point] + "." + digits[point:]), nil
	}
}

func allDigits(s string) bool {
	for i := range len(s) {
		if !isDigit(s[i]) {
			return false
		}
	}
	return true
}

// cutSign removes a leading plus or minus.
func cutSign(s string) (rest string, negative bool) {
	if s != "" && (s[0] == '-' || s[0] == '+') {
		return s[1:], s[0] == '-'
	}
	return s, false
}

func parseNumeric(text string) (Value, error) {
	trimmed := trimSpace(text)
	s, negative := cutSign(trimmed)
	if strings.EqualFold(trimmed, "nan") {
		return NumericNaN, nil
	}
	if strings.EqualFold(s, "inf") || strings.EqualFold(s, "infinity") {
		if negative {
			return NumericNegInf, nil
		}
		return NumericInf, nil
	}
	var exponent int64
	var err error
	e := strings.IndexAny(s, "eE")
	if e >= 0 {
		exponent, err = strconv.ParseInt(s[e+1:], 10, 31)
		s = s[:e]
	}
	whole, fraction, _ := strings.Cut(s, ".")
	switch {
	case errors.Is(err, strconv.ErrSyntax) || (whole == "" && fraction == "") || !allDigits(whole) || !allDigits(fraction):
		return Null, errSyntax("numeric", text)
	case err != nil:
		return Null, ErrNumericOverflow()
	case len(s) == len(trimmed) && len(s) <= maxNumericScale && (whole == "0" || whole >= "1") && s[len(s)-1] != '.':
		return NewStr(s), nil // already in the flat form
	}
	return NewNumeric(negative, whole+fraction, len(fraction)-int(exponent))
}

// numericClass orders the numerics by kind and sign.
func numericClass(v Value) int {
	switch {
	case v == NumericNaN:
		return 3
	case v == NumericInf:
		return 2
	case v == NumericNegInf:
		return -2
	case v.s[0] == '-':
		return -1
	}
	return 1
}

func compareNumerics(a, b Value) int {
	class := numericClass(a)
	if order := cmp.Compare(class, numericClass(b)); order != 0 {
		return order
	}
	_, aWhole, aFraction := SplitNumeric(a)
	_, bWhole, bFraction := SplitNumeric(b)
	return class * cmp.Or(cmp.Compare(len(aWhole), len(bWhole)), strings.Compare(aWhole, bWhole),
		strings.Compare(strings.TrimRight(aFraction, "0"), strings.TrimRight(bFraction, "0")))
}

// TrimScale removes the zeros that end a numeric's decimals.
func TrimScale(v Value) Value {
	if strings.IndexByte(v.s, '.') >= 0 {
		v.s = strings.TrimSuffix(strings.TrimRight(v.s, "0"), ".")
	}
	return v
}

// RoundNumeric gives v that many decimals, rounding halves away from zero, or
// else truncating. A negative scale reaches to the left of the point.
func RoundNumeric(v Value, scale int, truncate bool) (Value, error) {
	negative, whole, fraction := SplitNumeric(v)
	scale = min(scale, maxNumericScale)
	if !IsFiniteNumeric(v) || scale == len(fraction) {
		return v, nil
	}
	digits := append(append([]byte{'0'}, whole...), fraction...)
	keep := 1 + len(whole) + scale
	switch {
	case keep <= 0:
		return NewStr("0"), nil
	case keep > len(digits):
		digits = append(digits, strings.Repeat("0", keep-len(digits))...)
	case !truncate && digits[keep] >= '5':
		i := keep - 1
		for ; digits[i] == '9'; i-- {
			digits[i] = '0'
		}
		digits[i]++
	}
	return NewNumeric(negative, string(digits[:keep]), scale)
}

func packNumeric(args []string) (int32, error) {
	n, err := modifierInts(args, 2)
	if err != nil {
		return 0, err
	}
	precision, scale := n[0], append(n, 0)[1]
	if precision < 1 || precision > 1000 {
		return 0, pgerr.New(pgerr.InvalidParameterValue, "NUMERIC precision %d must be between 1 and 1000", precision)
	}
	if scale < -1000 || scale > 1000 {
		return 0, pgerr.New(pgerr.InvalidParameterValue, "NUMERIC scale %d must be between -1000 and 1000", scale)
	}
	return (precision<<16 | scale&0x7FF) + modifierHeader, nil
}

// UnpackNumeric returns the precision and scale in a numeric's modifier.
func UnpackNumeric(mod int32) (precision, scale int) {
	mod -= modifierHeader
	return int(mod >> 16), int(mod << 21 >> 21)
}

func formatNumericMod(mod int32) string {
	precision, scale := UnpackNumeric(mod)
	return fmt.Sprintf("(%d,%d)", precision, scale)
}

func applyNumeric(v Value, mod int32, _ bool) (Value, error) {
	if mod < modifierHeader || v == NumericNaN {
		return v, nil
	}
	precision, scale := UnpackNumeric(mod)
	v, err := RoundNumeric(v, scale, false)
	if err != nil {
		return Null, err
	}
	_, whole, fraction := SplitNumeric(v)
	significant := len(strings.TrimLeft(whole+fraction, "0"))
	if !IsFiniteNumeric(v) || (significant > 0 && significant-len(fraction) > precision-scale) {
		return Null, pgerr.New(pgerr.NumericValueOutOfRange, "numeric field overflow").WithDetail(
			"A field with precision %d, scale %d must round to an absolute value less than 10^%d.", precision, scale, precision-scale)
	}
	return v, nil
}

// The signs of the binary form, whose digits are in base 10,000.
const (
	signNegative = 0x4000
	signNaN      = 0xC000
	signInf      = 0xD000
	signNegInf   = 0xF000
)

func appendNumericBinary(dst []byte, v Value) []byte {
	negative, whole, fraction := SplitNumeric(v)
	var digits string
	weight, sign, scale := 0, 0, len(fraction)
	switch v {
	case NumericNaN:
		sign = signNaN
	case NumericInf:
		sign, scale = signInf, 32
	case NumericNegInf:
		sign, scale = signNegInf, 32
	default:
		if negative {
			sign = signNegative
		}
		digits = "000"[:-len(whole)&3] + whole + fraction + "000"[:-len(fraction)&3]
		for strings.HasSuffix(digits, "0000") {
			digits = digits[:len(digits)-4]
		}
		if digits != "" {
			weight = (len(whole) - 1) / 4
		}
		for strings.HasPrefix(digits, "0000") {
			digits, weight = digits[4:], weight-1
		}
	}
	for _, n := range [...]int{len(digits) / 4, weight, sign, scale} {
		dst = appendInt(dst, int64(n), 2)
	}
	for ; digits != ""; digits = digits[4:] {
		n, _ := strconv.ParseInt(digits[:4], 10, 16)
		dst = appendInt(dst, n, 2)
	}
	return dst
}

func decodeNumeric(src []byte, _ *Format) (Value, error) {
	word := func(i int) int { return int(uint16(readInt(src[2*i : 2*i+2]))) }
	if len(src) < 8 || len(src) != 8+2*word(0) || word(3) > maxNumericScale {
		return Null, errBinary("numeric")
	}
	weight, sign, scale := int(int16(word(1))), word(2), word(3)
	switch sign {
	case signNaN:
		return NumericNaN, nil
	case signInf:
		return NumericInf, nil
	case signNegInf:
		return NumericNegInf, nil
	case 0, signNegative:
	default:
		return Null, errBinary("numeric")
	}
	var digits []byte
	for i := range word(0) {
		if word(4+i) > 9999 {
			return Null, errBinary("numeric")
		}
		digits = appendPadded(digits, int64(word(4+i)), 4)
	}
	keep := max(0, 4*(weight+1)+scale)
	digits = append(digits, strings.Repeat("0", max(0, keep-len(digits)))...)
	return NewNumeric(sign == signNegative, string(digits[:keep]), scale)
}

// appendPadded writes n, which is not negative, with at least width digits.
func appendPadded(dst []byte, n int64, width int) []byte {
	for rest := n / 10; width > 1; width, rest = width-1, rest/10 {
		if rest == 0 {
			dst = append(dst, '0')
		}
	}
	return strconv.AppendInt(dst, n, 10)
}
