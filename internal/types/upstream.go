package types

import "github.com/pgknn/pgknn/internal/pgerr"

// ErrDiffers reports a value for which the database behind a gateway might give another answer.
var ErrDiffers = pgerr.New(pgerr.FeatureNotSupported, "the upstream might give another answer for these values")

// upstreamBefore reports whether this is a gateway, and its PostgreSQL is older than a major version.
func (f *Format) upstreamBefore(major int) bool {
	return f != nil && f.UpstreamVersion != 0 && f.UpstreamVersion/1_00_00 < major
}
