package mirror

import (
	"fmt"
	"slices"
	"testing"
)

// missing returns the names of a table's columns that no statement may read.
func missing(t Table) (names []string) {
	for i, c := range t.Columns {
		if c.Missing != "" {
			names = append(names, t.Local.Columns[i].Name)
		}
	}
	return names
}

func TestGeneratedColumnsAreTheStoredValues(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE EXTENSION citext;
			CREATE FUNCTION place(x float8) RETURNS geometry IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN ST_Point(x,
			0); END';
			CREATE TABLE made (code citext, n int, x float8, note text,
			geom geometry GENERATED ALWAYS AS (place(x)) STORED,
				PRIMARY KEY (code, n));
			INSERT INTO made VALUES ('a', 1, 1), ('b', 1, 2)`)
		b.start("made")
		b.exec("CREATE OR REPLACE FUNCTION place(x float8) RETURNS geometry IMMUTABLE LANGUAGE plpgsql " +
			"AS 'BEGIN RETURN ST_Point(x, 9); END'")
		b.follows("UPDATE made SET note = 'keeps its place' WHERE code = 'a'")
		b.follows("UPDATE made SET x = x WHERE code = 'b'")
		b.follows("INSERT INTO made SELECT 'c', i, i FROM generate_series(1, 2500) i; " +
			"UPDATE made SET code = 'C' WHERE n = 7")
		b.follows("UPDATE made SET x = 5 WHERE n = 8; DELETE FROM made WHERE n BETWEEN 8 AND 2400")
		for i := range 30 {
			b.exec(fmt.Sprintf("UPDATE made SET x = %d WHERE code = 'a'", i))
		}
		b.follows("SELECT 'one row has changed many times'")
	})
}

func TestGeneratedColumnsWithNoKey(t *testing.T) {
	eachVersion(t, func(b *fixture) {
		b.exec(`CREATE TABLE made (x int, twice int GENERATED ALWAYS AS (2 * x) STORED);
			ALTER TABLE made REPLICA IDENTITY FULL; INSERT INTO made VALUES (1), (1), (2)`)
		b.start("made")
		b.exec("UPDATE made SET x = 3 WHERE x = 2; DELETE FROM made WHERE x = 1")
		b.sees("made", 1, "an update and a deletion")
		if b.server.Major >= 18 {
			b.compare("an update and a deletion")
		}
		if lacks := missing(b.table("made")); (len(lacks) > 0) != (b.server.Major < 18) {
			b.Errorf("the copy lacks %q", lacks)
		}
	})
}

func TestAPartitionsOwnExpression(t *testing.T) {
	b := newFixture(t, 18)
	b.exec(`CREATE TABLE split (id int PRIMARY KEY, made int GENERATED ALWAYS AS (id) STORED) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF split (made GENERATED ALWAYS AS (-id) STORED) FOR VALUES FROM (0) TO (10);
		CREATE TABLE high PARTITION OF split DEFAULT;
		CREATE PUBLICATION given FOR TABLE split`)
	for i, publication := range []string{"", "given"} {
		b.startAs("postgres", Config{Tables: []string{"split"}, Publication: publication})
		b.follows(fmt.Sprintf("INSERT INTO split VALUES (1 + %d), (11 + %[1]d)", i))
		b.exec(fmt.Sprintf("ALTER TABLE high ALTER made SET EXPRESSION AS (id + 100 + %d)", i))
		b.compare("SET EXPRESSION")
	}
}

func TestAValueThatCannotBeHeldCostsOnlyItsColumn(t *testing.T) {
	b := newFixture(t, 18)
	b.exec("CREATE TABLE kept (id int PRIMARY KEY, span interval, price money); INSERT INTO kept VALUES (1, '1 day')")
	b.start("kept")
	before, _ := b.at("kept")
	b.exec("INSERT INTO kept VALUES (2, 'infinity')")
	b.sees("kept", 2, "an infinite interval")
	after, _ := b.at("kept")
	if got := missing(before.View.Tables[0]); !slices.Equal(got, []string{"price"}) {
		t.Errorf("at first the copy lacks %q", got)
	}
	if got := missing(after.View.Tables[0]); !slices.Equal(got, []string{"span", "price"}) ||
		b.table("kept").Loads != 1 {
		t.Errorf("the copy lacks %q, after %d loads", got, b.table("kept").Loads)
	}
	if before.Snapshot.Catalog() == after.Snapshot.Catalog() {
		t.Error("the catalog is the same, so a binding that reads the column would go on being used")
	}
	b.start("kept")
	if got := missing(b.table("kept")); !slices.Equal(got, []string{"span", "price"}) {
		t.Errorf("a new copy lacks %q", got)
	}
}

func TestKeyWithoutOverlaps(t *testing.T) {
	b := newFixture(t, 18)
	b.exec(`CREATE EXTENSION btree_gist;
		CREATE TABLE rents (id int, during daterange, price int, PRIMARY KEY (id, during WITHOUT OVERLAPS));
		INSERT INTO rents VALUES (1, '[2024-01-01,2024-02-01)', 1)`)
	b.start("rents")
	b.follows("INSERT INTO rents VALUES (1, '[2024-02-01,2024-03-01)', 2), (2, '[2024-01-01,)', 3)")
	b.follows("UPDATE rents SET during = '[2023-01-01,2024-02-01)' WHERE price = 1; " +
		"UPDATE rents SET price = 4 WHERE price = 2")
	b.follows("DELETE FROM rents WHERE price = 1")
}
