package catalog

import "github.com/pgknn/pgknn/internal/pgerr"

// ErrNoSchema returns the error for a name that no schema has.
func ErrNoSchema(name string) *pgerr.Error {
	return pgerr.New(pgerr.InvalidSchemaName, `schema "%s" does not exist`, name)
}

// ErrNoRelation returns the error for a name that no relation has.
func ErrNoRelation(name string) *pgerr.Error {
	return pgerr.New(pgerr.UndefinedTable, `relation "%s" does not exist`, name)
}

// ErrNoColumn returns the error for a name that no column of a relation has.
func ErrNoColumn(name, relation string) *pgerr.Error {
	return pgerr.New(pgerr.UndefinedColumn, `column "%s" of relation "%s" does not exist`, name, relation)
}

// ErrSystemRelation is the error for a change to one of the system's relations.
func ErrSystemRelation(name string) *pgerr.Error {
	return pgerr.New(pgerr.InsufficientPrivilege, `permission denied: "%s" is a system catalog`, name)
}

// ErrNoConstraint reports that a table has no constraint of that name.
func ErrNoConstraint(name, table string) *pgerr.Error {
	return pgerr.New(pgerr.UndefinedObject, `constraint "%s" of relation "%s" does not exist`, name, table)
}
