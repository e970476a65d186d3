"""Opens pgknn's tables and a CNN query as layers of a headless QGIS, draws them and edits one."""

import os

from qgis.core import (
    Qgis, QgsApplication, QgsDataSourceUri, QgsFeature, QgsFeatureRequest, QgsGeometry, QgsMapRendererSequentialJob,
    QgsMapSettings, QgsProviderRegistry, QgsRectangle, QgsVectorLayer, QgsWkbTypes, edit,
)
from qgis.PyQt.QtCore import QSize

ROUTE = "LINESTRING(2.35 48.85, 4.35 50.85, 13.4 52.5)"  # Paris, Brussels, Berlin
LEGS = f"(SELECT leg, name, path FROM CNN('cities', '{ROUTE}'))"


def source(schema="", table="", column="", key=""):
    uri = QgsDataSourceUri()
    uri.setConnection(*(os.environ[name] for name in ("PGHOST", "PGPORT", "PGDATABASE", "PGUSER", "PGPASSWORD")))
    uri.setDataSource(schema, table, column, "", key)
    return uri.uri(False)


def open_layer(*where):
    layer = QgsVectorLayer(source(*where), where[1], "postgres")
    assert layer.isValid(), where
    return layer


def colours_drawn(layer):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(QgsRectangle(2, 48, 14, 53))
    settings.setOutputSize(QSize(120, 50))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return len({image.pixel(x, y) for x in range(image.width()) for y in range(image.height())})


def check_table(connection):
    assert "public" in connection.schemas()
    assert {"airports", "cities"} <= {table.tableName() for table in connection.tables("public")}
    cities = open_layer("public", "cities", "geom")
    assert (cities.wkbType(), cities.crs().authid()) == (QgsWkbTypes.Point, "EPSG:4326")
    assert cities.fields().names() == ["id", "name", "country", "population", "lon", "lat"]
    assert cities.featureCount() == connection.executeSql("SELECT count(*) FROM cities")[0][0]
    assert cities.extent().contains(QgsRectangle(-170, -50, 170, 70))
    assert "Paris" in [f["name"] for f in cities.getFeatures(QgsFeatureRequest(QgsRectangle(2.3, 48.8, 2.4, 48.9)))]
    assert "FR" in cities.uniqueValues(cities.fields().indexOf("country"))
    assert colours_drawn(cities) > 1
    estimated = QgsVectorLayer("estimatedmetadata=true " + source("public", "airports", "geom"), "airports", "postgres")
    assert estimated.featureCount() == 3376 and estimated.extent().contains(QgsRectangle(-120, 30, -80, 45))


def check_query(connection):
    legs = open_layer("", LEGS, "path", "leg")
    assert (QgsWkbTypes.flatType(legs.wkbType()), legs.crs().authid()) == (QgsWkbTypes.LineString, "EPSG:4326")
    features = sorted(legs.getFeatures(), key=lambda f: f["leg"])
    assert [[f["name"]] for f in features] == connection.executeSql(f"SELECT name FROM {LEGS} l ORDER BY leg")
    assert features[0]["name"] == "Paris" and features[0].geometry().asWkt(2).startswith("LineString (2.35 48.85")
    # Only the first leg comes to Paris, and selecting by a rectangle tests the shapes themselves.
    at_start = QgsFeatureRequest(QgsRectangle(2.349, 48.849, 2.351, 48.851)).setFlags(QgsFeatureRequest.ExactIntersect)
    assert [f["leg"] for f in legs.getFeatures(at_start)] == [1]
    assert colours_drawn(legs) > 1
    return len(features)


def check_editing(connection):
    for table, key in (("keyed", "id serial PRIMARY KEY,"), ("keyless", "")):
        connection.executeSql(f"CREATE TABLE {table} ({key} name text, geom geometry(Point, 4326))")
        connection.executeSql(f"INSERT INTO {table} (name, geom) VALUES ('old', ST_Point(0, 0)), ('gone', ST_Point(1, 1))")
        layer = open_layer("public", table, "geom")
        assert layer.featureCount() == 2 and len(list(layer.getFeatures())) == 2
    layer = open_layer("public", "keyed", "geom")
    with edit(layer):
        added = QgsFeature(layer.fields())
        added["name"] = "new"
        added.setGeometry(QgsGeometry.fromWkt("POINT(5 6)"))
        assert layer.addFeature(added) and layer.deleteFeature(2)
        assert layer.changeGeometry(1, QgsGeometry.fromWkt("POINT(3 4)")) and layer.changeAttributeValue(1, 1, "moved")
    rows = connection.executeSql("SELECT name, ST_AsText(geom) FROM keyed ORDER BY id")
    assert rows == [["moved", "POINT(3 4)"], ["new", "POINT(5 6)"]], rows


def main():
    complaints = []
    app = QgsApplication([], False)
    app.initQgis()
    app.messageLog().messageReceived.connect(lambda text, _, level: level in (Qgis.Warning, Qgis.Critical) and complaints.append(text))
    connection = QgsProviderRegistry.instance().providerMetadata("postgres").createConnection(source(), {})
    check_table(connection)
    legs = check_query(connection)
    check_editing(connection)
    # QGIS says these of PostGIS too.
    assert all("Primary key is ctid" in text or "no transaction in progress" in text for text in complaints), complaints
    print("QGIS", Qgis.version(), f"passed: {legs} legs", flush=True)


main()
