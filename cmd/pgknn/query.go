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

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/render"
	"github.com/pgknn/pgknn/internal/session"
)

type queryOptions struct {
	database
	format string
	raw    bool
}

func queryCommand() *cobra.Command {
	var o queryOptions
	cmd := &cobra.Command{
		Use:   `query [flags] "SQL" [[TABLE=]FILE...]`,
		Short: "Run SQL on files, with no server",
		Long: `Run SQL on files, with no server. "-" reads the SQL from standard input.

Each FILE becomes a table named after it. It may be CSV, TSV, GeoJSON or GeoParquet, gzipped or not.`,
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
	f.StringVar(&o.format, "format", "table", "the output's `format`: "+strings.Join(render.Names(), ", "))
	f.BoolVar(&o.raw, "raw", false, "in CSV, put no apostrophe before text that a spreadsheet would run")
	o.files.AddFlags(f)
	return cmd
}

func (o *queryOptions) run(text string, files []string) error {
	format, err := render.Named(o.format)
	if err != nil {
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
	db, engine, err := o.open()
	if err != nil {
		return err
	}
	if err = o.load(context.Background(), db, engine, files); err == nil {
		err = o.runAndPrint(engine, text, format)
	}
	return errors.Join(err, db.Close())
}

func (o *queryOptions) runAndPrint(engine *session.Engine, text string, format render.Format) error {
	results, err := engine.Run(context.Background(), text)
	var printable []render.Result
	for _, r := range results {
		for _, notice := range r.Notices {
			fmt.Fprintln(os.Stderr, "notice:", notice.Message)
		}
		printable = append(printable, render.Result{
			Columns: r.Columns, Rows: r.Rows, Tag: r.Tag, Format: r.Format, Raw: o.raw,
		})
	}
	if err != nil {
		return errors.New(render.Error(pgerr.From(err), text))
	}
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	return errors.Join(format(out, printable), out.Flush())
}
