"""A service's own test, with OpenTelemetry's SDK and sqlcommenter."""

import importlib
import os
import uuid

import psycopg
from opentelemetry import trace
from opentelemetry.instrumentation.psycopg import PsycopgInstrumentor
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

spans, metrics = (
    importlib.import_module(f"opentelemetry.exporter.otlp.proto.{os.environ['EXPORT_OVER']}.{name}_exporter")
    for name in ("trace", "metric")
)
provider = TracerProvider(resource=Resource({"service.name": "shop"}))
provider.add_span_processor(BatchSpanProcessor(spans.OTLPSpanExporter()))
trace.set_tracer_provider(provider)
MeterProvider([PeriodicExportingMetricReader(metrics.OTLPMetricExporter())]).get_meter("shop").create_counter("n").add(1)
PsycopgInstrumentor().instrument(enable_commenter=True)


def sign_up(email):
    with trace.get_tracer("shop").start_as_current_span("sign up"), psycopg.connect(os.environ["SHOP_DB"]) as db:
        cursor = db.cursor()
        cursor.execute("SELECT 1 FROM accounts WHERE email = %s", [email])
        if cursor.fetchone():
            return False
        cursor.execute("INSERT INTO accounts (email) VALUES (%s)", [email])
        return True


def test_an_address_signs_up_once():
    email = f"{uuid.uuid4()}@example.test"
    assert [sign_up(email), sign_up(email)] == [True, False]
