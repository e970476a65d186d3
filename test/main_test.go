// Package test holds the end-to-end tests, which run the pgknn binary.
package test

import (
	"testing"

	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }
