// node watch.js URL QUERY watches a query, and prints each payload.
const { Client } = require("pg");

async function main(url, query) {
  const client = new Client(url);
  client.on("notification", ({ payload }) => console.log(payload));
  await client.connect();
  await client.query("SELECT pgknn.watch('near', $1)", [query]);
}

main(...process.argv.slice(2));
