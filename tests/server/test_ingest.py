import gzip
import random
import zlib

import httpx
import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from otel_usage.import_export.otlp import batch, from_json, from_protobuf
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.server import ingest
from otel_usage_exporter import journal
from support import otlp
from support.compare import roughly
from support.stores import Store

JSON, PROTOBUF = "application/json", "application/x-protobuf"
ENCODE = {JSON: otlp.as_json, PROTOBUF: otlp.as_protobuf}
both = pytest.mark.parametrize("kind", ENCODE)


@pytest.fixture
def post(store):
    with otlp.receiving(store) as url, httpx.Client(verify=False, timeout=60) as client:
        yield lambda body, kind=JSON, encoding="": client.post(
            url, content=body, headers={"content-type": kind, "content-encoding": encoding}
        )


def message(answer):
    is_json = answer.headers["content-type"] == JSON
    return answer.json()["message"] if is_json else Status.FromString(answer.content).message


def test_a_batch_is_on_disk_when_answered_and_counts_once_however_it_is_resent(store, post):
    spans = [otlp.chat((100, 7)), otlp.chat((20, 3))]
    for kind, encode in ENCODE.items():
        body = encode(*spans)
        in_two = gzip.compress(body[:50]) + gzip.compress(body[50:])
        for encoding, sent in [("", body), ("gzip", in_two), ("deflate", zlib.compress(body))]:
            before = len(store.spans())
            answer = post(sent, kind, encoding)
            assert (answer.status_code, answer.headers["content-type"]) == (200, kind)
            assert answer.content == (b"{}" if kind == JSON else b"")
            assert len(store.spans()) == before + 2
        assert store.query("select calls, input_tokens from totals") == [
            {"calls": 2, "input_tokens": 120}
        ]


def test_both_encodings_give_the_same_span():
    attributes = {"a": "", "b": 0, "c": False, "d": 1.5, "e": [1, -2], "f": {"g": ["h"]}}
    given = otlp.span(
        attributes,
        kind=3,
        status={"code": 2, "message": "down"},
        events=[{"name": "e", "timeUnixNano": "5", "attributes": otlp.pairs({"n": 1})}],
        links=[{"traceId": "ab" * 16, "spanId": "cd" * 8}],
    )
    [entry] = from_json.read(otlp.as_json(given))
    assert [entry] == list(from_protobuf.read(otlp.as_protobuf(given)))
    assert (entry.attributes, entry.kind, entry.status_code) == (attributes, "client", "error")
    assert entry.events == [{"name": "e", "time_ns": 5, "attributes": {"n": 1}}]


def test_json_as_other_languages_write_it(store, post):
    given = otlp.chat(kind="SPAN_KIND_CLIENT", events=None, status={"code": "STATUS_CODE_ERROR"})
    given |= {"name": "cut \ud83d \U0001f600 \\ud83d", "later": 1, "spanId": "AB" * 8}
    given["startTimeUnixNano"] = int(given["startTimeUnixNano"])
    assert post(otlp.as_json(given), "Application/JSON; charset=utf-8").json() == {}
    assert store.call().pick("name kind status") == ("cut ? \U0001f600 \\ud83d", "client", "error")


@both
def test_bad_spans_are_counted_and_the_rest_is_kept(store, post, kind):
    bad = [
        otlp.chat(traceId="00" * 16),
        otlp.chat(spanId="ab"),
        otlp.chat(parentSpanId="ab"),
        otlp.chat(startTimeUnixNano="0"),
        otlp.chat(endTimeUnixNano=str(2**64 - 1)),
    ]
    answer = post(ENCODE[kind](*bad, otlp.chat((77, 1))), kind)
    if kind == JSON:
        count, why = answer.json()["partialSuccess"].values()
    else:
        partly = ExportTraceServiceResponse.FromString(answer.content).partial_success
        count, why = partly.rejected_spans, partly.error_message
    assert (answer.status_code, int(count), why.count("(1)")) == (200, 5, 5)
    assert store.call()["input_tokens"] == 77


@both
def test_refusals_name_the_cause_and_store_nothing(store, post, kind, monkeypatch):
    monkeypatch.setattr(ingest, "MAX_BODY_BYTES", 1 << 20)
    monkeypatch.setattr(batch, "MAX_BYTES", 1 << 16)
    good, deep = otlp.chat(), 1
    for _ in range(batch.MAX_NESTING + 1):
        deep = [deep]
    body = ENCODE[kind](good)
    for sent, encoding, status, cause in [
        (body[:-3], "", 400, "not an OTLP trace request"),
        (body, "gzip", 400, "not gzip"),
        (gzip.compress(body)[:-9], "gzip", 400, "cut short"),
        (body, "br", 415, "Content-Encoding"),
        (bytes(2 << 20), "", 413, "1 MiB"),
        (iter([bytes(2 << 20)]), "", 413, "1 MiB"),
        (gzip.compress(bytes(2 << 20)), "gzip", 413, "1 MiB"),
        (ENCODE[kind](good, otlp.span({"n": deep})), "", 413, "nested"),
        (ENCODE[kind](*[good] * 300), "", 413, "resources"),
    ]:
        answer = post(sent, kind, encoding)
        assert (answer.status_code, answer.headers["content-type"]) == (status, kind)
        assert cause in message(answer)
    assert post(body, "text/plain").json()["field"] == "Content-Type"
    assert journal.segments(store.path) == []


def test_a_sender_is_told_to_try_again_while_spans_cannot_be_taken(store, post, monkeypatch):
    body = otlp.as_json(otlp.chat())
    for module, name, status in [(journal, "CAP_BYTES", 503), (ingest, "MAX_REQUESTS", 429)]:
        with monkeypatch.context() as patch:
            patch.setattr(module, name, 0)
            answer = post(body)
        assert (answer.status_code, answer.headers["retry-after"]) == (status, "1")
    assert post(body).status_code == 200
    assert len(store.spans()) == 1


def test_prompts_and_keys_in_other_instrumentations_spans_are_not_stored(store, post):
    private = {
        "gen_ai.input.messages": "hunter2",
        "llm.invocation_parameters": '{"model": "m", "stop": ["hunter2"]}',
        "url.full": "https://host/v1?key=hunter2",
    }
    events = [{"name": "gen_ai.choice", "attributes": otlp.pairs({"message": "hunter2"})}]
    failed = {"code": 2, "message": "400 - {'hunter2'}"}
    post(otlp.as_json(otlp.chat(more=private, events=events, status=failed)))
    assert store.call()["status_message"] == "400"
    assert b"hunter2" not in store.raw_bytes()


@both
def test_damaged_requests_are_refused_or_give_spans_that_fold(store, kind):
    chance = random.Random(6)
    body = ENCODE[kind](otlp.chat(more={"a": [1.5, {"b": True}], "server.port": 2**40}))
    read = {JSON: from_json.read, PROTOBUF: from_protobuf.read}[kind]
    taken, refused = batch.Batch(), 0
    for _ in range(3000):
        damaged = bytearray(body)
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(len(body))] = chance.choice(b'\0\xff\x80"{[9-e')
        try:
            for entry in read(bytes(damaged)):
                taken.add(entry)
        except batch.MalformedError:
            refused += 1
    assert refused > 100
    assert len(taken.lines) > 100
    otlp.deliver(store, otlp.chat())
    journal.segments(store.path)[0].write_bytes(b"".join(taken.lines))
    assert store.value("select calls from totals") > 0
    assert store.value("select count(*) from problems") == 0


def test_an_app_that_ships_to_it_gives_the_same_reports_as_its_own_store(store, tmp_path):
    central = Store(tmp_path / "central.duckdb")
    with otlp.receiving(central) as url:
        store.run(
            "from otel_usage.demo import agent, provider\n"
            "with provider.serve() as url: agent.main(url)",
            OTEL_USAGE_OTLP_ENDPOINT=url,
        )
    assert store.value("select count(*) from runs") > 1
    for view in ["spans order by span_id", "resources order by 1"]:
        assert central.query(f"from {view}") == store.query(f"from {view}")
    for name in REPORTS:
        assert central.report(name) == roughly(store.report(name)), name
