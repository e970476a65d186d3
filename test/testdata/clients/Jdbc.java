import java.sql.*;
import java.util.*;

/** Runs the JDBC driver on stops.sql, and prints what it sees. */
class Jdbc {
    public static void main(String[] args) throws SQLException {
        var env = System.getenv();
        var url = "jdbc:postgresql://%s:%s/%s".formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"));
        try (var conn = DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"))) {
            describe(conn.getMetaData());
            search(conn, "knn", "SELECT name, distance FROM KNN('stops', ST_Point(?, ?), ?, metric => 'plane')", 3, 1.0, 2);
            search(conn, "cnn", "SELECT name, to_along FROM CNN('stops', ?, ?, metric => 'plane')", "LINESTRING(0 0, 10 0)", 1);
            stream(conn);
        }
    }

    static void describe(DatabaseMetaData meta) throws SQLException {
        System.out.println("tables: " + column(meta.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
        System.out.println("columns: " + column(meta.getColumns(null, "public", "stops", "%"), "COLUMN_NAME"));
        expect("serial varchar numeric geometry", column(meta.getColumns(null, "public", "stops", "%"), "TYPE_NAME"));
        expect("Where buses stop", column(meta.getTables(null, "public", "stops", null), "REMARKS"));
        expect("information_schema pg_catalog public", column(meta.getSchemas(), "TABLE_SCHEM"));
        expect("id", column(meta.getPrimaryKeys(null, "public", "stops"), "COLUMN_NAME"));
        expect("id", column(meta.getBestRowIdentifier(null, "public", "stops", 0, true), "COLUMN_NAME"));
        expect("name id geom", column(meta.getIndexInfo(null, "public", "stops", false, true), "COLUMN_NAME"));
        expect("", column(meta.getImportedKeys(null, "public", "stops"), "FK_NAME"));
        expect("", column(meta.getExportedKeys(null, "public", "stops"), "FK_NAME"));
        expect(true, column(meta.getTablePrivileges(null, "public", "stops"), "PRIVILEGE").contains("SELECT"));
        expect(true, column(meta.getTypeInfo(), "TYPE_NAME").contains("geography"));
        expect(true, meta.getSQLKeywords().contains("vacuum"));
        expect(63, meta.getMaxTableNameLength());
        expect(Connection.TRANSACTION_READ_COMMITTED, meta.getDefaultTransactionIsolation());
        if (System.getenv("BEHIND_GATEWAY").equals("true")) {
            return; // the catalog is then PostGIS's, which has more types and lacks the searches
        }
        expect("", column(meta.getUDTs(null, "public", "%", null), "TYPE_NAME"));
        expect("", column(meta.getProcedures(null, "public", "%"), "PROCEDURE_NAME"));
        expect("knn", column(meta.getFunctions(null, "public", "knn"), "FUNCTION_NAME"));
        expect(meta.getConnection().getCatalog(), column(meta.getCatalogs(), "TABLE_CAT"));
        expect(true, column(meta.getFunctionColumns(null, "public", "cnn", "%"), "COLUMN_NAME").contains("source route k"));
    }

    /** From its fifth run the driver prepares a statement and asks for binary results. */
    static void search(Connection conn, String label, String sql, Object... params) throws SQLException {
        var answers = new HashSet<String>();
        try (var statement = conn.prepareStatement(sql)) {
            for (int run = 0; run < 8; run++) {
                for (int i = 0; i < params.length; i++) {
                    statement.setObject(i + 1, params[i]);
                }
                var answer = new StringJoiner(" ");
                for (var rows = statement.executeQuery(); rows.next(); ) {
                    answer.add(rows.getString(1) + "=" + Math.round(rows.getDouble(2)));
                }
                answers.add(answer.toString());
            }
        }
        System.out.println(label + ": " + String.join(" or ", answers));
    }

    static void stream(Connection conn) throws SQLException {
        conn.setAutoCommit(false);
        try (var statement = conn.createStatement()) {
            statement.setFetchSize(1);
            var rows = statement.executeQuery("SELECT id, name, geom FROM KNN('stops', ST_Point(3, 1))");
            var meta = rows.getMetaData();
            expect(true, meta.isAutoIncrement(1));
            expect("geometry", meta.getColumnTypeName(3));
            expect("b a c d", column(rows, "name"));
        }
    }

    static String column(ResultSet rows, String name) throws SQLException {
        var values = new StringJoiner(" ");
        while (rows.next()) {
            values.add(rows.getString(name));
        }
        return values.toString();
    }

    static void expect(Object want, Object got) {
        if (!want.equals(got)) {
            throw new AssertionError("got " + got + ", want " + want);
        }
    }
}
