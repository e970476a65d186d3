package mirror

// Dialect is what makes SQL mean something else in this database than in a new one.
type Dialect struct {
	// Encoding and CType are the database's. Collated is set unless it orders text by its bytes.
	Encoding, CType string
	Collated        bool
	Rivals          []Rival
	// Casts are those that a user has made, but for WITH INOUT, which is what happens anyway.
	Casts []Cast
}

// Cast has the names of two types.
type Cast struct{ From, To string }

// Rival is a function or an operator that has the name of one of Config.Functions,
// and that a user has made or has taken from PUBLIC.
type Rival struct {
	Schema, Name string
	// Operands has the names of an operator's two types.
	Operands []string
	// Apart marks a function that takes a base type of another extension, and so
	// cannot capture a call without one. Such operators are left out.
	Apart bool
}

const dialectQuery = `WITH postgis AS (SELECT oid FROM pg_extension WHERE extname = 'postgis'),
candidate(class, oid, schema, name, args, operands, restricted) AS (
	SELECT tableoid, oid, pronamespace, proname, proargtypes::oid[], NULL::name[], proacl IS NOT NULL AND NOT has_function_privilege('public', oid, 'EXECUTE')
	FROM pg_proc WHERE proname = ANY ($1::name[]) AND (oid >= 16384 OR proacl IS NOT NULL)
	UNION ALL
	SELECT tableoid, oid, oprnamespace, oprname, ARRAY[oprleft, oprright],
		ARRAY[(SELECT typname FROM pg_type WHERE oid = oprleft), (SELECT typname FROM pg_type WHERE oid = oprright)],
		NOT has_function_privilege('public', oprcode, 'EXECUTE')
	FROM pg_operator WHERE oid >= 16384 AND oprname = ANY ($1::name[]))
SELECT json_build_object('encoding', getdatabaseencoding(), 'ctype', datctype,
	'collated', datcollate NOT IN ('C', 'POSIX', 'C.UTF-8', 'C.utf8') OR to_jsonb(d) ->> 'datlocprovider' = 'i',
	'casts', (
		SELECT json_agg(json_build_object('from', (SELECT typname FROM pg_type WHERE oid = castsource), 'to', (SELECT typname FROM pg_type WHERE oid = casttarget)))
		FROM pg_cast c WHERE oid >= 16384 AND castmethod <> 'i' AND NOT EXISTS (
			SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e' AND refobjid = (SELECT oid FROM postgis))),
	'rivals', (
		SELECT json_agg(json_build_object('schema', (SELECT nspname FROM pg_namespace WHERE oid = schema), 'name', name, 'operands', operands, 'apart', apart))
		FROM candidate c, LATERAL (SELECT NOT restricted AND EXISTS (
			SELECT FROM pg_type t WHERE t.oid = ANY (args) AND t.oid >= 16384 AND typtype = 'b' AND ltrim(typname, '_') NOT IN ('geometry', 'geography'))) a(apart)
		WHERE CASE
			WHEN pg_is_other_temp_schema(schema) THEN false
			WHEN restricted THEN true
			WHEN c.oid < 16384 OR EXISTS (
				SELECT FROM pg_depend WHERE classid = class AND objid = c.oid AND deptype = 'e' AND refobjid = (SELECT oid FROM postgis)) THEN false
			ELSE operands IS NULL OR NOT apart END))
FROM pg_database d WHERE datname = current_database()`
