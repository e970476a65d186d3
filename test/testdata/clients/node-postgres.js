// Runs node-postgres on stops.sql, and prints what it sees.
const { Client } = require("pg");

async function main() {
  const client = new Client();
  await client.connect();
  const show = async (name, text, values) => {
    const { rows } = await client.query({ name, text, values, rowMode: "array" });
    console.log(name + ":", ...rows.map((row) => row.join("=")));
  };
  await show("tables", "SELECT tablename FROM pg_tables WHERE schemaname = $1 ORDER BY 1", ["public"]);
  await show("columns", "SELECT attname FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 0 ORDER BY attnum", ["stops"]);
  await show("knn", "SELECT name, distance FROM KNN('stops', ST_Point($1, $2), $3, metric => 'plane')", [3, 1, 2]);
  await show("cnn", "SELECT name, round(to_along) FROM CNN('stops', $1, $2, metric => 'plane')", ["LINESTRING(0 0, 10 0)", 1]);
  await client.end();
}

main();
