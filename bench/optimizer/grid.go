package main

import (
	"fmt"
	"math"
	"strings"
)

// dataset is a table t of points in the unit cube, with tables of probes like them.
type dataset struct {
	name      string
	rows, dim int
	// point is the SQL for a place, whose first coordinate is the uniform number x.
	point string
}

var probeCounts = []int{1, 100, 10_000}

// kinds is the number of groups, for a join within a group.
const kinds = 100

// script makes the tables. In t, luck and keyed are uniform like x but unrelated
// to the place, and keyed has a B-tree. A name starts with a Z for each leading zero of luck.
func (d *dataset) script() string {
	rows := func(n int) string {
		return fmt.Sprintf(`SELECT id, x, luck, luck AS keyed, floor(random() * %d)::int AS kind, %s AS place,
				repeat('Z', floor(-log(luck))::int) || 'a' || id AS name
			FROM (SELECT id, random() AS x, random() AS luck FROM generate_series(1, %d) id) s`, kinds, d.point, n)
	}
	script := "SELECT setseed(0.5); DROP TABLE IF EXISTS t; CREATE TABLE t AS " + rows(d.rows) + "; CREATE INDEX ON t (keyed);"
	for _, n := range probeCounts[1:] {
		script += fmt.Sprintf("DROP TABLE IF EXISTS probes%d; CREATE TABLE probes%[1]d AS %s;", n, rows(n))
	}
	return script
}

func planar(rows int) *dataset {
	return &dataset{"plane", rows, 2, "ST_Point(x, random())"}
}

// skewed has half of its rows in the first sixteenth of each axis.
func skewed(rows int) *dataset {
	return &dataset{"skewed", rows, 2, "ST_Point(x ^ 4, random() ^ 4)"}
}

func uniform(rows, dim int) *dataset {
	return &dataset{"uniform", rows, dim, "ARRAY[x" + strings.Repeat(", random()", dim-1) + "]"}
}

func line(rows, dim int) *dataset {
	point := "ARRAY[x"
	for axis := 1; axis < dim; axis++ {
		point += fmt.Sprintf(", x * %g", float64(axis)/float64(dim))
	}
	return &dataset{"line", rows, dim, point + "]"}
}

// cell is one workload.
type cell struct {
	data      *dataset
	k, probes int
	// column is the one that is filtered on, if any, and share the part of the rows that pass.
	column string
	share  float64
}

func (c cell) String() string {
	return fmt.Sprintf("%s dim=%d n=%d k=%d probes=%d %s=%g", c.data.name, c.data.dim, c.data.rows, c.k, c.probes, c.column, c.share)
}

// query returns the cell's SQL. With one probe, that is $1.
func (c cell) query() string {
	filter := ""
	switch c.column {
	case "all":
	case "kind":
		filter = "WHERE b.kind = a.kind"
	case "name":
		filter = fmt.Sprintf("WHERE b.name LIKE '%s%%'", strings.Repeat("Z", int(math.Round(-math.Log10(c.share)))))
	default:
		filter = fmt.Sprintf("WHERE b.%s < %g", c.column, c.share)
	}
	search := func(target string) string {
		return fmt.Sprintf("(SELECT distance FROM KNN('t', %s, geom_column => 'place') b %s ORDER BY distance LIMIT %d) s", target, filter, c.k)
	}
	if c.probes == 1 {
		return "SELECT coalesce(sum(distance), 0) FROM " + search("$1")
	}
	return fmt.Sprintf("SELECT coalesce(sum(distance), 0) FROM probes%d a, LATERAL %s", c.probes, search("a.place"))
}

func grid() (cells []cell) {
	add := func(d *dataset, probeCounts []int, columns []string, shares []float64) {
		for _, k := range []int{1, 10, 100} {
			for _, probes := range probeCounts {
				cells = append(cells, cell{d, k, probes, "all", 1})
				if probes > 1 {
					cells = append(cells, cell{d, k, probes, "kind", 1.0 / kinds})
				}
				for _, column := range columns {
					for _, share := range shares {
						if share*float64(d.rows) >= 1 {
							cells = append(cells, cell{d, k, probes, column, share})
						}
					}
				}
			}
		}
	}
	for _, rows := range []int{100, 10_000, 1_000_000} {
		add(planar(rows), probeCounts, []string{"luck", "keyed", "x"}, []float64{0.1, 0.01, 0.001, 0.0001, 0.00001})
	}
	add(skewed(100_000), probeCounts, []string{"name"}, []float64{0.1, 0.01, 0.001})
	for _, rows := range []int{1_000, 100_000} {
		for _, dim := range []int{2, 4, 8, 12, 20, 64} {
			add(uniform(rows, dim), probeCounts[:2], []string{"luck"}, []float64{0.1, 0.001})
		}
		add(line(rows, 20), probeCounts[:2], []string{"luck"}, []float64{0.1, 0.001})
	}
	return cells
}
