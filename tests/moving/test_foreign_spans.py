"""The rules for other instrumentations' spans. `test_instrumentations.py` has the real ones."""

import os
import random
from decimal import Decimal

import duckdb
import pytest

from otel_usage_exporter import database, reading, rows
from support import otlp
from support.otlp import chat, span
from support.stores import Store

FAILED = {"code": 2}
UNKNOWN = (None, None)


def agent(name, more=None, **options):
    attributes = {"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": name}
    return span(attributes | (more or {}), **options)


def tool(name, **options):
    return span({"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": name}, **options)


def ours(tokens=(10, 5), more=None, status="success", **options):
    marks = {
        "otel_usage.record": "call",
        "otel_usage.request_id": os.urandom(16).hex(),
        "otel_usage.status": status,
    }
    return chat(tokens, marks | (more or {}), scope="otel_usage", **options)


def row_of(store, given):
    otlp.deliver(store, given)
    [entry] = store.entries()
    return rows.span_row(entry, 0)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        (
            {
                "llm.request.type": "chat",
                "gen_ai.system": "OpenAI",
                "gen_ai.openai.api_base": "http://llm.test:8000/v1/",
                "gen_ai.usage.prompt_tokens": 9,
                "gen_ai.usage.completion_tokens": 2,
                "llm.is_streaming": True,
            },
            {"provider": "openai", "provider_assumed": True, "backend": "llm.test:8000"}
            | {"input_tokens": 9, "output_tokens": 2, "stream": True, "usage_unknown": False},
        ),
        (
            {
                "openinference.span.kind": "EMBEDDING",
                "embedding.model_name": "e-1",
                "embedding.invocation_parameters": '{"model": "e"}',
                "llm.token_count.prompt": 4,
            },
            {"operation": "embeddings", "model": "e", "response_model": "e-1"}
            | {"usage_unknown": False, "backend": None},
        ),
        (
            {
                "gen_ai.operation.name": "chat",
                "gen_ai.usage.input_tokens": 3,
                "gen_ai.usage.cache_read_input_tokens": 100,
                "gen_ai.response.time_to_first_chunk": 0.25,
            },
            {"input_tokens": 103, "output_tokens": None, "usage_unknown": True, "ttfb_ms": 250},
        ),
        (
            {"gen_ai.operation.name": "chat"}
            | {"gen_ai.usage.input_tokens": 0, "gen_ai.usage.output_tokens": 0},
            {"input_tokens": None, "output_tokens": None, "usage_unknown": True},
        ),
        (
            {
                "gen_ai.operation.name": "chat",
                "gen_ai.usage.prompt_tokens": -1,
                "error.type": "429",
            },
            {"input_tokens": None, "status": "error", "error": "429", "usage_unknown": False},
        ),
        (
            {"traceloop.span.kind": "tool", "traceloop.entity.name": "search"},
            {"record": "tool", "tool_name": "search", "server_name": "local", "agent_id": "app"},
        ),
        ({"gen_ai.operation.name": "create_agent"}, {"record": None}),
        ({"gen_ai.operation.name": ["chat"]}, {"record": None}),
    ],
)
def test_one_span_fills_the_columns(store, attributes, expected):
    row = row_of(store, span(attributes))
    assert {name: row.get(name) for name in expected} == expected


def test_a_call_without_an_http_status_or_a_host_is_priced(store):
    gemini = {"gen_ai.provider.name": "gemini", "gen_ai.request.model": "gemini-2.5-flash"}
    cases = [{"server.address": "api.openai.com"}, {}, gemini, {"error.type": "500"}]
    otlp.deliver(store, *(chat(more=more, at=9000 * n) for n, more in enumerate(cases)))
    calls = store.query("from calls order by started_at")
    assert [row.pick("cost_usd cost_source") for row in calls] == [
        (Decimal("0.000012"), "list"),  # 10 × $0.40 and 5 × $1.60 a million
        (Decimal("0.000012"), "assumed"),  # OpenAI's SDK reaches other hosts too
        (Decimal("0.0000155"), "list"),  # $0.30 and $2.50
        (None, None),
    ]


def pairs():
    """Cases of spans, each a minute from the next, with the input tokens that should count."""
    minutes = iter(range(0, 10**7, 60_000))

    def case(expected, *make):
        at, made = next(minutes) - 10**7, []
        for build, given in make:
            given = given | {"at": at + given.get("at", 0)}
            made.append(build(**given | ({"under": made[-1]} if given.get("under") else {})))
        return expected, made

    inside, same_id = {"at": 10, "ms": 80}, {"more": {"gen_ai.response.id": "r1"}}
    child, other = inside | {"under": True}, {"scope": "other"}
    return [
        case([11], (chat, {}), (ours, child | {"tokens": (11, 5)})),
        case([11], (chat, {}), (chat, child | other), (ours, child | {"tokens": (11, 5)})),
        case([10], (chat, {}), (ours, inside)),
        case([12], (chat, same_id), (chat, inside | other | same_id | {"tokens": (12, 5)})),
        case([10], (chat, {}), (chat, other)),
        case([10], (chat, {"tokens": UNKNOWN}), (ours, inside)),
        case(
            [None],
            (chat, {"tokens": UNKNOWN, "status": FAILED}),
            (ours, inside | {"tokens": UNKNOWN, "status": "error"}),
        ),
        # These only look alike.
        case([10, 10], (chat, {}), (chat, inside)),
        case([10, 11], (chat, {}), (ours, inside | {"tokens": (11, 5)})),
        case([10, 10], (chat, same_id), (ours, inside | {"more": {"gen_ai.response.id": "r2"}})),
        case([10, 10], (chat, same_id), (ours, same_id | {"at": 5000})),
        case([10, 10], (chat, same_id), (ours, same_id | {"at": 101})),
        case([10, 10], (chat, {}), (ours, inside | {"more": {"gen_ai.request.model": "o3"}})),
        case([None, 10], (chat, {"tokens": UNKNOWN, "service": "node"}), (ours, inside)),
    ]


def test_a_call_seen_twice_counts_once_and_one_that_only_looks_alike_counts(store):
    cases = pairs()
    otlp.deliver(store, *(each for _, made in cases for each in made))
    counted = {row["span_id"]: row["input_tokens"] for row in store.query("from calls")}
    found = [[counted[s["spanId"]] for s in made if s["spanId"] in counted] for _, made in cases]
    assert found == [expected for expected, _ in cases]


def traffic():
    """A planner with two parallel sub-agents, a metered app, and an app behind our proxy."""
    planner = agent("planner", {"gen_ai.conversation.id": "c1", "user.id": "ann"}, ms=9000)
    again = agent("planner", under=planner, at=1, ms=8000)
    step = span(under=again, at=2, ms=7000)
    left = agent("left", under=step, at=10, ms=5000)
    right = agent("right", under=step, at=10, ms=5000, status=FAILED)
    search = tool("search", under=left, at=200)
    by_framework = chat((4, 1), under=right, at=3000, scope="framework")
    theirs = [planner, again, step, left, right, search, tool("search", under=search, at=210, ms=5)]
    theirs += [chat((1, 1), under=step, at=5), chat((2, 1), under=left, at=20), by_framework]
    theirs += [chat((4, 1), at=3010, ms=80), chat((8, 1), at=70_000)]

    metered = agent("metered", at=200_000, ms=900)
    call = chat((16, 1), under=metered, at=200_010)
    both = [metered, call, tool("inferred by us", under=metered, at=200_200)]
    both.append(ours((16, 1), under=call, at=200_020, ms=50))

    at_proxy = {"otel_usage.seen_by": "proxy", "otel_usage.request_id": "a" * 32}
    proxied = [
        ours((32, 1), at_proxy, at=400_010, ms=50),
        span(at_proxy | {"otel_usage.record": "tool"}, at=400_060),
        ours((32, 1), {"otel_usage.proxy_request_id": "a" * 32}, at=400_000),
        ours((64, 1), at_proxy | {"otel_usage.request_id": "b" * 32}, at=400_000),
    ]
    return theirs + both + proxied


RUNS = """
    select run.agent_id, parent.agent_id, run.status, run.input_tokens, run.tool_call_count,
        run.session_id, run.user_id, run.total_time
    from runs as run left join runs as parent on parent.run_id = run.parent_run_id order by 1
"""
COUNTS = """
    select (select list(input_tokens order by 1 * input_tokens) from calls),
        (select list(tool_name) from tool_calls), (select count(*) from spans)
"""


def check(connection, spans):
    assert connection.execute(RUNS).fetchall() == [
        ("left", "planner", "Success", 2, 1, "c1", "ann", 5000),
        ("planner", None, "Success", 1, 0, "c1", "ann", 9000),
        ("right", "planner", "Failed", 4, 0, "c1", "ann", 5000),
    ]
    assert connection.execute(COUNTS).fetchall() == [
        ([1, 2, 4, 8, 16, 32, 64], ["search"], len(spans))
    ]


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_arrival_changes_nothing(store, seed):
    spans, chance = traffic(), random.Random(seed)
    chance.shuffle(spans)
    cuts = sorted(chance.sample(range(1, len(spans)), 4 if seed else 0))
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        store._premake()
        assert reading.fold_now(store.path) is None
        otlp.deliver(store, *spans[start:end], spans[0])
    with reading.open_for_reading(store.path) as connection:  # the last part is in the journal
        check(connection, spans)
    assert reading.fold_now(store.path) is None
    with database.open_file(store.path, read_only=True) as connection:
        check(connection, spans)


def test_what_was_settled_survives_an_export_and_an_import(store, tmp_path):
    otlp.deliver(store, *(spans := traffic()))
    store.cli("export", str(file := tmp_path / "all.parquet"))
    (copy := Store(tmp_path / "copy.duckdb")).cli("import", str(file))
    with duckdb.connect(copy.path) as connection:
        check(connection, spans)
    assert copy.query("from records order by span_id") == store.query(
        "from records order by span_id"
    )


def test_spans_that_are_their_own_ancestors_do_no_harm(store):
    first = agent("a", parentSpanId="22" * 8, spanId="11" * 8)
    second = span(under=first, spanId="22" * 8)
    twin = span(under=second, spanId="22" * 8, at=1)
    otlp.deliver(store, first, second, twin, chat(under=second))
    assert store.query("select agent_id, calls from runs") == [{"agent_id": "a", "calls": 1}]
