"""Does what the collector's ClickHouse exporter does: OTLP protobuf in, rows of its table out."""

import json

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

_MAP = "Map(LowCardinality(String), String)"
_COLUMNS = {
    "Timestamp": "DateTime64(9)",
    "Duration": "UInt64",
    **dict.fromkeys(["TraceId", "SpanId", "ParentSpanId", "TraceState"], "String"),
    **dict.fromkeys(["ScopeName", "ScopeVersion", "StatusMessage"], "String"),
    **dict.fromkeys(
        ["SpanName", "SpanKind", "ServiceName", "StatusCode"], "LowCardinality(String)"
    ),
    **dict.fromkeys(["ResourceAttributes", "SpanAttributes"], _MAP),
    "Events": f"Nested(Timestamp DateTime64(9), Name LowCardinality(String), Attributes {_MAP})",
    "Links": f"Nested(TraceId String, SpanId String, TraceState String, Attributes {_MAP})",
}
CREATE = (
    "create table otel_traces ("
    + ", ".join(f"{name} {kind} codec(ZSTD(1))" for name, kind in _COLUMNS.items())
    + ") engine MergeTree partition by toDate(Timestamp) "
    "order by (ServiceName, SpanName, toDateTime(Timestamp))"
)
_KINDS = ["Unspecified", "Internal", "Server", "Client", "Producer", "Consumer"]


def _value(value):
    match kind := value.WhichOneof("value"):
        case "array_value":
            return list(map(_value, value.array_value.values))
        case "kvlist_value":
            return {pair.key: _value(pair.value) for pair in value.kvlist_value.values}
    found = getattr(value, kind) if kind else ""
    return int(found) if type(found) is float and found.is_integer() else found


def _texts(pairs):
    values = sorted((pair.key, _value(pair.value)) for pair in pairs)
    return {k: v if type(v) is str else json.dumps(v, separators=(",", ":")) for k, v in values}


def _time(nanoseconds):
    return "{}.{:09}".format(*divmod(nanoseconds, 10**9))


def rows(body, *, old_spellings=False):
    """As JSONEachRow."""
    lines = []
    for of_resource in ExportTraceServiceRequest.FromString(body).resource_spans:
        resource = _texts(of_resource.resource.attributes)
        for of_scope in of_resource.scope_spans:
            for span in of_scope.spans:
                kind, status = _KINDS[span.kind], ["Unset", "Ok", "Error"][span.status.code]
                row = {
                    "Timestamp": _time(span.start_time_unix_nano),
                    "TraceId": span.trace_id.hex(),
                    "SpanId": span.span_id.hex(),
                    "ParentSpanId": span.parent_span_id.hex(),
                    "SpanName": span.name,
                    "SpanKind": f"SPAN_KIND_{kind.upper()}" if old_spellings else kind,
                    "ServiceName": resource.get("service.name", ""),
                    "ResourceAttributes": resource,
                    "ScopeName": of_scope.scope.name,
                    "ScopeVersion": of_scope.scope.version,
                    "SpanAttributes": _texts(span.attributes),
                    "Duration": span.end_time_unix_nano - span.start_time_unix_nano,
                    "StatusCode": f"STATUS_CODE_{status.upper()}" if old_spellings else status,
                    "StatusMessage": span.status.message,
                    "Events.Timestamp": [_time(event.time_unix_nano) for event in span.events],
                    "Events.Name": [event.name for event in span.events],
                    "Events.Attributes": [_texts(event.attributes) for event in span.events],
                    "Links.TraceId": [link.trace_id.hex() for link in span.links],
                    "Links.SpanId": [link.span_id.hex() for link in span.links],
                    "Links.TraceState": [link.trace_state for link in span.links],
                    "Links.Attributes": [_texts(link.attributes) for link in span.links],
                }
                lines.append(json.dumps(row))
    return "\n".join(lines).encode()
