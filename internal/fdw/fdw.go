// Package fdw writes the SQL with which a PostgreSQL server mounts pgknn through postgres_fdw.
package fdw

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"text/template"

	"github.com/pgknn/pgknn/internal/types"
)

// Options say where pgknn is, as PostgreSQL sees it, and what to call it there.
type Options struct {
	Address        string // host:port
	User, Password string
	// Name is that of the foreign server, and of the schema that gets the tables and functions.
	Name string
	// From is the schema of pgknn to import.
	From string
}

//go:embed setup.sql.tmpl
var setupText string

var setup = template.Must(template.New("setup").
	Funcs(template.FuncMap{"name": types.QuoteName, "literal": types.QuoteLiteral}).Parse(setupText))

// WriteScript writes the script.
func WriteScript(w io.Writer, o Options) error {
	host, port, err := net.SplitHostPort(o.Address)
	switch {
	case err != nil:
		return fmt.Errorf("%w\nhint: give a host and a port, as in 127.0.0.1:5433", err)
	case o.Name == "" || strings.Contains(o.Name, "$"): // it stands inside dollar quotes
		return errors.New(`the name must not be empty or hold a "$"`)
	case strings.Contains(o.From, "$"):
		return errors.New(`the schema to import must not hold a "$"`)
	}
	return setup.Execute(w, struct {
		Options
		Host, Port string
	}{o, host, port})
}
