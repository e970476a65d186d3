package pgcatalog

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// How columns are described to a PostgreSQL that imports them as foreign tables.
//
// postgres_fdw sends every comparison, sort and case mapping of a foreign column
// to the remote server, whatever collation the column has. Here they would follow
// code points and not that database's locale. It does keep to itself all work on a
// type that is not built in, so text is described by a domain that every database has.

// localText is that domain. It adds no constraint to varchar.
const localText = "information_schema.character_data"

// clientCollates reports whether the client is a PostgreSQL that must compare text itself.
func (r reader) clientCollates() bool {
	choice, _ := r.session.Setting(catalog.ClientCollatesSetting)
	application, _ := r.session.Setting("application_name")
	return choice == "on" || (choice == "auto" && application == "postgres_fdw")
}

// importedType returns the name of the type that such a client gives to a column of type t, if that is another.
func importedType(t *types.Type) (name string, ok bool) {
	switch t {
	case types.Text, types.Varchar:
		return localText, true
	case types.Text.Array, types.Varchar.Array:
		return localText + "[]", true
	}
	return "", false
}

// importedCollation returns the collation that such a client gives to a column of type t.
// The domain would not ignore the padding of character(n), which therefore declares the order that it has here.
func importedCollation(t *types.Type) types.Value {
	if t == types.Bpchar || t == types.Bpchar.Array {
		return num(byteCollation)
	}
	return collationOf(t)
}
