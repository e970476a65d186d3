package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log"
	"math/rand/v2"
	"slices"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pointset"
)

// kinds is the number of values of the column kind, which is independent of place.
const kinds = 1000

// A dataset is a table (id bigint, kind int, geom) of points.
type dataset struct {
	table, title string
	xy           []float64
	geography    bool
	area         geo.Rect // where queries fall, evenly
	peerBytes    int64    // of the table with its default GiST index, once PostGIS has it
}

var (
	unitSquare = geo.Rect{MaxX: 1, MaxY: 1}
	// europe has many of the cities, and some sea.
	europe = geo.Rect{MinX: -10, MinY: 36, MaxX: 30, MaxY: 60}
)

func uniform(table string, n int) *dataset {
	return &dataset{table: table, title: grouped(n) + " uniform points", xy: pointset.Uniform(1, n, 2), area: unitSquare}
}

// clustered returns geographies in 20 clusters. Queries fall anywhere in their box, so most are far from any row.
func clustered(table string, n int) *dataset {
	d := &dataset{table: table, title: grouped(n) + " clustered points, geography", xy: pointset.Clustered(1, n, 2), geography: true}
	d.area = geo.Rect{MinX: 180, MinY: 90, MaxX: -180, MaxY: -90}
	for p := range slices.Chunk(d.xy, 2) {
		p[0], p[1] = pointset.LonLat(p[0], p[1])
		d.area.MinX, d.area.MaxX = min(d.area.MinX, p[0]), max(d.area.MaxX, p[0])
		d.area.MinY, d.area.MaxY = min(d.area.MinY, p[1]), max(d.area.MaxY, p[1])
	}
	return d
}

func (d *dataset) len() int { return len(d.xy) / 2 }

func (d *dataset) probe(r *rand.Rand) (x, y float64) {
	return d.area.MinX + r.Float64()*(d.area.MaxX-d.area.MinX), d.area.MinY + r.Float64()*(d.area.MaxY-d.area.MinY)
}

// point is the SQL for the point (:x, :y).
func (d *dataset) point() string {
	if d.geography {
		return "ST_Point(:x, :y)::geography"
	}
	return "ST_Point(:x, :y)"
}

// copyData returns the rows in COPY's binary format, the fastest for both servers.
func (d *dataset) copyData() []byte {
	be, r := binary.BigEndian, pointset.Rand(2)
	data := append(make([]byte, 0, 48*d.len()), "PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"...)
	var shape []byte
	for i := range d.len() {
		shape = geo.AppendPoint(shape[:0], d.xy[2*i], d.xy[2*i+1], 0)
		data = be.AppendUint64(be.AppendUint32(be.AppendUint16(data, 3), 8), uint64(i+1))
		data = be.AppendUint32(be.AppendUint32(data, 4), r.Uint32N(kinds))
		data = append(be.AppendUint32(data, uint32(len(shape))), shape...)
	}
	return be.AppendUint16(data, 0xffff)
}

// create makes the table with its spatial index in one transaction, which lets
// PostgreSQL skip its log. It ends with a search, so that no work is put off.
func (b *bench) create(db *database, d *dataset, data []byte) error {
	typ := "geometry"
	if d.geography {
		typ = "geography"
	}
	if err := b.exec(db, "BEGIN", fmt.Sprintf("CREATE TABLE %s (id bigint, kind int, geom %s(Point))", d.table, typ)); err != nil {
		return err
	}
	if _, err := db.PgConn().CopyFrom(b.ctx, bytes.NewReader(data), "COPY "+d.table+" FROM STDIN (FORMAT binary)"); err != nil {
		return err
	}
	return b.exec(db, fmt.Sprintf("CREATE INDEX %s_geom ON %[1]s USING gist (geom)", d.table), "COMMIT",
		fmt.Sprintf("SELECT id FROM %s ORDER BY geom <-> 'POINT(0.5 0.5)' LIMIT 1", d.table))
}

// prepare loads a table into both servers, with further indexes, and brings PostGIS's to its best state.
func (b *bench) prepare(d *dataset, indexes ...string) error {
	log.Println("loading", d.title)
	data := d.copyData()
	for _, db := range b.both() {
		if err := b.create(db, d, data); err != nil {
			return err
		}
	}
	err := b.postgis.QueryRow(b.ctx, fmt.Sprintf("SELECT pg_table_size('%s') + pg_relation_size('%[1]s_geom')", d.table)).Scan(&d.peerBytes)
	if err == nil && b.gist != "" {
		err = b.exec(b.postgis, fmt.Sprintf("ALTER INDEX %s_geom SET (%s)", d.table, b.gist))
	}
	if err != nil {
		return err
	}
	// CLUSTER also builds the index anew, with those options.
	if err := b.exec(b.postgis, fmt.Sprintf("CLUSTER %s USING %[1]s_geom", d.table)); err != nil {
		return err
	}
	for _, db := range b.both() {
		if err := b.exec(db, append(indexes, "ANALYZE "+d.table)...); err != nil {
			return err
		}
	}
	return b.exec(b.postgis, "VACUUM FREEZE "+d.table, "CREATE EXTENSION IF NOT EXISTS pg_prewarm", "CHECKPOINT",
		fmt.Sprintf("SELECT pg_prewarm('%s'), pg_prewarm('%[1]s_geom')", d.table))
}

// The tables that workloads share, and only read.
const (
	points       = "points"
	planarCities = "planar_cities"
	cities       = "cities"
	clusters     = "clusters"
)

// each calls visit with shared tables, which are loaded on first use.
func (b *bench) each(visit func(*dataset) error, tables ...string) error {
	for _, table := range tables {
		if b.loaded[table] == nil {
			d, err := b.generate(table)
			if err == nil {
				err = b.prepare(d, fmt.Sprintf("CREATE INDEX %s_kind ON %[1]s (kind)", table))
			}
			if err != nil {
				return err
			}
			b.loaded[table] = d
		}
		if err := visit(b.loaded[table]); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) generate(table string) (_ *dataset, err error) {
	switch table {
	case points:
		return uniform(table, b.n), nil
	case clusters:
		return clustered(table, b.n), nil
	}
	d := &dataset{table: table, title: "cities, planar", area: europe}
	if d.geography = table == cities; d.geography {
		d.title = "cities, geography"
	}
	d.xy, err = pointset.ReadPlaces(pointset.CitiesFile)
	return d, err
}
