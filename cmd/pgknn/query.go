package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/render"
	"github.com/pgknn/pgknn/internal/session"
)

type queryOptions struct {
	database
	connect string
	format  string
	color   string
	raw     bool
}

func queryCommand() *cobra.Command {
	var o queryOptions
	cmd := &cobra.Command{
		Use:   `query [flags] "SQL" [[TABLE=]FILE...]`,
		Short: "Run SQL on files, or on a running server",
		Long: `Run SQL on files, or with --connect on a running server. "-" reads the SQL from standard input.

Each FILE becomes a table named after it. It may be CSV, TSV, xlsx, GeoJSON, GeoParquet, GPX or, with GDAL,
a Shapefile, GeoPackage, FlatGeobuf or KML; gzipped, in a ZIP archive, or neither.`,
		Example: `  pgknn query --demo "SELECT name, distance FROM KNN('cities', ST_Point(2.35, 48.85), 3)"
  pgknn query --format csv "SELECT c.id, s.name FROM customers c, KNN('stores', c.geom, 1) s" customers.csv stores.csv
  pgknn query --demo --format svg "SELECT * FROM CNN('airports', 'LINESTRING(-122.4 37.8, -118.2 34.1)')" > legs.svg`,
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("query needs SQL to run\nhint: see pgknn query --help")
			}
			return o.run(args[0], args[1:])
		},
	}
	f := cmd.Flags()
	o.addFlags(f, "keep the tables in this `directory`")
	f.StringVar(&o.connect, "connect", "", "run the SQL on the server at this `URL`")
	f.StringVar(&o.format, "format", "table", "the output's `format`: "+strings.Join(render.Names(), ", "))
	f.StringVar(&o.color, "color", "", "colour a map by this `column`, with a legend")
	f.BoolVar(&o.raw, "raw", false, "in CSV, put no apostrophe before text that a spreadsheet would run")
	o.files.AddFlags(f)
	return cmd
}

func (o *queryOptions) run(text string, files []string) error {
	format, err := render.Named(o.format)
	if err != nil {
		return err
	}
	if err := o.check(files); err != nil {
		return err
	}
	if text == "-" {
		read, err := io.ReadAll(os.Stdin)
		if err != nil {
			return err
		}
		text = string(read)
	} else if _, err := os.Stat(text); err == nil {
		return fmt.Errorf("%s is a file, where the SQL should be\nhint: the SQL comes first; to read it from a file: pgknn query - < FILE", text)
	}
	if o.connect != "" {
		results, err := runRemote(o.connect, text)
		if e, ok := errors.AsType[*pgerr.Error](err); ok {
			return errors.New(render.Error(e, text))
		}
		if err != nil {
			return err
		}
		return o.print(results, format)
	}
	db, engine, err := o.open()
	if err != nil {
		return err
	}
	if err = o.load(context.Background(), db, engine, files); err == nil {
		err = o.runAndPrint(engine, text, format)
	}
	return errors.Join(err, db.Close())
}

// check refuses flags that do not go together, before any SQL has run.
func (o *queryOptions) check(files []string) error {
	switch {
	case o.connect != "" && (len(files) > 0 || o.demo || o.dir != "" || o.replace):
		return errors.New("--connect uses the server's tables, so it takes no files, --demo, --data or --replace\n" +
			"hint: give those to pgknn serve, or leave out --connect")
	case o.color != "" && !strings.EqualFold(o.format, "svg"):
		return errors.New("--color is for maps\nhint: add --format svg")
	case strings.EqualFold(o.format, "xlsx") && term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("a workbook cannot be shown on a terminal\nhint: send it to a file: > result.xlsx")
	}
	return nil
}

func (o *queryOptions) runAndPrint(engine *session.Engine, text string, format render.Format) error {
	results, err := engine.Run(context.Background(), text)
	var printable []render.Result
	for _, r := range results {
		for _, notice := range r.Notices {
			printNotice(notice.Message)
		}
		printable = append(printable, render.Result{Columns: r.Columns, Rows: r.Rows, Tag: r.Tag, Format: r.Format})
	}
	if err != nil {
		return errors.New(render.Error(pgerr.From(err), text))
	}
	return o.print(printable, format)
}

func printNotice(message string) { fmt.Fprintln(os.Stderr, "notice:", message) }

func (o *queryOptions) print(results []render.Result, format render.Format) error {
	for i := range results {
		results[i].Raw, results[i].Color = o.raw, o.color
	}
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	return errors.Join(format(out, results), out.Flush())
}
