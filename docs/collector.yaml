# Sends every span to Jaeger, and those of the services that share a database to one `causal annotate --listen`.
# Each service, and the relay, says which that is: OTEL_RESOURCE_ATTRIBUTES=database.group=shop
receivers:
  otlp:
    protocols:
      http:
        endpoint: ${env:LISTEN}

connectors:
  routing:
    table:
      - condition: attributes["database.group"] == "shop"
        pipelines: [traces/shop]
      - condition: attributes["database.group"] == "billing"
        pipelines: [traces/billing]

exporters:
  otlp/jaeger:
    endpoint: ${env:JAEGER}
    tls: { insecure: true }
  otlp/shop:
    endpoint: ${env:CAUSAL_SHOP}
    tls: { insecure: true }
    # Spans that wait longer than this are too late to be checked.
    retry_on_failure: { initial_interval: 1s, max_interval: 2s, max_elapsed_time: 10s }
  otlp/billing:
    endpoint: ${env:CAUSAL_BILLING}
    tls: { insecure: true }
    retry_on_failure: { initial_interval: 1s, max_interval: 2s, max_elapsed_time: 10s }

service:
  telemetry:
    metrics: { level: none }
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [otlp/jaeger, routing]
    traces/shop:
      receivers: [routing]
      exporters: [otlp/shop]
    traces/billing:
      receivers: [routing]
      exporters: [otlp/billing]
