package exec

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// A Checker tests rows against a table's CHECK constraints. A nil one passes every row.
type Checker struct {
	table     *catalog.Relation
	checks    []ir.Check
	conds     []scalar
	statement *statement
	batch     Batch
	nulls     []types.Value
}

// NewChecker returns a Checker, or nil if there are no constraints.
func NewChecker(table *catalog.Relation, checks []ir.Check, env *function.Env) *Checker {
	if len(checks) == 0 {
		return nil
	}
	c := &Checker{table: table, checks: checks, statement: &statement{plan: &planner.Plan{}, serial: 1, memory: &env.Memory}}
	for _, check := range checks {
		c.statement.plan.NumColumns = max(c.statement.plan.NumColumns, check.NumColumns)
	}
	x := newRun(c.statement, env)
	for _, check := range checks {
		// A statement that adds the constraint may have changed the columns since it was bound.
		layout := make([]*ir.Column, len(table.Columns))
		for _, column := range check.Row {
			if i := table.ColumnNamed(column.Name); i >= 0 {
				layout[i] = column
			}
		}
		c.conds = append(c.conds, x.compile(check.Cond, layout))
	}
	return c
}

// restart forgets the values, such as now(), that hold for one statement.
func (c *Checker) restart() {
	if c != nil {
		c.statement.serial++
	}
}

// Check returns a *storage.RowError for the first of n rows that makes a condition false.
// columns has a slice for each column of the table; one that is nil stands for NULLs.
func (c *Checker) Check(columns [][]types.Value, n int) error {
	if c == nil {
		return nil
	}
	for len(c.nulls) < n {
		c.nulls = append(c.nulls, types.Null)
	}
	c.batch.Cols, c.batch.Len = append(c.batch.Cols[:0], columns...), n
	defer clear(c.batch.Cols)
	for i, column := range columns {
		if column == nil {
			c.batch.Cols[i] = c.nulls
		}
	}
	for row := range n {
		for i, cond := range c.conds {
			passes, err := cond(&c.batch, row)
			if err != nil {
				return err
			}
			if !passes.IsNull() && !passes.Bool() {
				return &storage.RowError{Row: row, Err: storage.ErrCheck(c.table, c.checks[i].Name, c.rowAt(row))}
			}
		}
	}
	return nil
}

func (c *Checker) rowAt(row int) (values []types.Value) {
	for _, column := range c.batch.Cols {
		values = append(values, column[row])
	}
	return values
}

// checkRow is Check for one row.
func (c *Checker) checkRow(row []types.Value) error {
	columns := make([][]types.Value, len(row))
	for i := range row {
		columns[i] = row[i : i+1]
	}
	return c.Check(columns, 1)
}

// appendCheck adds a constraint to a table that is not yet in the catalog, without looking at any row.
func (d definer) appendCheck(table *catalog.Relation, a *ir.AddCheck) error {
	check := catalog.Check{OID: d.txn.NewOID(), Name: a.Name, SQL: a.SQL, NotValid: a.NotValid}
	for _, name := range a.Reads {
		c, err := table.FindColumn(name)
		if err != nil {
			return err
		}
		check.Columns = append(check.Columns, c.Number)
	}
	if table.HasConstraint(check.Name) {
		return errConstraintExists(table, check.Name)
	}
	for n := 0; check.Name == "" || table.HasConstraint(check.Name); n++ {
		parts := []string{table.Name, "", "check"}
		if len(a.Reads) == 1 {
			parts[1] = a.Reads[0]
		}
		if n > 0 {
			parts[2] += strconv.Itoa(n)
		}
		check.Name = joinName(parts)
	}
	table.Checks = append(table.Checks, check)
	return nil
}

func errConstraintExists(table *catalog.Relation, name string) error {
	return pgerr.New(pgerr.DuplicateObject, `constraint "%s" for relation "%s" already exists`, name, table.Name)
}

// addCheck is appendCheck for a table that may have rows.
func (d definer) addCheck(table *catalog.Relation, a *ir.AddCheck) error {
	if err := d.appendCheck(table, a); err != nil || a.NotValid {
		return err
	}
	check := a.Check
	check.Name = table.Checks[len(table.Checks)-1].Name
	return d.validate(table, check)
}

// validate tests the rows that a table has against one of its constraints, and marks that as valid.
func (d definer) validate(table *catalog.Relation, check ir.Check) error {
	i := table.CheckNamed(check.Name)
	if i < 0 {
		return catalog.ErrNoConstraint(check.Name, table.Name)
	}
	table.Checks[i].NotValid = false
	// The stored table must have the same columns.
	if err := d.txn.Define(table.Clone()); err != nil {
		return err
	}
	t, checker := d.txn.Snapshot().Table(table.OID), NewChecker(table, []ir.Check{check}, d.env)
	columns := make([][]types.Value, len(table.Columns))
	for ids, next := t.Scan(0, make([]storage.RowID, batchSize)); len(ids) > 0; ids, next = t.Scan(next, ids) {
		for _, number := range table.Checks[i].Columns {
			at := table.Position(number)
			columns[at] = slices.Grow(columns[at][:0], len(ids))[:len(ids)]
			t.Fetch(at, ids, columns[at])
		}
		err := checker.Check(columns, len(ids))
		if refused, ok := errors.AsType[*storage.RowError](err); ok {
			refused.Err.Message = fmt.Sprintf(`check constraint "%s" of relation "%s" is violated by some row`, check.Name, table.Name)
			refused.Err.Detail = ""
		}
		if err := cmp.Or(err, d.env.Context.Err()); err != nil {
			return err
		}
	}
	return nil
}
