"""Refuses a request that holds too many things, before it is decoded.

An empty span or attribute is two bytes long, and takes a hundred times that once decoded.
"""

import functools
import random

from google.protobuf.descriptor import Descriptor
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from otel_usage.import_export.otlp.batch import TooLargeError

MAX_SPANS = 100_000
MAX_PARTS = 2_000_000
"""Attributes, their values and the like. 32 MiB of real spans have fewer."""
_WEIGHTS = {"Event": 4, "Link": 4, "ResourceSpans": 10, "ScopeSpans": 10}
_HARMLESS_BYTES = 128 << 10
_SMALL_BYTES, _SAMPLE_BYTES = 16 << 10, 64 << 10
"""Python is slow at this, so it looks into only one small part in about every `_SAMPLE_BYTES`."""
_MOST_FIELDS = 1_500_000
_DELIMITED = 2
_FIXED_SIZES = {1: 8, 5: 4}
_DEEPEST = 100


def check_span_count(count: int) -> None:
    if count > MAX_SPANS:
        raise TooLargeError(f"it has over {MAX_SPANS:,} spans. Send smaller batches")


def _too_many_parts() -> TooLargeError:
    return TooLargeError("it has too many spans, attributes and events. Send smaller batches")


def check_json(body: bytes) -> None:
    if body.count(b"{") > MAX_PARTS * 3 // 4:
        raise _too_many_parts()


def check_protobuf(body: bytes) -> None:
    if len(body) > _HARMLESS_BYTES:
        try:
            _Census(body).count(ExportTraceServiceRequest.DESCRIPTOR, 0, len(body), 1, 0)
        except IndexError:  # it is malformed, and the decoder will say how
            return


@functools.cache
def _parts_of(kind: Descriptor) -> dict[int, tuple[Descriptor, int, bool]]:
    """By tag, the fields that are messages: their type and weight, and whether they are spans."""
    return {
        field.number << 3 | _DELIMITED: (inner, _WEIGHTS.get(inner.name, 1), inner.name == "Span")
        for field in kind.fields
        if (inner := field.message_type)
    }


class _Census:
    def __init__(self, body: bytes) -> None:
        self._body = body
        self._spans = self._fields = 0
        self._parts = 0.0
        self._bytes_to_sample = random.randrange(_SAMPLE_BYTES)

    def count(self, kind: Descriptor, at: int, end: int, weight: float, depth: int) -> None:
        """Count the messages within one. `weight` is how many it stands for."""
        body, parts = self._body, _parts_of(kind) if depth < _DEEPEST else {}
        while at < end:
            tag, at = (body[at], at + 1) if body[at] < 128 else self._varint(at)
            self._fields += 1
            if self._fields > _MOST_FIELDS or self._parts > MAX_PARTS:
                raise _too_many_parts()
            if tag & 7 not in (0, _DELIMITED):
                at += _FIXED_SIZES.get(tag & 7, 0)
                continue
            size, at = (body[at], at + 1) if body[at] < 128 else self._varint(at)
            if tag & 7 == 0:
                continue
            if part := parts.get(tag):
                inner, own_weight, is_span = part
                self._parts += weight * own_weight
                if is_span:
                    self._spans += 1
                    check_span_count(self._spans)
                if size > _SMALL_BYTES or weight > 1:
                    self.count(inner, at, at + size, weight, depth + 1)
                elif self._is_sampled(size):
                    self.count(inner, at, at + size, _SAMPLE_BYTES / size, depth + 1)
            at += size

    def _is_sampled(self, size: int) -> bool:
        """The gaps vary, so that no pattern in a request keeps dense parts out of the sample."""
        self._bytes_to_sample -= size
        if self._bytes_to_sample >= 0:
            return False
        self._bytes_to_sample += _SAMPLE_BYTES // 2 + random.randrange(_SAMPLE_BYTES)
        return True

    def _varint(self, at: int) -> tuple[int, int]:
        number = 0
        for shift in range(0, 70, 7):
            byte, at = self._body[at], at + 1
            number |= (byte & 127) << shift
            if byte < 128:
                return number, at
        raise IndexError
