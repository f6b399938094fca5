"""Uses psycopg's pipelines, prepared statements and COPY, and then loses an update."""

import sys

import psycopg
from opentelemetry import trace
from opentelemetry.instrumentation.psycopg import PsycopgInstrumentor
from opentelemetry.sdk.trace import TracerProvider

with psycopg.connect(sys.argv[1], autocommit=True) as db:
    try:
        with db.pipeline():
            for key in (2, 3, 1, 4):
                db.execute("INSERT INTO t VALUES (%s, 0)", [key])
    except psycopg.errors.UniqueViolation as error:
        print(error.sqlstate)
    db.cursor().executemany("INSERT INTO t VALUES (%s, %s)", [(key, None) for key in range(5, 30)])
    with db.cursor().copy("COPY t FROM STDIN") as copy:
        copy.write_row((40, 1))
    print(db.execute("SELECT * FROM t ORDER BY id", binary=True).fetchall())

trace.set_tracer_provider(TracerProvider())
PsycopgInstrumentor().instrument(enable_commenter=True)
requests = [(trace.get_tracer("test").start_span("request"), psycopg.connect(sys.argv[1])) for _ in range(2)]
read = []
for span, db in requests:
    with trace.use_span(span):
        read.append(db.execute("SELECT n FROM t WHERE id = %s", [1]).fetchone()[0])
for (span, db), n in zip(requests, read):
    with trace.use_span(span):
        db.execute("UPDATE t SET n = %s WHERE id = 1", [n + 1])
        db.commit()
print(db.execute("SELECT n FROM t WHERE id = 1").fetchone())
