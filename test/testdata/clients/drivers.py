"""Runs the Python driver named by the argument on stops.sql, and prints what it sees."""

import asyncio
import decimal
import os
import sys
import warnings

KNN = "SELECT name, distance FROM KNN('stops', ST_Point({}, {}), {}, metric => 'plane')"
CNN = "SELECT name, to_along FROM CNN('stops', {}, {}, metric => 'plane')"
KNN_ARGS, CNN_ARGS = (3, 1.0, 2), ("LINESTRING(0 0, 10 0)", 1)
TABLES = """SELECT table_name FROM information_schema.tables
    WHERE table_schema = {} AND table_type = 'BASE TABLE' ORDER BY 1"""
COLUMNS = "SELECT column_name FROM information_schema.columns WHERE table_name = {} ORDER BY ordinal_position"
# Enough runs for each driver to switch to a prepared statement.
RUNS = 8


def names(label, rows):
    print(label + ":", *(row[0] for row in rows))


def measures(label, runs):
    lines = {" ".join(f"{name}={value:g}" for name, value in rows) for rows in runs}
    print(label + ":", *lines)


def fill(sql, mark):
    return sql.replace("{}", mark)


def fetch(cursor, sql, args):
    cursor.execute(sql, args)
    return cursor.fetchall()


def searches(cursor, mark):
    measures("knn", [fetch(cursor, fill(KNN, mark), KNN_ARGS) for _ in range(RUNS)])
    measures("cnn", [fetch(cursor, fill(CNN, mark), CNN_ARGS) for _ in range(RUNS)])


def psycopg_family(conn, cursor):
    names("tables", fetch(cursor, fill(TABLES, "%s"), ["public"]))
    names("columns", fetch(cursor, fill(COLUMNS, "%s"), ["stops"]))
    searches(cursor, "%s")
    with conn.cursor("stream") as stream:
        stream.execute("SELECT name FROM KNN('stops', ST_Point(%s, %s))", (3, 1))
        assert stream.fetchmany(3) == [("b",), ("a",), ("c",)]


def run_psycopg2():
    import psycopg2

    with psycopg2.connect("") as conn:
        psycopg_family(conn, conn.cursor())


def run_psycopg():
    import psycopg
    from psycopg.types import TypeInfo

    with psycopg.connect() as conn:
        psycopg_family(conn, conn.cursor(binary=True))
        assert TypeInfo.fetch(conn, "geometry").array_oid
        with conn.pipeline():
            cursors = [conn.execute(fill(KNN, "%s"), (x, 1, 1)) for x in (0, 4, 10)]
        assert [c.fetchone()[0] for c in cursors] == ["a", "b", "c"]


def run_asyncpg():
    import asyncpg

    async def main():
        async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
            names("tables", await pool.fetch(TABLES.format("$1"), "public"))
            names("columns", await pool.fetch(COLUMNS.format("$1"), "stops"))
            measures("knn", [await pool.fetch(KNN.format("$1", "$2", "$3"), *KNN_ARGS) for _ in range(RUNS)])
            measures("cnn", [await pool.fetch(CNN.format("$1", "$2"), *CNN_ARGS) for _ in range(RUNS)])
            # It looks up the types that it does not know: here geometry and two arrays.
            row = await pool.fetchrow("SELECT geom, ARRAY[geom], ARRAY[fare] FROM stops WHERE id = ANY($1)", [1])
            assert row[1] == [row[0]] and row[2] == [decimal.Decimal("1.50")], row

    asyncio.run(main())


def run_sqlalchemy():
    import sqlalchemy as sa

    warnings.filterwarnings("ignore", "Did not recognize type 'geometry'")
    engine = sa.create_engine("postgresql://")
    inspector = sa.inspect(engine)
    print("tables:", *sorted(inspector.get_table_names()))
    metadata = sa.MetaData()
    metadata.reflect(engine, views=True)
    stops = metadata.tables["stops"]
    print("columns:", *stops.c.keys())
    assert [str(c.type) for c in stops.c][:3] == ["INTEGER", "VARCHAR(20)", "NUMERIC(5, 2)"]
    assert stops.primary_key.columns.keys() == ["id"] and stops.c.id.autoincrement is True
    assert (stops.comment, stops.c.fare.comment) == ("Where buses stop", "In euros")
    assert [x.name for x in stops.indexes] == ["stops_geom"]
    assert inspector.get_unique_constraints("stops")[0]["column_names"] == ["name"]
    assert "fare < 2" in inspector.get_view_definition("cheap").replace("(2)::numeric", "2")
    with engine.connect() as conn:
        measures("knn", [conn.execute(sa.text(KNN.format(":x", ":y", ":k")), dict(zip("xyk", KNN_ARGS)))])
        measures("cnn", [conn.execute(sa.text(CNN.format(":r", ":k")), dict(zip("rk", CNN_ARGS)))])


def run_pyodbc():
    import pyodbc

    source = "Driver=PostgreSQL Unicode;Server={PGHOST};Port={PGPORT};Database={PGDATABASE};Uid={PGUSER};Pwd={PGPASSWORD}"
    source = source.format(**os.environ)
    cursor = pyodbc.connect(source).cursor()
    print("tables:", *(row.table_name for row in cursor.tables(schema="public", tableType="TABLE")))
    print("columns:", *(row.column_name for row in cursor.columns("stops")))
    assert [row.column_name for row in cursor.primaryKeys("stops")] == ["id"]
    assert {row.index_name for row in cursor.statistics("stops")} == {"stops_pkey", "stops_name_key", "stops_geom"}
    assert cursor.foreignKeys("stops").fetchall() == []
    searches(cursor, "?")
    # Tableau and Excel read through cursors.
    cursor = pyodbc.connect(source + ";UseDeclareFetch=1;Fetch=2", autocommit=True).cursor()
    assert [row.name for row in cursor.execute("SELECT name FROM KNN('stops', ST_Point(?, ?))", 3, 1)] == list("bacd")


if __name__ == "__main__":
    globals()["run_" + sys.argv[1]]()
