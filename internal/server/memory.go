package server

import "github.com/pgknn/pgknn/wire"

// FitMemory lowers the default size of a message to suit a server with that many
// bytes. A message is read, and copied, before anything can tell whether it fits.
func (c *Config) FitMemory(limit int64) {
	if c.MaxMessageSize == wire.DefaultMaxMessageSize {
		c.MaxMessageSize = min(c.MaxMessageSize, limit/16)
	}
}
