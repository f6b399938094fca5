// Uses pg's named statements, paged results and errors, and then loses an update.
const { trace, context } = require("@opentelemetry/api");
const { NodeTracerProvider } = require("@opentelemetry/sdk-trace-node");
const { PgInstrumentation } = require("@opentelemetry/instrumentation-pg");

new NodeTracerProvider().register();
new PgInstrumentation({ addSqlCommenterCommentToQueries: true }).enable();
const { Pool } = require("pg");

async function main() {
  const pool = new Pool({ connectionString: process.argv[2], max: 1 });
  for (const key of [2, 3, 3, 4]) {
    const insert = pool.query({ name: "insert", text: "INSERT INTO t VALUES ($1, $2)", values: [key, null] });
    console.log(await insert.then((result) => result.rowCount, (error) => error.code));
  }
  console.log((await pool.query({ text: "SELECT * FROM t WHERE id = ANY($1) ORDER BY id", values: [[1, 2, 3]], rows: 2 })).rowCount);

  const requests = [0, 1].map(() => trace.setSpan(context.active(), trace.getTracer("test").startSpan("request")));
  const read = [];
  for (const request of requests) {
    read.push((await context.with(request, () => pool.query("SELECT n FROM t WHERE id = $1", [1]))).rows[0].n);
  }
  for (const [at, request] of requests.entries()) {
    await context.with(request, () => pool.query("UPDATE t SET n = $1 WHERE id = 1", [read[at] + 1]));
  }
  console.log((await pool.query("SELECT n FROM t WHERE id = 1")).rows);
  await pool.end();
}
main();
