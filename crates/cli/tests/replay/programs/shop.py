"""A service with no telemetry, and its one test. `shop.py APP_PORT FRONT_PORT`."""

import http.client
import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psycopg


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        with psycopg.connect(host=os.environ["DB_HOST"], port=os.environ["DB_PORT"], user="postgres") as connection:
            (stock,) = connection.execute("SELECT stock FROM items WHERE id = %s", [1]).fetchone()
            connection.execute("UPDATE items SET stock = %s WHERE id = %s", [stock - 1, 1])
        self.send_response(201)
        self.send_header("X-Stock-Left", stock - 1)
        self.end_headers()


server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler)
threading.Thread(target=server.serve_forever, daemon=True).start()
for left in ("99", "98"):
    client = http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]))
    client.request("POST", "/items/1/orders", headers={"causal-test": "orders twice"})
    response = client.getresponse()
    assert (response.status, dict(response.getheaders())["X-Stock-Left"]) == (201, left)
