"""Reads an `ExportTraceServiceRequest` in OTLP's JSON, whose ids are hex and not base64."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from otel_usage.import_export.otlp.batch import (
    KINDS,
    STATUSES,
    MalformedError,
    TooLargeError,
    deeper,
    enum_name,
    event_of,
    link_of,
)
from otel_usage_exporter.schema import entries, scrub
from otel_usage_exporter.schema.entries import SpanEntry

# Matches any escape, and captures a lone surrogate. JavaScript writes one when it has cut a text
# in the middle of a character, and msgspec rejects it.
_ESCAPE = re.compile(rb"(?i)\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)")


class _Message(msgspec.Struct, rename="camel", gc=False):
    """Any field may be absent or null, and a number may come as text."""


class _Array(_Message):
    values: "list[_Value] | None" = None


class _Map(_Message):
    values: "list[_Pair] | None" = None


class _Value(_Message):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | None = None
    double_value: float | None = None
    bytes_value: str | None = None
    array_value: _Array | None = None
    kvlist_value: _Map | None = None


class _Pair(_Message):
    key: str | None = None
    value: _Value | None = None


class _WithAttributes(_Message):
    attributes: list[_Pair] | None = None


class _Event(_WithAttributes):
    name: str | None = None
    time_unix_nano: int | None = None


class _Link(_WithAttributes):
    trace_id: str | None = None
    span_id: str | None = None


class _Status(_Message):
    code: int | str | None = None
    message: str | None = None


class _Span(_Link):
    parent_span_id: str | None = None
    name: str | None = None
    kind: int | str | None = None
    start_time_unix_nano: int | None = None
    end_time_unix_nano: int | None = None
    status: _Status | None = None
    events: list[_Event] | None = None
    links: list[_Link] | None = None


class _Scope(_Message):
    name: str | None = None
    version: str | None = None


class _ScopeSpans(_Message):
    scope: _Scope | None = None
    spans: list[_Span] | None = None


class _ResourceSpans(_Message):
    resource: _WithAttributes | None = None
    scope_spans: list[_ScopeSpans] | None = None


class _Request(_Message):
    resource_spans: list[_ResourceSpans] | None = None


_decoder = msgspec.json.Decoder(_Request, strict=False)


def read(body: bytes) -> Iterator[SpanEntry]:
    for of_resource in _decode(body).resource_spans or ():
        pairs = (of_resource.resource or _WithAttributes()).attributes
        resource = scrub.clean_resource_attributes(_attributes(pairs))
        for of_scope in of_resource.scope_spans or ():
            for span in of_scope.spans or ():
                yield _entry(span, of_scope.scope or _Scope(), resource)


def _decode(body: bytes) -> _Request:
    try:
        try:
            return _decoder.decode(body)
        except msgspec.DecodeError:
            return _decoder.decode(_ESCAPE.sub(lambda it: b"?" if it[1] else it[0], body))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MalformedError(f"not an OTLP trace request in JSON: {error}") from None
    except RecursionError:
        raise TooLargeError("the JSON is nested too deep") from None


def _entry(span: _Span, scope: _Scope, resource: dict[str, Any]) -> SpanEntry:
    status = span.status or _Status()
    return SpanEntry(
        v=entries.VERSION,
        trace_id=_id(span.trace_id),
        span_id=_id(span.span_id),
        parent_span_id=_id(span.parent_span_id),
        name=span.name or "",
        kind=_parse_enum(KINDS, span.kind),
        start_ns=span.start_time_unix_nano or 0,
        end_ns=span.end_time_unix_nano or 0,
        attributes=_attributes(span.attributes),
        resource=resource,
        status_code=_parse_enum(STATUSES, status.code),
        status_message=status.message or None,
        scope=scope.name or None,
        scope_version=scope.version or None,
        events=[
            event_of(event.name or "", event.time_unix_nano or 0, _attributes(event.attributes))
            for event in span.events or ()
        ],
        links=[
            link_of(_id(link.trace_id), _id(link.span_id), _attributes(link.attributes))
            for link in span.links or ()
        ],
    )


def _id(text: str | None) -> str:
    return (text or "").lower()


def _parse_enum(names: tuple[str, ...], value: int | str | None) -> str:
    """The specification wants a number, but some write a name such as SPAN_KIND_CLIENT."""
    if isinstance(value, str):
        name = value.rpartition("_")[2].lower()
        return name if name in names else names[0]
    return enum_name(names, value or 0)


def _attributes(pairs: list[_Pair] | None, depth: int = 0) -> dict[str, Any]:
    return {
        pair.key or "": (value := pair.value) and (value.string_value or _value(value, depth))
        for pair in pairs or ()
    }


def _value(value: _Value, depth: int) -> Any:
    if (number := value.int_value) is not None:
        if not -(2**63) <= number < 2**63:
            raise MalformedError("an intValue does not fit into 64 bits")
        return number
    if value.array_value is not None:
        depth = deeper(depth)
        return [_value(item, depth) for item in value.array_value.values or ()]
    if value.kvlist_value is not None:
        return _attributes(value.kvlist_value.values, deeper(depth))
    for plain in (value.string_value, value.bool_value, value.double_value):
        if plain is not None:
            return plain
    return value.bytes_value
