package function

import (
	"fmt"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/geos"
)

// Validity, by GEOS. With a second argument of 1, a ring may touch itself to form a hole.
func init() {
	for _, args := range []signature{oneGeometry, {tGeometry, tInt4}} {
		postgis("st_isvalid", args, tBool, isValid).costs(costGEOS)
		postgis("st_isvalidreason", args, tText, validityReason).costs(costGEOS)
	}
	viaGEOS("st_makevalid", oneGeometry, makeValid)
	viaGEOS("st_makevalid", signature{tGeometry, tText}, makeValid).named("geom", "params")
}

// faultOf returns why the first argument is not valid, or "", and the coordinates of the place if there is one.
func (c *Call) faultOf(a []value) (reason, place string, err error) {
	args := geos.Args{Shapes: [2]string{a[0].Str()}}
	if len(a) > 1 {
		args.Flags[0] = int32(a[1].Int())
	}
	if args, err = c.geosArgs(args); err != nil {
		return "", "", err
	}
	fault, err := geos.Validate(c.context(), args)
	switch {
	case fault == nil:
		return "", "", err
	case fault.Place == nil:
		return fault.Reason, "", nil
	}
	point, err := geo.ParseWKB(fault.Place)
	if err != nil {
		return "", "", err
	}
	x, y, _ := geo.PointXY(point)
	place = fmt.Sprintf("%.15g %.15g", x, y)
	if z, _, hasZ := geo.Decode(point).Range(geo.XYZ); hasZ {
		place += fmt.Sprintf(" %.15g", z)
	}
	return fault.Reason, place, nil
}

func isValid(c *Call, a []value) (value, error) {
	reason, place, err := c.faultOf(a)
	if err != nil {
		return null, err
	}
	if format := c.format(); reason != "" && len(a) == 1 && format != nil && format.Notice != nil {
		if place != "" {
			reason += " at or near point " + place
		}
		format.Notice(reason)
	}
	return okBool(reason == "")
}

func validityReason(c *Call, a []value) (value, error) {
	reason, place, err := c.faultOf(a)
	switch {
	case err != nil:
		return null, err
	case reason == "":
		return okStr("Valid Geometry")
	case place == "" || len(a) > 1:
		return okStr(reason)
	}
	return okStr(reason + "[" + place + "]")
}

func makeValid(c *Call, a []value) (value, error) {
	const method, keepCollapsed = 0, 1 // the positions of the flags
	args := geos.Args{Shapes: [2]string{a[0].Str()}}
	args.Flags[keepCollapsed] = 1
	if len(a) > 1 {
		for option := range strings.FieldsSeq(strings.ToLower(a[1].Str())) {
			switch option {
			case "method=linework":
				args.Flags[method] = 0
			case "method=structure":
				args.Flags[method] = 1
			case "keepcollapsed=false":
				args.Flags[keepCollapsed] = 0
			case "keepcollapsed=true":
				args.Flags[keepCollapsed] = 1
			default:
				return null, geo.Errorf("Invalid parameter of ST_MakeValid: %.100s", option).
					WithHint("The options are method=linework|structure and keepcollapsed=true|false.")
			}
		}
	}
	valid, err := c.runGEOS(geos.MakeValid, args)
	if err != nil || !geo.KindOf(a[0].Str()).HasMembers() {
		return okGeometry(valid, err)
	}
	return okGeometry(geo.Multi(valid))
}
