// A service with no telemetry and a pool, and its one test. `shop.cjs APP_PORT FRONT_PORT`.

const assert = require("node:assert");
const http = require("node:http");
const net = require("node:net");
const { once } = require("node:events");
const { Pool } = require("pg");

const [app, front] = process.argv.slice(2);
const pool = new Pool({ host: process.env.DB_HOST, port: process.env.DB_PORT, user: "postgres" });
const server = http.createServer(async (_, response) => {
  const { rows } = await pool.query("SELECT stock FROM items WHERE id = $1", [1]);
  await pool.query("UPDATE items SET stock = $1 WHERE id = $2", [rows[0].stock - 1, 1]);
  response.writeHead(201).end(String(rows[0].stock - 1));
});
server.on("upgrade", (_, socket) => {
  socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n");
  socket.pipe(socket);
});

server.listen(app, "127.0.0.1", async () => {
  for (const left of ["99", "98"]) {
    const options = { method: "POST", headers: { "causal-test": "orders twice" } };
    const response = await fetch(`http://127.0.0.1:${front}/items/1/orders`, options);
    assert.deepEqual([response.status, await response.text()], [201, left]);
  }
  const socket = net.connect(front, "127.0.0.1");
  socket.write("GET /echo HTTP/1.1\r\nHost: shop\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n");
  assert.match(String(await once(socket, "data")), /^HTTP\/1.1 101/);
  socket.write("ping");
  assert.equal(String(await once(socket, "data")), "ping");
  process.exit(0);
});
