"""The protobuf reader beside the JSON one, and the count of a request's parts."""

import random

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from otel_usage.import_export.otlp import from_json, from_protobuf, limits
from otel_usage.import_export.otlp.batch import MalformedError, TooLargeError
from support import otlp

VALUES = ["", "a", "é" * 200, 0, 1, -1, True, False, 0.0, 1.0, [], [1, "a"], {"a": [True]}]


def field(number, content):
    size, length = len(content), bytearray()
    while size > 127:
        length.append(size & 127 | 128)
        size >>= 7
    return bytes([number << 3 | 2, *length, size]) + content


def request(*spans):
    return field(1, field(2, b"".join(field(2, span) for span in spans)))


@pytest.mark.parametrize("seed", range(3))
def test_repeated_attributes_stay_with_their_spans_in_their_order(seed, monkeypatch):
    monkeypatch.setattr(from_protobuf, "_SPANS_AT_ONCE", 7)
    chance = random.Random(seed)
    wanted = [
        {name: chance.choice(VALUES) for name in chance.sample(["", *"abcde"], chance.randrange(7))}
        for _ in range(50)
    ]
    given = [otlp.span(attributes) for attributes in wanted]
    found = list(from_protobuf.read(otlp.as_protobuf(*given)))
    assert repr([entry.attributes for entry in found]) == repr(wanted)  # since 1 == 1.0 == True
    assert found == list(from_json.read(otlp.as_json(*given)))


def test_a_damaged_attribute_refuses_the_request():
    with pytest.raises(MalformedError, match="not an OTLP trace request"):
        list(from_protobuf.read(request(field(9, field(1, b"\xff not UTF-8")))))


@pytest.mark.parametrize("per_span", [30, 1000, 50_000])
@pytest.mark.parametrize("number", [9, 11], ids=["attributes", "events"])
def test_a_request_is_refused_for_its_parts_however_they_are_spread(per_span, number):
    def holding(share):
        parts = int(share * limits.MAX_PARTS) // (4 if number == 11 else 1)
        return request(*[field(number, b"") * per_span] * (parts // per_span))

    body = holding(0.5)
    assert ExportTraceServiceRequest.FromString(body).resource_spans
    limits.check_protobuf(body)
    with pytest.raises(TooLargeError, match="too many"):
        limits.check_protobuf(holding(1.5))


def test_too_many_spans_are_refused_before_they_are_decoded():
    limits.check_protobuf(request(*[b""] * limits.MAX_SPANS))
    with pytest.raises(TooLargeError, match="over 100,000 spans"):
        limits.check_protobuf(request(*[b""] * (limits.MAX_SPANS + 1)))
