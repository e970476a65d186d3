"""Writes the Parquet files of this directory. It needs pyarrow."""
import json
import math

import pyarrow as pa
import pyarrow.parquet as pq


def native(name, encoding, axes, depth, rows):
    column_type = pa.struct([pa.field(axis, pa.float64(), nullable=False) for axis in axes])
    for _ in range(depth):
        column_type = pa.list_(column_type)
    column = {"encoding": encoding, "geometry_types": [], "edges": "spherical"}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table({"geometry": pa.array(rows + [None], column_type)}, metadata={"geo": json.dumps(geo)})
    pq.write_table(table, name + ".parquet", write_statistics=False)


ring = [(0, 0), (4, 0), (4, 4), (0, 0)]
hole = [(2, 1), (3, 1), (3, 2), (2, 1)]
native("point-m", "point", "xym", 0, [(1, 2, 4), (math.nan,) * 3])
native("point-zm", "point", "xyzm", 0, [(1, 2, 3, 4)])
native("linestring", "linestring", "xyz", 1, [[(1, 2, 3), (4, 5, 6)], []])
native("polygon", "polygon", "xy", 2, [[ring, hole], []])
native("multipoint", "multipoint", "xy", 1, [[(1, 2), (3, 4)]])
native("multilinestring", "multilinestring", "xy", 2, [[ring, hole]])
native("multipolygon", "multipolygon", "xy", 3, [[[ring, hole], [hole]]])

one = pa.table({"lon": [1.0], "lat": [2.0]})
pq.write_table(one.slice(0, 0), "no-rows.parquet")
with pq.ParquetWriter("empty-group.parquet", one.schema) as writer:
    for table in (one, one.slice(0, 0), one):
        writer.write_table(table)
