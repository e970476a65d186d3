-- Prints systems.txt. Run it with psql -XAtq on PostGIS 3.4 or later.
\echo '# Coordinate systems, from the EPSG Geodetic Parameter Dataset (IOGP) and Esri, as PostGIS 3.6 and PROJ 9.8 list them.'
\echo '# systems.sql prints this file. Each line is one of:'
\echo '#   geographic DEGREES_PER_UNIT MAJOR_RADIUS MINOR_RADIUS CODES...'
\echo '#   planar METRES_PER_UNIT CODES...'
WITH listed AS (
    SELECT srid, srtext::text, proj4text::text FROM spatial_ref_sys
), newer AS MATERIALIZED (
    -- spatial_ref_sys stops at about 9000, and postgis_srs_codes leaves out deprecated codes.
    SELECT code::int FROM postgis_srs_codes('EPSG') code
    UNION SELECT generate_series(9000, 11999)
    EXCEPT SELECT srid FROM listed
), known AS (
    SELECT * FROM listed
    UNION ALL
    SELECT code, s.srtext, s.proj4text FROM newer, postgis_srs('EPSG', code::text) s
), parsed AS (
    SELECT srid, proj4text,
           proj4text ~ '\+proj=longlat' AS geographic,
           substring(srtext FROM '(?:SPHEROID|ELLIPSOID)\["[^"]*",([\d.]+)')::float8 AS a,
           substring(srtext FROM '(?:SPHEROID|ELLIPSOID)\["[^"]*",[\d.]+,([\d.]+)')::float8 AS inverse_flattening,
           CASE WHEN srtext ~ 'UNIT\["grad"' THEN 0.9 ELSE 1 END AS degrees,
           coalesce(substring(proj4text FROM '\+to_meter=(\S+)')::float8,
                    CASE substring(proj4text FROM '\+units=(\S+)')
                        WHEN 'm' THEN 1 WHEN 'ft' THEN 0.3048 WHEN 'us-ft' THEN 1200 / 3937::float8
                        WHEN 'link' THEN 0.201168 WHEN 'ind-yd' THEN 0.91439523 END) AS metres
    FROM known
), shaped AS (
    -- A definition with no WKT 1 form borrows the spheroid of one that has the same PROJ string.
    SELECT srid, geographic, degrees, metres,
           coalesce(a, first_value(a) OVER alike) AS a,
           coalesce(inverse_flattening, first_value(inverse_flattening) OVER alike) AS inverse_flattening
    FROM parsed
    WINDOW alike AS (PARTITION BY substring(proj4text FROM '\+(?:ellps|datum)=\S+') ORDER BY a IS NULL, srid)
), described AS (
    -- Some spheroids are defined by their minor radius, which then has few digits.
    SELECT srid, CASE WHEN geographic
               THEN concat_ws(' ', 'geographic', degrees, a, CASE WHEN abs(b - short) < 2e-8 THEN short ELSE b END)
               ELSE 'planar ' || metres END AS kind
    FROM shaped,
         LATERAL (SELECT a * (1 - coalesce(1 / nullif(inverse_flattening, 0), 0)) AS b) minor,
         LATERAL (SELECT round(b::numeric, 4)::float8 AS short) rounded
), spans AS (
    SELECT kind, min(srid) AS low, max(srid) AS high
    FROM (SELECT *, srid - row_number() OVER (PARTITION BY kind ORDER BY srid) AS run FROM described) runs
    WHERE kind IS NOT NULL
    GROUP BY kind, run
)
SELECT kind || ' ' || string_agg(concat_ws('-', low, nullif(high, low)), ' ' ORDER BY low)
FROM (SELECT *, (row_number() OVER (PARTITION BY kind ORDER BY low) - 1) / 8 AS line FROM spans) lines
GROUP BY kind, line
ORDER BY kind COLLATE "C", line;
