-- All that a copy of some tables depends on, as JSON. $1 and $2 are their schemas and names.
-- It takes no lock on them. A "version" is the transaction that last wrote a catalog row,
-- which also reveals a change that has been undone. A partition that DETACH CONCURRENTLY has begun to take
-- away is no longer read or published through its parent. PostgreSQL 13 lacks the column that says so.
SELECT coalesce(json_agg(json_build_object(
    'oid', c.oid::int8,
    'kind', c.relkind,
    'inherited', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
    'hasChildren', c.relhassubclass,
    'readable', has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE'),
    'filtered', row_security_active(c.oid),
    'owned', pg_has_role(c.relowner, 'USAGE'),
    'lineage', (
        WITH RECURSIVE up(oid, version, depth) AS (
            SELECT c.oid, '', 0 WHERE c.oid IS NOT NULL
            UNION ALL
            SELECT inhparent, i.xmin::text, depth + 1 FROM up JOIN pg_inherits i ON inhrelid = up.oid
            WHERE c.relispartition AND NOT to_jsonb(i) @> '{"inhdetachpending": true}')
        SELECT json_agg(json_build_object(
            'oid', up.oid::int8, 'version', version,
            'moved', (SELECT xmin::text FROM pg_type WHERE oid = (SELECT reltype FROM pg_class WHERE oid = up.oid)),
            'schema', (SELECT relnamespace::int8 FROM pg_class WHERE oid = up.oid)) ORDER BY depth) FROM up),
    'columns', (
        SELECT json_agg(json_build_object(
            'number', a.attnum,
            'name', a.attname,
            'generated', a.attgenerated,
            'typeOID', t.oid::int8,
            'type', t.typname,
            'typeSchema', (SELECT nspname FROM pg_namespace WHERE oid = t.typnamespace),
            'base', t.typtype = 'b' AND t.typcategory <> 'A',
            'length', t.typlen,
            'mod', base.mod,
            'postgis', t.typname IN ('geometry', 'geography')
                AND t.typnamespace IN (SELECT extnamespace FROM pg_extension WHERE extname = 'postgis'),
            'enum', EXISTS (SELECT FROM pg_type WHERE oid = ANY (ARRAY[t.oid, t.typelem]) AND typtype = 'e'),
            'domain', base.depth > 0,
            -- A cast to an enum WITH INOUT only allows more statements.
            'adoptable', CASE WHEN t.oid >= 16384 THEN (
                SELECT json_build_object(
                    'oid', e.oid::int8, 'name', e.typname, 'schemaOID', e.typnamespace::int8,
                    'schema', (SELECT nspname FROM pg_namespace WHERE oid = e.typnamespace),
                    'arrayOID', e.typarray::int8, 'arrayName', (SELECT typname FROM pg_type WHERE oid = e.typarray),
                    'citext', e.typtype = 'b',
                    'labels', ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = e.oid ORDER BY enumsortorder))
                FROM pg_type e, LATERAL (SELECT ARRAY(
                    SELECT objid FROM pg_depend
                    WHERE e.typname = 'citext' AND deptype = 'e' AND refclassid = 'pg_extension'::regclass
                        AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'citext'))) citext(members)
                WHERE e.oid = CASE t.typcategory WHEN 'A' THEN t.typelem ELSE t.oid END AND t.oid IN (e.oid, e.typarray)
                    AND (e.typtype = 'e' OR e.oid = ANY (members))
                    AND NOT EXISTS (
                        SELECT FROM pg_cast k WHERE k.oid >= 16384 AND k.oid <> ALL (members)
                            AND (castsource IN (e.oid, e.typarray)
                                OR casttarget IN (e.oid, e.typarray) AND (castmethod <> 'i' OR e.typtype <> 'e')))) END,
            -- A value's text has the labels and the fields of every type within its own.
            'within', CASE WHEN t.oid >= 16384 AND (t.typtype <> 'b' OR t.typelem <> 0) THEN (
                WITH RECURSIVE within(type) AS (
                    SELECT t.oid
                    UNION
                    SELECT unnest((SELECT ARRAY[typelem, typbasetype]
                        || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0)
                        || ARRAY(SELECT rngsubtype FROM pg_range r WHERE typtype IN ('r', 'm')
                            AND type::text IN (rngtypid::text, to_jsonb(r) ->> 'rngmultitypid'))
                        FROM pg_type WHERE oid = type))
                    FROM within WHERE type >= 16384)
                SELECT json_agg((
                    SELECT json_build_object(
                        'builtIn', CASE WHEN type < 16384 THEN typname END,
                        'enum', CASE typtype WHEN 'e' THEN type::int8 END,
                        'composite', typrelid::int8,
                        'version', concat(
                            (SELECT string_agg(xmin::text, ' ' ORDER BY oid) FROM pg_enum WHERE enumtypid = type),
                            (SELECT string_agg(xmin::text, ' ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = typrelid)))
                    FROM pg_type WHERE oid = type) ORDER BY type)
                FROM within WHERE type > 0) END,
            'ownCollation', l.collprovider <> 'd',
            'collation', a.attcollation::int8,
            'inexact', NOT l.collisdeterministic,
            'provider', CASE l.collprovider WHEN 'd' THEN database.provider ELSE l.collprovider::text END,
            'locale', CASE l.collprovider WHEN 'd' THEN database.locale ELSE l.collcollate::text COLLATE "C" END
        ) ORDER BY a.attnum)
        FROM pg_attribute a
        LEFT JOIN LATERAL (SELECT * FROM pg_collation WHERE oid = a.attcollation LIMIT 1) l ON true
        CROSS JOIN LATERAL (
            WITH RECURSIVE chain(type, mod, depth) AS (
                SELECT a.atttypid, a.atttypmod, 0
                UNION ALL
                SELECT typbasetype, typtypmod, depth + 1
                FROM chain, LATERAL (SELECT * FROM pg_type WHERE oid = type AND typtype = 'd' LIMIT 1) domain)
            SELECT * FROM chain ORDER BY depth DESC LIMIT 1) base
        JOIN pg_type t ON t.oid = base.type
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped),
    -- A key WITHOUT OVERLAPS has another method than btree.
    'indexes', (
        SELECT json_agg(json_build_object(
            'name', x.relname,
            'columns', (i.indkey::int2[])[0:i.indnkeyatts - 1],
            'primary', i.indisprimary AND i.indimmediate,
            'identity', i.indisreplident
        ) ORDER BY x.oid)
        FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
        WHERE i.indrelid = c.oid AND i.indisvalid AND i.indexprs IS NULL AND i.indpred IS NULL
            AND (i.indisprimary OR i.indisreplident OR x.relam = (SELECT oid FROM pg_am WHERE amname = 'btree'))),
    'tree', (
        WITH RECURSIVE tree(oid, parent, version) AS (
            SELECT c.oid, 0::oid, ''
            UNION ALL
            SELECT inhrelid, inhparent, i.xmin::text FROM tree JOIN pg_inherits i ON inhparent = tree.oid
            WHERE NOT to_jsonb(i) @> '{"inhdetachpending": true}')
        SELECT json_agg(json_build_object(
            'oid', p.oid::int8,
            'parent', tree.parent::int8,
            'schema', p.relnamespace::int8,
            'version', tree.version,
            'moved', (SELECT xmin::text FROM pg_type WHERE oid = p.reltype),
            'name', p.oid::regclass::text,
            'partitioned', p.relkind = 'p',
            'logged', p.relkind = 'r' AND p.relpersistence = 'p',
            -- ALTER TABLE may have rewritten the rows, or have left the table unlogged for a while.
            -- Either gives it a new TOAST table, as TRUNCATE and VACUUM FULL do not.
            'rewritten', coalesce(nullif(p.reltoastrelid, 0), p.relfilenode)::int8,
            'full', p.relreplident = 'f',
            'identity', (
                SELECT json_agg(attname ORDER BY attname)
                FROM pg_index i JOIN pg_attribute ON attrelid = p.oid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
                WHERE i.indrelid = p.oid AND i.indisvalid AND i.indimmediate
                    AND CASE p.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END)
        ) ORDER BY p.oid)
        FROM tree JOIN pg_class p USING (oid))
) ORDER BY wanted.place), '[]')::text
FROM unnest($1::name[], $2::name[]) WITH ORDINALITY wanted(schema, name, place)
LEFT JOIN LATERAL (SELECT oid FROM pg_namespace WHERE nspname = wanted.schema LIMIT 1) n ON true
LEFT JOIN LATERAL (SELECT * FROM pg_class WHERE relnamespace = n.oid AND relname = wanted.name LIMIT 1) c ON true
CROSS JOIN (
    SELECT coalesce(to_jsonb(d) ->> 'datlocprovider', 'c'), datcollate::text
    FROM pg_database d WHERE datname = current_database() LIMIT 1) database(provider, locale)
