-- What a session would make of a statement now. $1 and $2 are the OIDs and the quoted
-- schemas of the mirrored tables, as arrays. Any role may run this, under any search
-- path, and it must not fail: it may be inside the client's transaction.
SELECT pg_catalog.json_build_object(
    'role', current_user,
    'superuser', pg_catalog.current_setting('is_superuser')::boolean,
    'readsStatistics', pg_catalog.pg_has_role('pg_read_all_stats', 'USAGE'),
    'path', pg_catalog.current_schemas(true),
    'geometry', pg_catalog.to_regtype('geometry')::pg_catalog.oid::bigint,
    'geography', pg_catalog.to_regtype('geography')::pg_catalog.oid::bigint,
    'wrote', pg_catalog.txid_current_if_assigned() IS NOT NULL,
    'snapshot', pg_catalog.txid_current_snapshot()::pg_catalog.text,
    'isolation', pg_catalog.current_setting('transaction_isolation'),
    'defaultIsolation', pg_catalog.current_setting('default_transaction_isolation'),
    'encoding', pg_catalog.current_setting('client_encoding'),
    'dateStyle', pg_catalog.current_setting('datestyle'),
    'intervalStyle', pg_catalog.current_setting('intervalstyle'),
    'timeZone', pg_catalog.current_setting('timezone'),
    'floatDigits', pg_catalog.current_setting('extra_float_digits')::integer,
    'byteaOutput', pg_catalog.current_setting('bytea_output'),
    'standardStrings', pg_catalog.current_setting('standard_conforming_strings')::boolean,
    'arrayNulls', pg_catalog.current_setting('array_nulls')::boolean,
    'nullEquals', pg_catalog.current_setting('transform_null_equals')::boolean,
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
