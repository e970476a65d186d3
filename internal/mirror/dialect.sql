-- What makes SQL mean something else in this database than in a new one, as JSON. $1 has
-- the names of the functions and operators whose rivals matter, and $2 those of PostGIS's types.
-- A grant to PUBLIC is written with no role before its "=".
WITH postgis AS (SELECT oid, extnamespace, extversion FROM pg_extension WHERE extname = 'postgis'),
-- The engine has these extensions' functions, so those are no rivals.
known AS (SELECT oid::int8 FROM pg_extension WHERE extname IN ('postgis', 'citext', 'cube', 'earthdistance')),
-- earthdistance's manual says to redefine this function for other units.
earth AS (
    SELECT oid, pg_get_functiondef(oid) ~ '(SELECT|RETURN) ''6378168''::(float8|double precision)(\$function\$)?\s*$' AS in_metres
    FROM pg_proc WHERE proname = 'earth' AND pronargs = 0 AND prokind = 'f'
        AND pronamespace = (SELECT extnamespace FROM pg_extension WHERE extname = 'earthdistance')),
candidate(class, oid, schema, name, args, defaults, repeats, implementation, restricted) AS (
    SELECT tableoid, oid, pronamespace, proname, proargtypes::oid[], pronargdefaults::int, provariadic <> 0, NULL::oid,
        proacl IS NOT NULL AND NOT EXISTS (SELECT FROM unnest(proacl) item WHERE starts_with(item::text, '='))
    FROM pg_proc WHERE proname = ANY ($1::name[]) AND (oid >= 16384 OR proacl IS NOT NULL)
    UNION ALL
    SELECT tableoid, oid, oprnamespace, oprname, array_remove(ARRAY[oprleft, oprright], 0::oid), 0, false, oprcode::oid,
        EXISTS (SELECT FROM pg_proc p WHERE p.oid = oprcode AND proacl IS NOT NULL
            AND NOT EXISTS (SELECT FROM unnest(proacl) item WHERE starts_with(item::text, '=')))
    FROM pg_operator WHERE oid >= 16384 AND oprname = ANY ($1::name[])),
rival AS (
    SELECT * FROM candidate c
    WHERE NOT pg_is_other_temp_schema(schema) AND (restricted OR c.oid >= 16384 AND (
        SELECT true FROM pg_depend
        WHERE classid = class AND objid = c.oid AND deptype = 'e' AND refobjid::int8 = ANY (ARRAY(TABLE known))) IS NULL))
SELECT json_build_object(
    'version', current_setting('server_version_num')::int,
    'encoding', getdatabaseencoding(),
    'ctype', datctype,
    'collate', datcollate,
    'provider', coalesce(to_jsonb(d) ->> 'datlocprovider', 'c'),
    'locale', coalesce(to_jsonb(d) ->> 'datlocale', to_jsonb(d) ->> 'daticulocale', datcollate),
    'postgisVersion', (SELECT extversion FROM postgis),
    'postgisSchema', (SELECT nspname FROM pg_namespace WHERE oid = (SELECT extnamespace FROM postgis)),
    'types', (
        SELECT json_object_agg(typname, oid::int8) FROM pg_type t
        WHERE typname = ANY ($2::name[]) AND typnamespace = (SELECT extnamespace FROM postgis) AND (
            SELECT refobjid FROM pg_depend
            WHERE classid = t.tableoid AND objid = coalesce(nullif(typelem, 0), t.oid) AND deptype = 'e') = (SELECT oid FROM postgis)),
    'extensions', (
        SELECT json_object_agg(extname, json_build_object(
            'version', extversion, 'schema', (SELECT nspname FROM pg_namespace WHERE oid = extnamespace)) ORDER BY extname)
        FROM pg_extension WHERE extname <> 'earthdistance' OR (SELECT in_metres FROM earth)
            AND extnamespace = (SELECT extnamespace FROM pg_extension WHERE extname = 'cube')),
    'schemas', ARRAY(SELECT schema::int8 FROM rival UNION SELECT extnamespace::int8 FROM pg_extension ORDER BY 1),
    'functions', ARRAY(
        SELECT implementation::int8 FROM candidate WHERE implementation IS NOT NULL UNION SELECT oid::int8 FROM earth ORDER BY 1),
    'casts', (
        SELECT json_agg(json_build_object(
            'from', (SELECT typname FROM pg_type WHERE oid = castsource),
            'to', (SELECT typname FROM pg_type WHERE oid = casttarget),
            'implicit', castcontext = 'i',
            'inOut', castmethod = 'i') ORDER BY oid)
        FROM pg_cast c WHERE oid >= 16384 AND (
            SELECT true FROM pg_depend
            WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e' AND refobjid::int8 = ANY (ARRAY(TABLE known))) IS NULL),
    'rivals', (
        SELECT json_agg(json_build_object(
            'schema', (SELECT nspname FROM pg_namespace WHERE oid = schema),
            'name', name,
            'operator', implementation IS NOT NULL,
            'defaults', defaults,
            'variadic', repeats,
            'restricted', restricted,
            'operands', ARRAY(
                SELECT (SELECT CASE WHEN typtype IN ('p', 'd') THEN '' ELSE typname END FROM pg_type WHERE oid = arg)
                FROM unnest(args) arg),
            'apart', NOT restricted AND EXISTS (
                SELECT FROM pg_type t
                WHERE t.oid = ANY (args[:array_upper(args, 1) - defaults]) AND t.oid >= 16384 AND typtype = 'b'
                    AND typname <> ALL ($2))
        ) ORDER BY oid) FROM rival))::text
FROM pg_database d WHERE datname = current_database()
