"""Every total has the same sums, and the same counts of what they leave out."""

import json
import random
from collections import defaultdict
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

import pytest

import otel_usage_queries as queries
from otel_usage_exporter.store import reading
from support import spans, wire
from support.spans import START, total

OPENAI = {"provider": "openai", "provider_assumed": False, "backend": "api.openai.com:443"}
COUNTS = {"input_tokens": 1000, "output_tokens": 100}
COST = Decimal("0.00225")  # gpt-5 is $1.25 in and $10 out for a million tokens
OK, CUT_OFF = {"http_status": 200}, {"status": "cancelled", "error": "abandoned"}
UNCOUNTED = OK | {"usage_unknown": True}
POLL = {"charge_kind": "background"}


class Case(NamedTuple):
    """A call and its charges, with what they should add to any total."""

    call: dict
    charges: tuple = ()
    cost: Decimal | None = None
    unpriced: tuple = ()
    unknown: bool = False
    possibly_billed: bool = False


CASES = [
    Case(OK | COUNTS, cost=COST),
    Case(COUNTS, cost=COST),  # from a client without HTTP
    Case(OK | {"input_tokens": 1000}, cost=Decimal("0.00125")),  # it generates nothing
    Case(OK | COUNTS | {"model": "house", "reported_cost_usd": 0.5}, cost=Decimal("0.5")),
    Case(OK | COUNTS | {"model": "house"}, unpriced=("house",)),
    Case(OK | COUNTS | {"model": "house", "response_model": "house-2"}, unpriced=("house-2",)),
    Case(OK | COUNTS | {"cache_read_tokens": 1001}, unpriced=("gpt-5",)),
    Case(UNCOUNTED, unknown=True),
    Case(UNCOUNTED | {"input_tokens": 1000}, unknown=True),
    Case(UNCOUNTED | {"output_tokens": 100}, unknown=True),
    Case(UNCOUNTED | CUT_OFF, unknown=True, possibly_billed=True),
    Case({"status": "error", "http_status": 500}),
    Case({"status": "error", "http_status": 504}, possibly_billed=True),
    Case({"status": "error", "error": "timeout"}, possibly_billed=True),
    Case({"status": "error", "error": "connect_error"}),
    Case({"status": "blocked", "error": "budget"}),
    Case(UNCOUNTED, (POLL | COUNTS,), cost=COST),
    Case(UNCOUNTED | CUT_OFF, (POLL | COUNTS,), cost=COST),
    Case(UNCOUNTED | CUT_OFF, (POLL,), unknown=True, possibly_billed=True),
    Case(UNCOUNTED, (POLL | COUNTS | {"model": "house"},), unpriced=("house",)),
    Case(OK | COUNTS, (POLL | COUNTS,), cost=2 * COST),
    Case(OK | COUNTS, ({"charge_kind": "advisor"} | COUNTS,), cost=2 * COST),
    Case(UNCOUNTED, ({"charge_kind": "advisor"} | COUNTS,), cost=COST, unknown=True),
    Case(
        OK | COUNTS | {"model": "house"},
        ({"charge_kind": "advisor", "model": "wise"} | COUNTS,) * 2,
        unpriced=("house", "wise"),
    ),
]


def spans_of(case, **shared):
    shared = OPENAI | {"model": "gpt-5"} | shared
    yield spans.span(**shared | case.call)
    for charge in case.charges:
        yield spans.span(**shared | {"record": "charge", "usage_unknown": None} | charge)


def expected(cases):
    parts = [part for case in cases for part in (case.call, *case.charges)]
    tokens = {side: total(part.get(side) for part in parts) for side in COUNTS}
    return tokens | {
        "calls": len(cases),
        "total_tokens": total(tokens.values()),
        "cost_usd": total(case.cost for case in cases),
        "unknown_usage_calls": sum(case.unknown for case in cases),
        "unpriced_calls": sum(bool(case.unpriced) for case in cases),
        "unpriced_models": sorted({model for case in cases for model in case.unpriced}),
        "possibly_billed_calls": sum(case.possibly_billed for case in cases),
    }


def select(connection, sql, **values):
    cursor = connection.execute(queries.compose(sql, values), values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


CALLS = """select request_id, cost_usd, usage_unknown::int as unknown_usage_calls,
    unpriced::int as unpriced_calls, possibly_billed::int as possibly_billed_calls from calls"""
COST_REPORT = f"select keys[1] as agent_id, * from ({queries.report('cost')})"
CONVERSATIONS = f"select id as session_id, * from ({queries.report('api_conversations')})"
TOTALS = [
    ("select null as everything, * from totals", {}, "everything"),
    (CALLS, {}, "request_id"),
    ("select * from runs", {}, "run_id"),
    ("select * from agent_metrics", {}, "agent_id"),
    ("select * from session_metrics", {}, "session_id"),
    ("select * from timeline where calls > 0", {}, "start"),
    (
        COST_REPORT,
        {
            "by": ["agent"],
            "has_period": False,
            "has_tag": False,
            "has_resource": False,
            "is_split": False,
            "token_types": ["all"],
        },
        "agent_id",
    ),
    (queries.report("spend_over_time"), {"dimension": "agent", "names": []}, "start"),
    (CONVERSATIONS, {"title": None, "limit": 99, "offset": 0}, "session_id"),
]
"""A query, its parameters, and the column that it groups by."""


@pytest.mark.parametrize("seed", range(2))
def test_every_total_agrees_with_a_plain_count(store, seed):
    chance, made, groups = random.Random(seed), [], defaultdict(lambda: defaultdict(list))
    for number, case in enumerate(CASES + chance.choices(CASES, k=60)):
        run, day = chance.randrange(25), chance.randrange(6)
        ids = {"request_id": f"{number:032x}", "run_id": f"r{run}"}
        ids |= {"session_id": f"s{run % 9}", "agent_id": f"a{run % 3}"}
        made += spans_of(case, at=86_400 * day + number, run_start_us=1, **ids)
        midnight = START.replace(hour=0) + timedelta(days=day)
        for column, value in (ids | {"start": midnight, "everything": None}).items():
            groups[column][value].append(case)
    chance.shuffle(made)
    spans.write(store, made)
    with reading.open_for_reading(store.made().path) as connection:
        for sql, values, column in TOTALS:
            rows = {row[column]: row for row in select(connection, sql, **values)}
            assert rows.keys() == groups[column].keys(), sql
            for key, row in rows.items():
                wanted = {n: v for n, v in expected(groups[column][key]).items() if n in row}
                assert len(wanted) >= 4
                assert {name: row[name] for name in wanted} == wanted, (sql, key)


def test_a_cancelled_background_call_is_no_gap_once_it_is_polled(metered, httpx):
    def gaps():
        counts = "select possibly_billed_calls, unknown_usage_calls, cost_usd from"
        views = ("totals", "runs", "agent_metrics", "session_metrics")
        return {tuple(metered.query(f"{counts} {view}")[0].values()) for view in views}

    url = "https://api.openai.com/v1/responses"
    queued = {"id": "r1", "status": "queued", "background": True, "model": "gpt-5"}
    created = f"data: {json.dumps({'type': 'response.created', 'response': queued})}\n\n".encode()
    client = wire.client(
        httpx, [created, b": more\n\n"], 200, {"content-type": "text/event-stream"}
    )
    ask = {"model": "gpt-5", "input": "Hi", "stream": True, "background": True}
    with client.stream("POST", url, json=ask) as response:
        next(response.iter_bytes())
    assert gaps() == {(1, 1, None)}
    done = queued | {"status": "completed", "usage": COUNTS}
    wire.client(httpx, [json.dumps(done).encode()]).get(f"{url}/r1")
    assert gaps() == {(0, 0, COST)}


def test_a_filter_on_an_alias_does_not_undo_a_poll(store):
    """The charge names the model that was sent, so the filter passes only the call."""
    case = Case(UNCOUNTED | {"model": "fast", "upstream_model": "gpt-5"}, (POLL | COUNTS,))
    spans.write(store, list(spans_of(case, request_id="a" * 32, run_id="r", run_start_us=1)))
    for view in ("totals", "runs"):
        assert store.value(f"select unknown_usage_calls from {view}(only_model := 'fast')") == 0


def test_counts_are_complete_unless_the_span_says_otherwise(store):
    call = OPENAI | COUNTS | {"model": "gpt-5", "usage_unknown": None}
    spans.write(store, [spans.span(**call, run_id="r", run_start_us=1)])
    assert store.query("from calls")[0].pick("total_tokens cost_usd") == (1100, COST)
    assert store.value("select token_usage.total_tokens from progress") == 1100
