// Package shopapp is a delivery application's schema, and the statements that
// frameworks send it, for the gateway's tests and benchmarks.
package shopapp

import (
	_ "embed"
	"strings"
)

// Schema makes the tables and their rows. A superuser runs it in an empty database.
//
//go:embed schema.sql
var Schema string

//go:embed workload.sql
var workload string

const (
	// Role is the application's.
	Role = "shop_app"
	// Mirrored lists the tables that a gateway is to mirror.
	Mirrored = "shops,riders,delivery_areas,brands,shop_kinds,stock,shop_hours,saved_places,lockers"
)

// Statement is one that the application sends.
type Statement struct{ Name, Framework, SQL string }

// Workload returns the statements.
func Workload() (statements []Statement) {
	for _, entry := range strings.Split(workload, "-- name: ")[1:] {
		heading, text, _ := strings.Cut(entry, "\n")
		name, framework, _ := strings.Cut(heading, " | ")
		statements = append(statements, Statement{name, framework, strings.TrimSuffix(strings.TrimSpace(text), ";")})
	}
	return statements
}
