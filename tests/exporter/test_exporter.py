import json

import duckdb
import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor, SpanExportResult

from otel_usage_exporter import DuckDBSpanExporter


@pytest.fixture
def exporter(store):
    made = DuckDBSpanExporter(store.path)
    yield made
    made.shutdown()


@pytest.fixture
def tracer(exporter):
    provider = TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    return provider.get_tracer("app", "1.0")


def test_any_span_reaches_plain_duckdb(store, exporter, tracer):
    with tracer.start_as_current_span("job", attributes={"items": [1, 2], "ratio": 0.5}) as span:
        span.add_event("halfway")
    assert exporter.force_flush()
    with duckdb.connect(store.path, read_only=True) as plain:
        [(span_id, attributes, events)] = plain.sql(
            "select span_id, attributes, events from records"
        ).fetchall()
    assert span_id == f"{span.context.span_id:016x}"
    assert (json.loads(attributes), json.loads(events)[0]["name"]) == (
        {"items": [1, 2], "ratio": 0.5},
        "halfway",
    )
    exporter.shutdown()
    assert exporter.export([span]) is SpanExportResult.FAILURE


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gen_ai.input.messages", "hunter2"),
        ("gen_ai.prompt.0.content", "hunter2"),
        ("gen_ai.system_instructions", "hunter2"),
        ("gen_ai.tool.call.arguments", "hunter2"),
        ("llm.output_messages.0.message.content", "hunter2"),
        ("input.value", "hunter2"),
        ("url.query", "key=hunter2"),
        ("url.full", "https://me:hunter2@host/path?key=hunter2"),
        ("http.target", "/path?key=hunter2"),
        ("http.request.header.authorization", ["hunter2"]),
        ("http.request.header.mcp_param_city", ["hunter2"]),
        ("note", "sk-hunter2hunter2hunter2"),
    ],
)
def test_other_instrumentations_secrets_are_removed(store, tracer, name, value):
    with tracer.start_as_current_span(
        "job", attributes={name: value, "gen_ai.request.model": "m"}
    ) as span:
        span.add_event("detail", {name: value})
    assert store.made().spans(None)[0]["model"] == "m"
    assert b"hunter2" not in store.raw_bytes()


def test_error_text_loses_queries_and_quoted_bodies(store, tracer):
    message = "400 for https://host/a?key=hunter2 - {'error': 'you said hunter2'}"
    with pytest.raises(ValueError), tracer.start_as_current_span("job"):
        raise ValueError(message)
    assert store.spans(None)[0]["status_message"] == "ValueError: 400 for https://host/a"
    assert b"hunter2" not in store.raw_bytes()
