package storage

import (
	"strings"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// violation returns an error that says, in the fields that drivers read, where it arose.
func violation(e *pgerr.Error, rel *catalog.Relation, column, constraint string) *pgerr.Error {
	e.Schema, e.Table, e.Column, e.Constraint = rel.Schema, rel.Name, column, constraint
	return e
}

// failingRow returns the detail of an error about a row.
func failingRow(rel *catalog.Relation, row []types.Value) string {
	const longest = 64
	texts := make([]string, len(row))
	for i, v := range row {
		if texts[i] = valueText(rel.Columns[i].Type, v); len(texts[i]) > longest {
			end := longest
			for !utf8.RuneStart(texts[i][end]) {
				end--
			}
			texts[i] = texts[i][:end] + "..."
		}
	}
	return "Failing row contains (" + strings.Join(texts, ", ") + ")."
}

// ErrCheck reports that a row fails a CHECK constraint.
func ErrCheck(rel *catalog.Relation, constraint string, row []types.Value) *pgerr.Error {
	return violation(pgerr.New(pgerr.CheckViolation, `new row for relation "%s" violates check constraint "%s"`, rel.Name, constraint).
		WithDetail("%s", failingRow(rel, row)), rel, "", constraint)
}

func errNotNull(rel *catalog.Relation, col int, row []types.Value) *pgerr.Error {
	name := rel.Columns[col].Name
	return violation(pgerr.New(pgerr.NotNullViolation, `null value in column "%s" of relation "%s" violates not-null constraint`, name, rel.Name).
		WithDetail("%s", failingRow(rel, row)), rel, name, "")
}

func errContainsNull(rel *catalog.Relation, column string) *pgerr.Error {
	return violation(pgerr.New(pgerr.NotNullViolation, `column "%s" of relation "%s" contains null values`, column, rel.Name), rel, column, "")
}

func errUnique(rel *catalog.Relation, k *key, values []types.Value) *pgerr.Error {
	return violation(pgerr.New(pgerr.UniqueViolation, `duplicate key value violates unique constraint "%s"`, k.def.Name).
		WithDetail("Key %s already exists.", keyText(rel, k, values)), rel, "", k.def.Name)
}

func errDuplicated(t *Table, k *key, id RowID) *pgerr.Error {
	return violation(pgerr.New(pgerr.UniqueViolation, `could not create unique index "%s"`, k.def.Name).
		WithDetail("Key %s is duplicated.", keyText(t.rel, k, k.values(t, id, nil))), t.rel, "", k.def.Name)
}

func keyText(rel *catalog.Relation, k *key, values []types.Value) string {
	var names, texts []string
	for i, col := range k.columns {
		names, texts = append(names, rel.Columns[col].Name), append(texts, valueText(k.types[i], values[i]))
	}
	return "(" + strings.Join(names, ", ") + ")=(" + strings.Join(texts, ", ") + ")"
}

func valueText(t *types.Type, v types.Value) string {
	if v.IsNull() {
		return "null"
	}
	return t.Text(v, nil)
}

func errConcurrentUpdate() *pgerr.Error {
	return pgerr.New(pgerr.SerializationFailure, "could not serialize access due to concurrent update").
		WithHint("Run the transaction again.")
}

func errReadOnly() *pgerr.Error {
	return pgerr.New(pgerr.ReadOnlySQLTransaction, "cannot write in a read-only transaction")
}

func errClosed() *pgerr.Error {
	return pgerr.New(pgerr.AdminShutdown, "the database is shutting down")
}

func errUndeclaredWrite() *pgerr.Error {
	return pgerr.New(pgerr.InternalError, "the statement did not say that it writes")
}
