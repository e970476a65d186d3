package session

import (
	"cmp"
	"errors"
	"log/slog"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/pgknn/pgknn/internal/memory"
)

// Config says who may connect, and what they may use.
type Config struct {
	// User is the name that may read and write, or "" for any name. With no
	// Password, none is asked for and every name is admitted.
	User, Password string
	// ReadOnlyUser, if set, is a name that may only read.
	ReadOnlyUser, ReadOnlyPassword string
	// MaxMemory bounds the process, and MaxQueryMemory what one query holds, in
	// bytes. Zero means a share of the machine's memory.
	MaxMemory, MaxQueryMemory int64
	// Memory is the guard that keeps to MaxMemory. Guard makes it.
	Memory *memory.Guard
	// SlowQuery, if set, is the time from which a statement is logged.
	SlowQuery time.Duration
	// Log defaults to slog's.
	Log *slog.Logger
	// Version is pgknn's own.
	Version string
}

// AddFlags defines the flags that set c.
func (c *Config) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.User, "user", "", "the one `name` that --password admits (default: any name)")
	flags.StringVar(&c.Password, "password", "", "ask clients for this `password`, by SCRAM-SHA-256; prefer PGKNN_PASSWORD, which ps does not show")
	flags.StringVar(&c.ReadOnlyUser, "read-only-user", "", "the `name` of a login that cannot write")
	flags.StringVar(&c.ReadOnlyPassword, "read-only-password", "", "that login's `password`; prefer PGKNN_READ_ONLY_PASSWORD")
	flags.Var((*Size)(&c.MaxMemory), "max-memory", "the most memory for the server, such as 8GB (default: 80% of the machine's or container's)")
	flags.Var((*Size)(&c.MaxQueryMemory), "max-query-memory", "the most memory for one query (default: 1GB, or a quarter of --max-memory if less)")
	flags.DurationVar(&c.SlowQuery, "slow-query", 0, "log statements that take this long, such as 100ms")
}

// Guard returns Memory, which it makes if there is none. What is opened before the
// engine, such as its database, shares the guard through it.
func (c *Config) Guard() *memory.Guard {
	if c.Memory == nil {
		c.Memory = memory.NewGuard(c.MaxMemory, c.Log)
	}
	return c.Memory
}

// complete checks c, and fills in its defaults.
func (c *Config) complete() error {
	switch {
	case c.ReadOnlyUser == "" && c.ReadOnlyPassword != "":
		return errors.New("--read-only-password needs --read-only-user")
	case c.ReadOnlyUser == "":
	case c.ReadOnlyUser == c.User:
		return errors.New("--read-only-user and --user must differ")
	case c.Password == "" && c.ReadOnlyPassword != "":
		return errors.New("--read-only-password needs PGKNN_PASSWORD too, or any other name could write without one")
	case c.Password != "" && c.ReadOnlyPassword == "":
		return errors.New("--read-only-user needs PGKNN_READ_ONLY_PASSWORD when the server has a password")
	case c.Password != "" && c.Password == c.ReadOnlyPassword:
		return errors.New("the read-only password must differ from the password that can write")
	}
	c.Log = cmp.Or(c.Log, slog.Default())
	c.MaxMemory = c.Guard().Limit()
	c.MaxQueryMemory = cmp.Or(c.MaxQueryMemory, min(defaultQueryMemory, c.MaxMemory/4))
	return nil
}

// Size is a number of bytes as a flag, with the units of PostgreSQL's settings.
type Size int64

func (*Size) Type() string { return "size" }

func (s *Size) String() string { return kilobytes.format(int64(*s >> 10)) }

// Set refuses a bare number, whose unit a reader would have to guess.
func (s *Size) Set(text string) error {
	n, ok := kilobytes.parse(text)
	if _, err := strconv.ParseFloat(text, 64); err == nil || !ok || n < 1 {
		return errors.New("give a size such as 512MB or 4GB")
	}
	*s = Size(n << 10)
	return nil
}
