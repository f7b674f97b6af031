"""Writes spans into a store through the real exporter."""

import hashlib
import os
from datetime import UTC, datetime

from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.trace import SpanContext

from otel_usage_exporter.journal import policy
from otel_usage_exporter.journal.sink import sink_for
from otel_usage_exporter.schema import attributes
from otel_usage_exporter.settings import Settings
from otel_usage_exporter.store import rows

START = datetime(2026, 3, 28, 12, tzinfo=UTC)
_ATTRIBUTES = {column: name for name, (column, _) in reversed(rows.COLUMNS.items())}


def span(at=0, ms=100, service="app", environment=None, ids=None, tags=None, **columns):
    """A call, unless `record` says otherwise, that starts `at` seconds after START.

    Spans with the same `ids`, which is any text, have the same trace, span and request id.
    """
    digest = hashlib.sha512(ids.encode()).digest() if ids else os.urandom(40)
    columns = {
        "record": "call",
        "request_id": digest[24:40].hex(),
        "status": "success",
        "usage_unknown": False,
    } | columns
    start = int(START.timestamp()) * 10**9 + round(at * 10**6) * 1000
    resource = {"service.name": service, "deployment.environment.name": environment}
    return ReadableSpan(
        name="span",
        context=SpanContext(int.from_bytes(digest[:16]), int.from_bytes(digest[16:24]), False),
        resource=Resource({k: v for k, v in resource.items() if v}),
        attributes={_ATTRIBUTES[k]: v for k, v in columns.items() if v is not None}
        | {attributes.TAG + name: value for name, value in (tags or {}).items()},
        start_time=start,
        end_time=start + round(ms * 1000) * 1000,
    )


def write(store, spans, retention_days=0):
    policy.publish(store.path, Settings(retention_days=retention_days))
    assert sink_for(store.path, 0).write(spans)


def percentile(values, fraction):
    """Linear interpolation between the two nearest ranks."""
    values = sorted(value for value in values if value is not None)
    if not values:
        return None
    below, rest = divmod((len(values) - 1) * fraction, 1)
    return values[int(below)] * (1 - rest) + values[min(int(below) + 1, len(values) - 1)] * rest


def mean(values):
    values = [value for value in values if value is not None]
    return sum(values) / len(values) if values else None


def total(values):
    values = [value for value in values if value is not None]
    return sum(values) if values else None


def paid(dollars, at=0, **columns):
    """A call whose provider reported its cost."""
    return span(
        at,
        reported_cost_usd=dollars,
        **{"input_tokens": 100, "output_tokens": 0, "http_status": 200} | columns,
    )
