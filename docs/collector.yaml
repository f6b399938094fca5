# Sends every span to Jaeger, and those of the services that share a database to one `causal annotate --listen`.
# Each service, and the relay, says which that is: OTEL_RESOURCE_ATTRIBUTES=database.group=shop
receivers:
  otlp:
    protocols:
      http:
        endpoint: ${env:LISTEN}
  otlp/inner:
    protocols:
      grpc:
        endpoint: ${env:INNER:-127.0.0.1:4327}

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
  # A dead listener's queue fills and then refuses spans. This hop to ourselves, which never
  # retries, keeps that refusal from the services and from Jaeger.
  otlp/inner:
    endpoint: ${env:INNER:-127.0.0.1:4327}
    tls: { insecure: true }
    retry_on_failure: { enabled: false }
    # Exporters start before receivers.
    wait_for_ready: true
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
      exporters: [otlp/jaeger, otlp/inner]
    traces/inner:
      receivers: [otlp/inner]
      exporters: [routing]
    traces/shop:
      receivers: [routing]
      exporters: [otlp/shop]
    traces/billing:
      receivers: [routing]
      exporters: [otlp/billing]
