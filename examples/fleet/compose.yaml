# export CLICKHOUSE_USER=otel CLICKHOUSE_PASSWORD=...
# docker compose up -d
# OTEL_USAGE_ENABLED=1 OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318 python app.py
# otel-usage report --db clickhouse://127.0.0.1:8123/otel
#
# The ports are open to this machine alone. Add TLS and a login for the collector before that changes.
services:
  clickhouse:
    image: clickhouse/clickhouse-server:26.11
    environment:
      CLICKHOUSE_DB: otel
      CLICKHOUSE_USER: otel
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?set a password}
    ports: ["127.0.0.1:8123:8123"]
    volumes: ["spans:/var/lib/clickhouse"]
    healthcheck:
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:8123/ping"]
      interval: 2s
      retries: 30

  collector:
    image: otel/opentelemetry-collector-contrib:latest
    environment:
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD}
    ports: ["127.0.0.1:4317:4317", "127.0.0.1:4318:4318"]
    volumes: ["./collector.yaml:/etc/otelcol-contrib/config.yaml:ro"]
    depends_on:
      clickhouse:
        condition: service_healthy

volumes:
  spans:
