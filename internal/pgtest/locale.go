package pgtest

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Locale is a database's default collation.
type Locale struct {
	Provider string // "libc", "icu" or "builtin"
	Name     string
	Since    int // the first major version that has it
}

// The locales that tests use. A new server is in CUTF8.
var (
	C            = Locale{Provider: "libc", Name: "C"}
	CUTF8        = Locale{Provider: "libc", Name: "C.UTF-8"}
	EnUS         = Locale{Provider: "libc", Name: "en_US.UTF-8"}
	ICUEnUS      = Locale{Provider: "icu", Name: "en-US", Since: 15}
	ICUTurkish   = Locale{Provider: "icu", Name: "tr-TR", Since: 15}
	BuiltinC     = Locale{Provider: "builtin", Name: "C", Since: 17}
	BuiltinCUTF8 = Locale{Provider: "builtin", Name: "C.UTF-8", Since: 17}
	UnicodeFast  = Locale{Provider: "builtin", Name: "PG_UNICODE_FAST", Since: 18}
)

func (l Locale) String() string { return l.Provider + "-" + l.Name }

// options returns the part of CREATE DATABASE that chooses the locale.
func (l Locale) options() string {
	if l.Provider == "libc" {
		return fmt.Sprintf("LOCALE '%s'", l.Name)
	}
	return fmt.Sprintf("LOCALE 'C.UTF-8' LOCALE_PROVIDER %[1]s %[1]s_LOCALE '%[2]s'", l.Provider, l.Name)
}

// Locales returns those that the server's version has.
func (s *Server) Locales() (locales []Locale) {
	for _, l := range []Locale{C, CUTF8, EnUS, ICUEnUS, ICUTurkish, BuiltinC, BuiltinCUTF8, UnicodeFast} {
		if s.Major >= l.Since {
			locales = append(locales, l)
		}
	}
	return locales
}

// createDatabase returns the URL of a new database, made with the given options.
func (s *Server) createDatabase(ctx context.Context, options string) (string, error) {
	conn, err := pgx.Connect(ctx, s.URL("template1"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := fmt.Sprintf("db%d", s.databases.Add(1))
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name+" "+options)
	return s.URL(name), err
}

// CreateDatabaseIn returns the URL of a new, empty database in a locale.
func (s *Server) CreateDatabaseIn(ctx context.Context, l Locale) (string, error) {
	const invalidLocale = "42809"
	url, err := s.createDatabase(ctx, "TEMPLATE template0 "+l.options())
	var refusal *pgconn.PgError
	if errors.As(err, &refusal) && refusal.Code == invalidLocale {
		return "", fmt.Errorf("the locale %s is %w", l.Name, ErrNotInstalled)
	}
	return url, err
}
