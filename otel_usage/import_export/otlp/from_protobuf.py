"""Reads an `ExportTraceServiceRequest` in protobuf.

Most of the work is making Python objects of attributes, and most attributes of a batch are
repeats, such as a model's name. So spans are first decoded with each attribute left as its bytes,
and then every distinct attribute is decoded once.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.resource.v1 import resource_pb2
from opentelemetry.proto.trace.v1 import trace_pb2

from otel_usage.import_export.otlp.batch import (
    KINDS,
    STATUSES,
    MalformedError,
    deeper,
    enum_name,
    event_of,
    link_of,
)
from otel_usage_exporter.schema import entries, scrub
from otel_usage_exporter.schema.entries import SpanEntry

_SPANS_AT_ONCE = 1024


class _Origin(NamedTuple):
    resource: dict[str, Any]
    scope: str | None
    scope_version: str | None


@functools.cache
def _shallow(name: str) -> Any:
    """The class of a message in a copy of OTLP's schema, in which `Span.attributes` are bytes."""
    pool = descriptor_pool.DescriptorPool()
    for module in (common_pb2, resource_pb2, trace_pb2):
        file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for message in file.message_type:
            for field in message.field:
                if (message.name, field.name) == ("Span", "attributes"):
                    field.type = field.TYPE_BYTES
                    field.ClearField("type_name")
        pool.Add(file)
    found = pool.FindMessageTypeByName(f"{trace_pb2.DESCRIPTOR.package}.{name}")
    return message_factory.GetMessageClass(found)


def read(body: bytes) -> Iterator[SpanEntry]:
    try:
        spans = _spans(_shallow("TracesData").FromString(body))  # the same on the wire
        while some := list(itertools.islice(spans, _SPANS_AT_ONCE)):
            encoded = [span.attributes[:] for span, _ in some]
            pair_of = _decode_pairs(set().union(*encoded)).__getitem__
            for (span, origin), pairs in zip(some, encoded, strict=True):
                yield _entry(span, origin, dict(map(pair_of, pairs)))
    except DecodeError as error:
        raise MalformedError(f"not an OTLP trace request in protobuf: {error}") from None


def _spans(request: Any) -> Iterator[tuple[Any, _Origin]]:
    for of_resource in request.resource_spans:
        resource = scrub.clean_resource_attributes(_attributes(of_resource.resource.attributes))
        for of_scope in of_resource.scope_spans:
            origin = _Origin(resource, of_scope.scope.name or None, of_scope.scope.version or None)
            yield from zip(of_scope.spans, itertools.repeat(origin))


def _decode_pairs(encoded: set[bytes]) -> dict[bytes, tuple[str, Any]]:
    """All in one call of the decoder, as the attributes of one span."""
    together = _shallow("Span")(attributes=encoded).SerializeToString()
    return dict(zip(encoded, _pairs(trace_pb2.Span.FromString(together).attributes), strict=True))


def _entry(span: Any, origin: _Origin, attributes: dict[str, Any]) -> SpanEntry:
    status = span.status
    entry = SpanEntry(
        v=entries.VERSION,
        trace_id=span.trace_id.hex(),
        span_id=span.span_id.hex(),
        parent_span_id=span.parent_span_id.hex(),
        name=span.name,
        kind=enum_name(KINDS, span.kind),
        start_ns=span.start_time_unix_nano,
        end_ns=span.end_time_unix_nano,
        attributes=attributes,
        resource=origin.resource,
        status_code=enum_name(STATUSES, status.code),
        status_message=status.message or None,
        scope=origin.scope,
        scope_version=origin.scope_version,
    )
    if events := span.events:
        entry.events = [
            event_of(e.name, e.time_unix_nano, _attributes(e.attributes)) for e in events
        ]
    if links := span.links:
        entry.links = [
            link_of(to.trace_id.hex(), to.span_id.hex(), _attributes(to.attributes)) for to in links
        ]
    return entry


def _attributes(pairs: Iterable[KeyValue], depth: int = 0) -> dict[str, Any]:
    return dict(_pairs(pairs, depth))


def _pairs(pairs: Iterable[KeyValue], depth: int = 0) -> list[tuple[str, Any]]:
    # Most values are text or counts, and asking which they are costs more than trying.
    return [
        (
            pair.key,
            (value := pair.value).string_value
            or value.int_value
            or value.double_value
            or _value(value, depth),
        )
        for pair in pairs
    ]


def _value(value: AnyValue, depth: int) -> Any:
    match kind := value.WhichOneof("value"):
        case "array_value":
            depth = deeper(depth)
            return [_value(item, depth) for item in value.array_value.values]
        case "kvlist_value":
            return _attributes(value.kvlist_value.values, deeper(depth))
        case _:
            return kind and getattr(value, kind)
