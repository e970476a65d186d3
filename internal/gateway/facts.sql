-- What a session would make of a statement now. $1 and $2 are the OIDs and the quoted
-- schemas of the mirrored tables, as arrays. $3 asks for the prepared statements, and $4
-- has the OIDs of the built-in types. Any role may run this, under any search path, and
-- it must not fail: it may be inside the client's transaction.
SELECT pg_catalog.json_build_object(
    -- Inside a transaction, the session's caches hear of a REVOKE or a new policy only when
    -- it takes a lock that it lacks. This takes and drops one, on an OID that is no relation's.
    'refreshed', pg_catalog.pg_relation_is_updatable(1, false),
    'role', current_user,
    'superuser', pg_catalog.current_setting('is_superuser')::boolean,
    'readsStatistics', pg_catalog.pg_has_role('pg_read_all_stats', 'USAGE'),
    'path', pg_catalog.current_schemas(true),
    'geometry', pg_catalog.to_regtype('geometry')::pg_catalog.oid::bigint,
    'geography', pg_catalog.to_regtype('geography')::pg_catalog.oid::bigint,
    'typesVisible', (SELECT pg_catalog.bool_and(pg_catalog.pg_type_is_visible(t)) FROM pg_catalog.unnest($4::pg_catalog.oid[]) t),
    'wrote', pg_catalog.txid_current_if_assigned() IS NOT NULL,
    'snapshot', pg_catalog.txid_current_snapshot()::pg_catalog.text,
    'isolation', pg_catalog.current_setting('transaction_isolation'),
    'defaultIsolation', pg_catalog.current_setting('default_transaction_isolation'),
    'encoding', pg_catalog.current_setting('client_encoding'),
    'dateStyle', pg_catalog.current_setting('datestyle'),
    'intervalStyle', pg_catalog.current_setting('intervalstyle'),
    'timeZone', pg_catalog.current_setting('timezone'),
    'zoneNames', pg_catalog.current_setting('timezone_abbreviations'),
    'floatDigits', pg_catalog.current_setting('extra_float_digits')::integer,
    'byteaOutput', pg_catalog.current_setting('bytea_output'),
    'standardStrings', pg_catalog.current_setting('standard_conforming_strings')::boolean,
    'arrayNulls', pg_catalog.current_setting('array_nulls')::boolean,
    'nullEquals', pg_catalog.current_setting('transform_null_equals')::boolean,
    'quotesAll', pg_catalog.current_setting('quote_all_identifiers')::boolean,
    'timeoutSeconds', pg_catalog.date_part('epoch', pg_catalog.current_setting('statement_timeout')::interval),
    'strategy', pg_catalog.current_setting('pgknn.strategy', true),
    'prepared', ARRAY(SELECT name FROM pg_catalog.pg_prepared_statement() WHERE $3::boolean AND NOT from_sql),
    'tables', ARRAY(
        SELECT pg_catalog.json_build_object(
            'oid', t.oid::bigint,
            'visible', pg_catalog.pg_table_is_visible(t.oid),
            'usage', pg_catalog.has_schema_privilege(pg_catalog.to_regnamespace(t.schema)::pg_catalog.oid, 'USAGE'),
            'select', pg_catalog.has_table_privilege(t.oid, 'SELECT'),
            'anyColumn', pg_catalog.has_any_column_privilege(t.oid, 'SELECT'),
            'rowSecurity', pg_catalog.row_security_active(t.oid))
        FROM ROWS FROM (pg_catalog.unnest($1::pg_catalog.oid[]), pg_catalog.unnest($2::pg_catalog.text[])) t(oid, schema)))
