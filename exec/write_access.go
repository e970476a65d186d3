package exec

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/storage"
)

// Access returns what a statement that is bound to env.Catalog may change.
// Moving a sequence, like gathering statistics, needs no more than reading.
func Access(stmt ir.Statement, env *function.Env) storage.Access {
	access := storage.Reads
	creates := func(name ir.Name) storage.Access { return accessIn(creationSchema(name, env.Catalog, env)) }
	switch stmt := stmt.(type) {
	case *ir.Query:
		switch {
		case stmt.LocksAll:
			return storage.Locks
		case stmt.Locks:
			return storage.Writes
		}
		return relAccess(stmt.Rel)
	case *ir.CopyFrom:
		return accessIn(stmt.Table.Schema)
	case *ir.CreateTable:
		if stmt.As != nil {
			access = Access(stmt.As, env)
		}
		return max(access, creates(stmt.Name))
	case *ir.CreateView:
		return creates(stmt.Name)
	case *ir.CreateSequence:
		return creates(stmt.Name)
	case *ir.CreateIndex:
		return accessIn(stmt.Table.Schema)
	case *ir.AlterTable:
		return accessIn(stmt.Table.Schema)
	case *ir.Truncate:
		for _, table := range stmt.Tables {
			access = max(access, accessIn(table.Schema))
		}
	case *ir.Drop:
		for _, name := range stmt.Names {
			access = max(access, dropAccess(stmt.Kind, name, env))
		}
	case *ir.CreateSchema:
		return storage.Writes
	}
	return access
}

func accessIn(schema string) storage.Access {
	if schema == catalog.TempSchema {
		return storage.WritesTemporary
	}
	return storage.Writes
}

func dropAccess(kind ir.ObjectKind, name ir.Name, env *function.Env) storage.Access {
	oid := env.Catalog.Resolve(name.Schema, name.Name, env.Session.SearchPath())
	if kind != ir.SchemaObject && oid != 0 && oid == env.Catalog.Resolve(catalog.TempSchema, name.Name, nil) {
		return storage.WritesTemporary
	}
	return accessIn(name.Schema)
}

// relAccess looks only where a Write can be: at the top of a statement, or of a CTE of its own WITH.
func relAccess(r ir.Rel) storage.Access {
	switch r := r.(type) {
	case *ir.Write:
		return max(accessIn(r.Table.Schema), relAccess(r.Input))
	case *ir.Extend:
		return relAccess(r.Input)
	case *ir.With:
		return max(relAccess(r.CTE.Body.Rel), relAccess(r.Input))
	}
	return storage.Reads
}
