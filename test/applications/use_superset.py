"""Drives Superset through its REST API, as its pages do, on pgknn's demo tables."""

import collections
import contextlib
import importlib.metadata
import os
import pathlib
import secrets
import warnings

import psycopg2

HOME = pathlib.Path(os.environ["SUPERSET_HOME"])
URI = "postgresql://{PGUSER}:{PGPASSWORD}@{PGHOST}:{PGPORT}/{PGDATABASE}".format(**os.environ)
PLACE = "ST_Point(6.13, 49.61)"  # Luxembourg, so that the nearest cities are in several countries
NEAREST = f"SELECT name, country, population, distance FROM KNN('cities', {PLACE}, 500)"


def start():
    """Makes an empty Superset, and returns a function that calls its API as the administrator."""
    config = HOME / "superset_config.py"
    config.write_text(f"SECRET_KEY = {secrets.token_hex()!r}\nWTF_CSRF_ENABLED = RATELIMIT_ENABLED = False\nLOG_LEVEL = 'ERROR'\n")
    os.environ["SUPERSET_CONFIG_PATH"] = str(config)

    from flask_migrate import upgrade
    from superset import appbuilder, security_manager
    from superset.app import create_app

    app, password = create_app(), secrets.token_hex()
    with app.app_context():
        with open(HOME / "migrations.log", "w") as log, contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
            upgrade()
        appbuilder.add_permissions(update_perms=True)
        security_manager.sync_role_definitions()
        assert security_manager.add_user("admin", "admin", "admin", "admin@localhost", security_manager.find_role("Admin"), password)
    client = app.test_client()

    def call(path, body=None):
        response = client.open("/api/v1/" + path, method="GET" if body is None else "POST", json=body)
        assert response.status_code < 300, f"{path}: {response.status}: {response.text}"
        return response.json

    token = call("security/login", {"username": "admin", "password": password, "provider": "db"})["access_token"]
    client.environ_base["HTTP_AUTHORIZATION"] = "Bearer " + token
    return call


def chart(call, dataset, **query):
    body = {"datasource": {"id": dataset, "type": "table"}, "queries": [query]}
    return call("chart/data", body)["result"][0]["data"]


def nearest_by_sorting():
    """The countries of the same cities, by a sort that uses no tree."""
    with psycopg2.connect("") as conn, conn.cursor() as cursor:
        cursor.execute(f"SELECT geom <-> {PLACE}::geography, id, country FROM cities")
        return [country for _, _, country in sorted(cursor)[:500]]


def main():
    warnings.filterwarnings("ignore", "Did not recognize type 'geography'|Dialect sqlite")
    call = start()
    call("database/test_connection/", {"database_name": "pgknn", "sqlalchemy_uri": URI})
    database = call("database/", {"database_name": "pgknn", "sqlalchemy_uri": URI, "expose_in_sqllab": True})["id"]
    assert "public" in call(f"database/{database}/schemas/")["result"]
    tables = call(f"database/{database}/tables/?q=(schema_name:public)")["result"]
    assert {"airports", "cities"} <= {table["value"] for table in tables}
    metadata = call(f"database/{database}/table_metadata/?name=cities&schema=public")
    assert [c["name"] for c in metadata["columns"]] == ["id", "name", "country", "population", "lon", "lat", "geom"], metadata

    lab = call("sqllab/execute/", {"database_id": database, "schema": "public", "sql": NEAREST, "queryLimit": 1})
    assert lab["data"][0]["name"] == "Luxembourg", lab

    airports = call("dataset/", {"database": database, "schema": "public", "table_name": "airports"})["id"]
    assert chart(call, airports, metrics=["count"]) == [{"count": 3376}]

    nearest = call("dataset/", {"database": database, "schema": "public", "table_name": "nearest", "sql": NEAREST})["id"]
    farthest = {"expressionType": "SIMPLE", "aggregate": "MAX", "column": {"column_name": "distance"}, "label": "farthest"}
    rows = chart(call, nearest, columns=["country"], metrics=["count", farthest], orderby=[["count", False]], row_limit=10)
    assert {row["country"]: row["count"] for row in rows} == collections.Counter(nearest_by_sorting()), rows
    print("Superset", importlib.metadata.version("apache-superset"), "passed:", rows)


main()
