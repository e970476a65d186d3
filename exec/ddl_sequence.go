package exec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

func (d definer) createSequence(def *ir.CreateSequence) error {
	sequence, err := d.newRelation(def.Name, catalog.Sequence)
	if err != nil || d.skips(def.IfNotExists, sequence.Schema, sequence.Name) {
		return err
	}
	sequence.Counter = def.Counter
	return d.txn.Define(sequence)
}

// ownSequence creates the sequence that def asks for, and makes it fill the column c of a table.
func (d definer) ownSequence(table *catalog.Relation, c *catalog.Column, def ir.ColumnDef) error {
	if cmp.Or(def.SequenceName.Schema, table.Schema) != table.Schema {
		return pgerr.New(pgerr.ObjectNotInPrerequisiteState, "sequence must be in same schema as table it is linked to")
	}
	counter := *def.Counter
	counter.Table, counter.Column = table.OID, c.Number
	name := cmp.Or(def.SequenceName.Name, d.chooseName(table, []string{c.Name}, "seq"))
	sequence := &catalog.Relation{Schema: table.Schema, Name: name, Kind: catalog.Sequence, Counter: &counter}
	if err := d.txn.Define(sequence); err != nil {
		return err
	}
	c.Sequence, c.Identity, c.NotNull = sequence.OID, def.Identity, true
	return nil
}

func (d definer) addIdentity(table *catalog.Relation, a *ir.AddIdentity) error {
	c, err := table.FindColumn(a.Column.Name)
	if err != nil {
		return err
	}
	var fault string
	switch {
	case !c.NotNull:
		fault = "must be declared NOT NULL before identity can be added"
	case c.Identity != 0:
		fault = "is already an identity column"
	case c.Default != "" || c.Sequence != 0:
		fault = "already has a default value"
	default:
		return d.ownSequence(table, c, a.Column)
	}
	return pgerr.New(pgerr.ObjectNotInPrerequisiteState, `column "%s" of relation "%s" %s`, c.Name, table.Name, fault)
}

func (d definer) setCounter(sequence *catalog.Relation, a *ir.SetCounter) error {
	sequence.Counter = a.Counter
	if a.Restart == nil {
		last, _ := d.txn.SequenceState(sequence.OID)
		return a.Counter.Admits("RESTART", last)
	}
	if err := a.Counter.Admits("RESTART", *a.Restart); err != nil {
		return err
	}
	return d.txn.RestartSequenceAt(sequence.Clone(), *a.Restart)
}

// dropDefaults takes a sequence that is being dropped from the columns that it
// fills. Without cascade, their tables must be among the named ones.
func (d definer) dropDefaults(sequence *catalog.Relation, cascade bool, named []uint32) error {
	fills := func(c catalog.Column) bool { return c.Sequence == sequence.OID }
	for _, table := range d.catalog().Relations() {
		if !slices.ContainsFunc(table.Columns, fills) {
			continue
		}
		table = table.Clone()
		for i, c := range table.Columns {
			if !fills(c) {
				continue
			}
			column := fmt.Sprintf("column %s of table %s", c.Name, table.Name)
			switch {
			case slices.Contains(named, table.OID):
			case c.Identity != 0:
				return pgerr.New(pgerr.DependentObjectsStillExist, "cannot drop sequence %s because %s requires it", sequence.Name, column)
			case !cascade:
				return errDependent(describeRelation(sequence), "default value for "+column)
			default:
				d.notice("drop cascades to default value for %s", column)
			}
			table.Columns[i].Sequence = 0
		}
		if err := d.txn.Define(table); err != nil {
			return err
		}
	}
	return nil
}

// dropOwned drops the sequences that a column of table owns. The catalog must have that column no more.
func (d definer) dropOwned(table *catalog.Relation, column int16, cascade bool, named []uint32) error {
	for _, sequence := range d.sequencesOf(table, column) {
		if err := d.dropRelation(sequence, cascade, named); err != nil {
			return err
		}
	}
	return nil
}
