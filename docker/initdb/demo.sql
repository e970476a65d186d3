-- The tables of `pgknn serve --demo`, in PostGIS, ready to be mirrored.
-- The image runs this with psql 15 or later, once, when its volume is empty.
\getenv app_password APP_PASSWORD
\getenv mirror_password MIRROR_PASSWORD
\getenv data DEMO_DATA
\cd :data

BEGIN;
CREATE EXTENSION IF NOT EXISTS postgis;

-- An application's role. It owns the tables, and knows nothing of the mirror.
CREATE ROLE app LOGIN PASSWORD :'app_password';
GRANT CREATE ON SCHEMA public TO app;
SET ROLE app;

CREATE TABLE cities (
    id bigint PRIMARY KEY, name text, country text, population bigint,
    lon float8, lat float8, geom geography(Point, 4326)
);
CREATE TABLE airports (
    iata text PRIMARY KEY, name text, city text, state text, country text,
    latitude float8, longitude float8, geom geography(Point, 4326)
);

CREATE TEMP TABLE city_rows AS SELECT id, name, country, population, lon, lat FROM cities;
CREATE TEMP TABLE airport_rows AS SELECT iata, name, city, state, country, latitude, longitude FROM airports;
\copy city_rows FROM PROGRAM 'gzip -dc cities.csv.gz' (FORMAT csv, HEADER, ENCODING 'UTF8')
\copy airport_rows FROM 'airports.csv' (FORMAT csv, HEADER, ENCODING 'UTF8')
INSERT INTO cities SELECT *, ST_Point(lon, lat)::geography FROM city_rows;
INSERT INTO airports SELECT *, ST_Point(longitude, latitude)::geography FROM airport_rows;

CREATE INDEX ON cities USING gist (geom);
CREATE INDEX ON airports USING gist (geom);
ANALYZE cities, airports;
RESET ROLE;

-- The mirror's role. As the publication is made for it, it owns nothing and writes to no table.
CREATE ROLE pgknn_mirror LOGIN REPLICATION PASSWORD :'mirror_password';
GRANT SELECT ON cities, airports TO pgknn_mirror;
CREATE PUBLICATION pgknn FOR TABLE cities, airports;
COMMIT;
