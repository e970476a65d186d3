package load

import (
	"cmp"
	"io"

	"github.com/spf13/pflag"

	"github.com/pgknn/pgknn/internal/geo"
)

const defaultMaxMiB = 16 << 10

// Options settle what a file leaves open. The zero value detects everything.
// Errors name them by their command-line flags.
type Options struct {
	Layer      string   // a layer, a sheet or a member of an archive
	Delimiter  string   // one character, or "tab"
	Decimal    string   // "." or ","
	Encoding   string   // a name from the WHATWG list
	Quote      string   // `"` or "none"
	DateOrder  string   // "dmy" or "mdy"
	HeaderLine int      // counted from 1
	Columns    []string // names for a file with no header

	// Lon and Lat, X and Y, LatLon, LonLat or Geometry name the source of geom, and Text
	// the columns that are not to be typed. Each applies to the files that have the column.
	Lon, Lat, X, Y, Geometry string
	LatLon, LonLat           string
	Text                     []string
	// SerialDates are the columns whose numbers are a spreadsheet's dates, or only "none".
	// If it is empty, the columns' names and values decide.
	SerialDates []string

	SRID       int  // of the coordinates, in place of what the file says
	Planar     bool // geom is a geometry even if its coordinates are degrees
	SwapAxes   bool
	Edges      string // straightEdges or greatCircleEdges, in place of what the format says
	ZeroIsNull bool

	PadShortRows bool
	SkipBadRows  bool

	// FlagsFor, if set, names the tables to which the options above apply.
	FlagsFor []string

	MaxMiB   int64     // to which a file may expand
	Progress io.Writer // a terminal, or nil

	shared bool // they apply to several files, although they may be meant for one
}

// The values of Options.Edges.
const (
	straightEdges    = "straight"
	greatCircleEdges = "great-circle"
)

var decimalMarks = map[string]marks{"": either, ".": point, ",": comma}

// forTable returns the options that apply to a table.
func (o *Options) forTable(name string) *Options {
	if len(o.FlagsFor) == 0 || isListed(o.FlagsFor, name) {
		return o
	}
	return &Options{MaxMiB: o.MaxMiB, Progress: o.Progress, shared: true}
}

func (o *Options) maxSize() int64 { return min(cmp.Or(o.MaxMiB, defaultMaxMiB), 1<<40) << 20 }

func (o *Options) check() error {
	switch {
	case (o.Lon == "") != (o.Lat == ""):
		return fault("--lon and --lat go together")
	case (o.X == "") != (o.Y == ""):
		return fault("--x and --y go together")
	case o.Lon != "" && o.Lon == o.Lat, o.X != "" && o.X == o.Y:
		return fault("the two coordinates need a column each")
	case o.SRID != int(geo.ClampSRID(int64(o.SRID))):
		return fault("%d is not a valid --srid", o.SRID)
	case decimalMarks[o.Decimal] == 0:
		return fault(`--decimal must be "." or ",", not %q`, o.Decimal)
	case dateOrderNames[o.DateOrder] == 0:
		return fault("--date-order must be dmy or mdy, not %q", o.DateOrder)
	case o.Quote != "" && o.Quote != `"` && o.Quote != "none":
		return fault(`--quote must be '"' or none, not %q`, o.Quote)
	case o.Edges != "" && o.Edges != straightEdges && o.Edges != greatCircleEdges:
		return fault("--edges must be %s or %s, not %q", straightEdges, greatCircleEdges, o.Edges)
	case o.LatLon != "" && o.LatLon == o.LonLat:
		return fault("--lat-lon and --lon-lat cannot name the same column")
	case o.HeaderLine < 0:
		return fault("--header-line counts from 1")
	case o.MaxMiB < 0:
		return fault("--max-file-mib must be positive")
	}
	return nil
}

// AddFlags defines a command-line flag for each option.
func (o *Options) AddFlags(f *pflag.FlagSet) {
	f.StringVar(&o.Layer, "layer", "", "the `name` of the layer, the sheet, or the member of a ZIP archive")
	f.StringVar(&o.Lon, "lon", "", "the `column` of longitudes")
	f.StringVar(&o.Lat, "lat", "", "the `column` of latitudes")
	f.StringVar(&o.LatLon, "lat-lon", "", "the `column` that holds a latitude and then a longitude")
	f.StringVar(&o.LonLat, "lon-lat", "", "the `column` that holds a longitude and then a latitude")
	f.StringVar(&o.X, "x", "", "the `column` of planar x")
	f.StringVar(&o.Y, "y", "", "the `column` of planar y")
	f.StringVar(&o.Geometry, "geometry", "", "the `column` of WKT, hex WKB or GeoJSON")
	f.IntVar(&o.SRID, "srid", 0, "the `SRID` of the coordinates, whatever the file says")
	f.BoolVar(&o.Planar, "planar", false, "make geom a geometry even if its coordinates are degrees")
	f.BoolVar(&o.SwapAxes, "swap-axes", false, "exchange the two coordinates")
	f.StringVar(&o.Edges, "edges", "",
		"the `course` of edges in degrees, whatever the format says: straight or great-circle")
	f.BoolVar(&o.ZeroIsNull, "zero-is-null", false, "make geom NULL where it is the point 0,0")
	f.StringVar(&o.Delimiter, "delimiter", "", "the `character` between cells, or \"tab\"")
	f.StringVar(&o.Decimal, "decimal", "", "the decimal `mark`: \".\" or \",\"")
	f.StringVar(&o.Quote, "quote", "", "the quotation `mark`: '\"', or none if it is an ordinary character")
	f.StringVar(&o.DateOrder, "date-order", "", "the `order` of a date such as 01/02/2024: dmy or mdy")
	f.StringSliceVar(&o.SerialDates, "serial-dates", nil,
		"the `columns` whose numbers are a spreadsheet's dates, such as 45322, or none")
	f.StringVar(&o.Encoding, "encoding", "", "the `name` of the text's encoding, such as windows-1251")
	f.IntVar(&o.HeaderLine, "header-line", 0, "the `line` that names the columns")
	f.StringSliceVar(&o.Columns, "columns", nil, "the `names` of the columns, for a file with no header")
	f.StringSliceVar(&o.Text, "text", nil, "the `columns` to keep as text")
	f.BoolVar(&o.PadShortRows, "pad-short-rows", false, "fill the missing last cells of a row with NULL")
	f.BoolVar(&o.SkipBadRows, "skip-bad-rows", false, "leave out rows that cannot be read, and count them")
	f.StringSliceVar(&o.FlagsFor, "flags-for", nil, "the `tables` to whose files these flags apply (default all)")
	f.Int64Var(&o.MaxMiB, "max-file-mib", defaultMaxMiB, "the most `MiB` to which a compressed file or a pipe may expand")
}

// given lists the flags that bear on a table's content and do not have their default values.
func (o *Options) given() (flags []string) {
	var copied Options
	f := pflag.NewFlagSet("", pflag.ContinueOnError)
	copied.AddFlags(f)
	copied = *o
	f.VisitAll(func(flag *pflag.Flag) {
		if flag.Value.String() != flag.DefValue && flag.Name != "max-file-mib" && flag.Name != "flags-for" {
			flags = append(flags, flag.Name+"="+flag.Value.String())
		}
	})
	return flags
}
