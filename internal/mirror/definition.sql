-- All that a copy of some tables depends on, as JSON whose text changes when any
-- of it does. $1 and $2 are their schemas and names. A "version" is the
-- transaction that last wrote a catalog row, which also reveals a change that
-- leaves the definition as it was, such as ALTER COLUMN TYPE ... USING.
SELECT coalesce(json_agg(json_build_object(
    'oid', c.oid::int8,
    'kind', c.relkind,
    'inherited', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
    -- A table leaves a publication while it is in another schema, or detached from a published parent.
    'moved', (SELECT xmin::text FROM pg_type WHERE oid = c.reltype),
    'attached', (
        SELECT string_agg(xmin::text, ' ' ORDER BY inhrelid) FROM pg_inherits
        WHERE c.relispartition AND inhrelid = ANY (ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid)))),
    'columns', (
        SELECT json_agg(json_build_object(
            'number', a.attnum,
            'name', a.attname,
            'version', a.xmin::text,
            'declared', format_type(a.atttypid, a.atttypmod),
            'generated', (
                SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
                WHERE adrelid = c.oid AND adnum = a.attnum AND a.attgenerated <> ''),
            'typeOID', t.oid::int8,
            'type', t.typname,
            'length', t.typlen,
            'mod', base.mod,
            'postgis', t.typname IN ('geometry', 'geography') AND t.typnamespace IN (SELECT extnamespace FROM pg_extension WHERE extname = 'postgis'),
            'enum', EXISTS (SELECT FROM pg_type WHERE oid IN (t.oid, t.typelem) AND typtype = 'e'),
            -- A value's text has the labels and the fields of every type within its own.
            'within', CASE WHEN t.oid >= 16384 AND (t.typtype <> 'b' OR t.typelem <> 0) THEN (
                WITH RECURSIVE within(type) AS (
                    SELECT t.oid
                    UNION
                    SELECT unnest(ARRAY[typelem, typbasetype]
                        || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0)
                        || ARRAY(SELECT rngsubtype FROM pg_range r WHERE type::text IN (rngtypid::text, to_jsonb(r) ->> 'rngmultitypid')))
                    FROM within JOIN pg_type ON oid = type WHERE type >= 16384)
                SELECT string_agg(concat(
                    (SELECT string_agg(xmin::text, ' ' ORDER BY oid) FROM pg_enum WHERE enumtypid = type),
                    (SELECT string_agg(xmin::text, ' ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = typrelid)), ',' ORDER BY type)
                FROM within JOIN pg_type ON oid = type) END,
            'collation', nullif(a.attcollation, 0)::regcollation::text,
            'inexact', NOT l.collisdeterministic,
            'collated', CASE l.collprovider
                WHEN 'd' THEN (
                    SELECT datcollate NOT IN ('C', 'POSIX', 'C.UTF-8', 'C.utf8') OR to_jsonb(d) ->> 'datlocprovider' = 'i'
                    FROM pg_database d WHERE datname = current_database())
                WHEN 'c' THEN l.collcollate NOT IN ('C', 'POSIX', 'C.UTF-8', 'C.utf8')
                ELSE l.collprovider = 'i' END
        ) ORDER BY a.attnum)
        FROM pg_attribute a
        LEFT JOIN pg_collation l ON l.oid = a.attcollation
        CROSS JOIN LATERAL (
            WITH RECURSIVE chain(type, mod, depth) AS (
                SELECT a.atttypid, a.atttypmod, 0
                UNION ALL
                SELECT typbasetype, typtypmod, depth + 1 FROM chain JOIN pg_type ON oid = type AND typtype = 'd')
            SELECT * FROM chain ORDER BY depth DESC LIMIT 1) base
        JOIN pg_type t ON t.oid = base.type
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped),
    'indexes', (
        SELECT json_agg(json_build_object(
            'name', x.relname,
            'columns', (i.indkey::int2[])[0:i.indnkeyatts - 1],
            'primary', i.indisprimary AND i.indimmediate,
            'identity', i.indisreplident
        ) ORDER BY x.oid)
        FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
        WHERE i.indrelid = c.oid AND i.indisvalid AND i.indexprs IS NULL AND i.indpred IS NULL
            AND x.relam = (SELECT oid FROM pg_am WHERE amname = 'btree')),
    'parts', (
        WITH RECURSIVE tree(oid, version) AS (
            SELECT c.oid, ''
            UNION ALL
            SELECT inhrelid, version || ' ' || i.xmin::text FROM tree JOIN pg_inherits i ON inhparent = tree.oid)
        SELECT json_agg(json_build_object(
            'oid', p.oid::int8,
            'name', p.oid::regclass::text,
            'version', tree.version,
            'logged', p.relkind = 'r' AND p.relpersistence = 'p',
            -- It may have been unlogged for a while. That gives it a new TOAST table, as TRUNCATE and VACUUM FULL do not.
            'rewritten', coalesce(nullif(p.reltoastrelid, 0), p.relfilenode),
            'full', p.relreplident = 'f',
            'identity', (
                SELECT json_agg(attname ORDER BY attname)
                FROM pg_index i JOIN pg_attribute ON attrelid = p.oid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
                WHERE i.indrelid = p.oid AND i.indisvalid AND i.indimmediate
                    AND CASE p.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END)
        ) ORDER BY p.oid)
        FROM tree JOIN pg_class p USING (oid) WHERE p.relkind <> 'p')
) ORDER BY wanted.place), '[]')::text
FROM unnest($1::name[], $2::name[]) WITH ORDINALITY wanted(schema, name, place)
LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = wanted.name
