package storage

import (
	"encoding/json"
	"fmt"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// The stored forms of definitions. They are apart from the catalog's types so
// that a change to those cannot change the format unnoticed.
type (
	storedRelation struct {
		OID        uint32         `json:"oid"`
		Schema     string         `json:"schema"`
		Name       string         `json:"name"`
		Kind       string         `json:"kind"`
		Columns    []storedColumn `json:"columns,omitempty"`
		LastColumn int16          `json:"last_column,omitempty"`
		Indexes    []storedIndex  `json:"indexes,omitempty"`
		Checks     []storedCheck  `json:"checks,omitempty"`
		Query      string         `json:"query,omitempty"`
		Uses       []storedUse    `json:"uses,omitempty"`
		Counter    *storedCounter `json:"counter,omitempty"`
		Comment    string         `json:"comment,omitempty"`
		Source     storedSource   `json:"source,omitzero"`
	}
	storedSource struct {
		File  string `json:"file"`
		Table string `json:"table"`
	}
	storedColumn struct {
		Number   int16  `json:"number"`
		Name     string `json:"name"`
		Type     string `json:"type"`
		Mod      int32  `json:"modifier"`
		NotNull  bool   `json:"not_null,omitempty"`
		Default  string `json:"default,omitempty"`
		Sequence uint32 `json:"sequence,omitempty"`
		Identity byte   `json:"identity,omitempty"`
		Comment  string `json:"comment,omitempty"`
		CollateC bool   `json:"collate_c,omitempty"`
	}
	storedIndex struct {
		OID        uint32         `json:"oid"`
		Name       string         `json:"name"`
		Method     catalog.Method `json:"method"`
		Columns    []int16        `json:"columns"`
		Unique     bool           `json:"unique,omitempty"`
		Primary    bool           `json:"primary,omitempty"`
		Constraint bool           `json:"constraint,omitempty"`
		Fanout     int            `json:"fanout,omitempty"`
		MinFill    int            `json:"min_fill,omitempty"`
		Build      string         `json:"build,omitempty"`
		Geography  bool           `json:"geography,omitempty"`
	}
	storedCheck struct {
		OID      uint32  `json:"oid"`
		Name     string  `json:"name"`
		SQL      string  `json:"condition"`
		Columns  []int16 `json:"columns"`
		NotValid bool    `json:"not_valid,omitempty"`
	}
	storedUse struct {
		Schema  string             `json:"schema,omitempty"`
		Name    string             `json:"name"`
		OID     uint32             `json:"oid"`
		Columns []storedViewColumn `json:"columns"`
	}
	storedViewColumn struct {
		Number int16  `json:"number"`
		Name   string `json:"name"`
		Read   bool   `json:"read,omitempty"`
	}
	storedCounter struct {
		Type      string `json:"type"`
		Start     int64  `json:"start"`
		Increment int64  `json:"increment"`
		Min       int64  `json:"min"`
		Max       int64  `json:"max"`
		Cycle     bool   `json:"cycle,omitempty"`
		Table     uint32 `json:"table,omitempty"`
		Column    int16  `json:"column,omitempty"`
	}
)

func convert[From, To any](from []From, f func(From) To) []To {
	var to []To
	for _, x := range from {
		to = append(to, f(x))
	}
	return to
}

func encodeRelation(r *catalog.Relation) []byte {
	s := storedRelation{OID: r.OID, Schema: r.Schema, Name: r.Name, Kind: string(r.Kind), LastColumn: r.LastColumn, Comment: r.Comment}
	s.Source = storedSource(r.Source)
	s.Columns = convert(r.Columns, func(c catalog.Column) storedColumn {
		return storedColumn{
			c.Number, c.Name, c.Type.Name, c.Mod, c.NotNull, c.Default, c.Sequence, c.Identity, c.Comment, c.CollateC,
		}
	})
	s.Indexes = convert(r.Indexes, func(x catalog.Index) storedIndex { return storedIndex(x) })
	s.Checks = convert(r.Checks, func(c catalog.Check) storedCheck { return storedCheck(c) })
	if r.Query != nil {
		s.Query = r.Query.SQL
		s.Uses = convert(r.Query.Uses, func(u catalog.ViewUse) storedUse {
			return storedUse{u.Schema, u.Name, u.OID, convert(u.Columns, func(c catalog.ViewColumn) storedViewColumn { return storedViewColumn(c) })}
		})
	}
	if c := r.Counter; c != nil {
		s.Counter = &storedCounter{c.Type.Name, c.Start, c.Increment, c.Min, c.Max, c.Cycle, c.Table, c.Column}
	}
	return marshal(s)
}

func decodeRelation(data []byte) (_ *catalog.Relation, err error) {
	var s storedRelation
	if err := json.Unmarshal(data, &s); err != nil || len(s.Kind) != 1 {
		return nil, errMalformed
	}
	typeNamed := func(name string) *types.Type {
		t := types.ByName(name)
		if t == nil {
			err = fmt.Errorf(`relation "%s" has the unknown type "%s"`, s.Name, name)
		}
		return t
	}
	r := &catalog.Relation{OID: s.OID, Schema: s.Schema, Name: s.Name, Kind: catalog.Kind(s.Kind[0]), LastColumn: s.LastColumn, Comment: s.Comment}
	r.Source = catalog.Source(s.Source)
	r.Columns = convert(s.Columns, func(c storedColumn) catalog.Column {
		return catalog.Column{Number: c.Number, Name: c.Name, Type: typeNamed(c.Type), Mod: c.Mod,
			NotNull: c.NotNull, Default: c.Default, Sequence: c.Sequence, Identity: c.Identity, Comment: c.Comment,
			CollateC: c.CollateC}
	})
	r.Indexes = convert(s.Indexes, func(x storedIndex) catalog.Index { return catalog.Index(x) })
	r.Checks = convert(s.Checks, func(c storedCheck) catalog.Check { return catalog.Check(c) })
	if r.Kind == catalog.View {
		r.Query = &catalog.ViewQuery{SQL: s.Query, Uses: convert(s.Uses, func(u storedUse) catalog.ViewUse {
			return catalog.ViewUse{Schema: u.Schema, Name: u.Name, OID: u.OID,
				Columns: convert(u.Columns, func(c storedViewColumn) catalog.ViewColumn { return catalog.ViewColumn(c) })}
		})}
	}
	if c := s.Counter; c != nil {
		r.Counter = &catalog.Counter{Type: typeNamed(c.Type), Start: c.Start, Increment: c.Increment,
			Min: c.Min, Max: c.Max, Cycle: c.Cycle, Table: c.Table, Column: c.Column}
	}
	return r, err
}
