// Package catalog describes the relations of a database and resolves their names.
package catalog
