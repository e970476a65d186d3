package session

import (
	"maps"
	"slices"
	"strconv"

	"github.com/pgknn/pgknn/internal/catalog"
)

// Settings lists the settings that pgknn knows.
func (s *Session) Settings() (rows []catalog.Setting) {
	for _, key := range slices.Sorted(maps.Keys(definitionOf)) {
		def := definitionOf[key]
		row := catalog.Setting{Name: def.name, Boot: def.initial, Fixed: def.check == nil}
		row.Value, _ = s.Setting(key)
		row.Reset, _ = s.initial.get(key)
		if def.show != nil && def.initial == "" {
			row.Boot, row.Reset = row.Value, row.Value
		}
		if q := def.quantity; q != nil {
			row.Unit = q.baseUnit()
			for _, value := range []*string{&row.Value, &row.Boot, &row.Reset} {
				n, _ := q.parse(*value)
				*value = strconv.FormatInt(n, 10)
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// PreparedStatements lists the prepared statements that have names.
func (s *Session) PreparedStatements() (rows []catalog.PreparedStatement) {
	for _, name := range slices.Sorted(maps.Keys(s.statements)) {
		p := s.statements[name]
		row := catalog.PreparedStatement{Name: name, SQL: p.text, Prepared: p.created, Params: p.paramTypes()}
		if p.command != "" {
			row.SQL, row.FromSQL = p.command, true
		}
		rows = append(rows, row)
	}
	return rows
}

// Cursors lists the cursors, and the portals that have names.
func (s *Session) Cursors() (rows []catalog.Cursor) {
	for _, name := range slices.Sorted(maps.Keys(s.portals)) {
		p := s.portals[name]
		rows = append(rows, catalog.Cursor{
			Name: name, SQL: p.statement.text, Hold: p.hold, Binary: len(p.formats) == 1 && p.formats[0], Scroll: !p.noScroll, Created: p.created,
		})
	}
	return rows
}

// TableSize returns the rows of a table, and about how many bytes their values take.
func (s *Session) TableSize(oid uint32) (rows, bytes int64) {
	t := s.store.Snapshot().Table(oid)
	if t == nil {
		return 0, 0
	}
	return int64(t.Len()), t.Bytes()
}

// SequenceState returns a sequence's last value, and whether that has been given out.
func (s *Session) SequenceState(oid uint32) (last int64, called bool) {
	return s.store.SequenceState(oid)
}
