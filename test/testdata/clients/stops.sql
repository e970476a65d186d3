-- Three stops one unit from the x axis, and one far from it. From (3 1) the
-- nearest are b at 1 and a at 3. Along the axis from 0 to 10 the nearest stop
-- changes half-way between two stops: at 2 and at 7.
CREATE TABLE stops (
    id serial PRIMARY KEY,
    name varchar(20) NOT NULL UNIQUE,
    fare numeric(5,2) DEFAULT 1.5,
    geom geometry(Point,4326)
);
INSERT INTO stops (name, geom) VALUES
    ('a', 'SRID=4326;POINT(0 1)'), ('b', 'SRID=4326;POINT(4 1)'),
    ('c', 'SRID=4326;POINT(10 1)'), ('d', 'SRID=4326;POINT(5 9)');
CREATE INDEX stops_geom ON stops USING gist (geom);
CREATE VIEW cheap AS SELECT id, name, geom FROM stops WHERE fare < 2;
COMMENT ON TABLE stops IS 'Where buses stop';
COMMENT ON COLUMN stops.fare IS 'In euros';
