"""Totals with sub-agents, hand-offs, and the reports on failed runs."""

import json
import random
from decimal import Decimal

import pytest

import otel_usage
from support import spans
from support.talk import Talk, tool


def nested(chance, expected, depth=0):
    """Each call to gpt-4.1 costs $2 for a million tokens in. Returns the tokens in and below it."""
    with otel_usage.run(f"agent{depth}") as run:
        total = 0
        for _ in range(chance.randrange(3)):
            total += (tokens := chance.randrange(1, 1000))
            Talk(model="gpt-4.1").say("Go").get("Done", tokens=(tokens, 0))
        for _ in range(chance.randrange(1, 3) if depth < 4 else 0):
            total += nested(chance, expected, depth + 1)
        expected[run.id] = total
    return total


@pytest.fixture
def priced(store):
    prices = store.write_script(
        '[[price]]\nmodel = "gpt-4.1"\ninput = 2\noutput = 0\n', "prices.toml"
    )
    store.instrument(prices=prices)
    return store


@pytest.mark.parametrize("seed", range(3))
def test_a_runs_inclusive_totals_have_all_below_it_under_any_filter(priced, seed):
    nested(random.Random(seed), expected := {})
    for view in ("runs", "runs(only_agent := 'agent1')"):
        found = priced.query(f"from {view}")
        assert found
        for run in found:
            tokens = expected[run["run_id"]] or None
            assert run["inclusive_tokens"] == tokens
            assert run["inclusive_cost_usd"] == (tokens and Decimal(2 * tokens) / 10**6)
            assert not run["inclusive_cost_partial"]


def test_they_say_what_they_leave_out_in_lists_and_trees(priced):
    with otel_usage.run("boss") as boss, otel_usage.run("clerk"), otel_usage.run("intern"):
        Talk(model="gpt-4.1").say("Go").get("Done", tokens=(1_500_000, 0))
        Talk(model="no-price").say("Go").get("Done", tokens=(500_000, 0))
    [listed] = priced.report("runs", "--agent", "boss")
    assert listed.pick(
        "cost_usd inclusive_tokens inclusive_cost_partial inclusive_tokens_partial"
    ) == (None, 2_000_000, True, False)
    assert "≥$3.00" in priced.cli("report", "runs", "--agent", "boss")
    tree = priced.cli("report", "run", boss.id).splitlines()
    assert [line.split()[0] for line in tree if "≥$3.00" in line] == [
        "With",
        "agent",
        "agent",
        "total",
    ]


def test_a_hand_off_is_in_no_tool_metric(store):
    asked = {"record": "tool", "timing": "exact", "agent_id": "a", "run_id": "r", "run_start_us": 1}
    rows = [{"tool_name": "look"}, {"tool_name": "transfer", "is_handoff": True, "status": "error"}]
    spans.write(store, [spans.span(**asked | row) for row in rows])
    assert store.value("select list(is_handoff order by tool_name) from tool_calls") == [
        False,
        True,
    ]
    assert store.value("select list(tool_name) from tool_usage") == ["look"]
    for view in ("runs", "agent_metrics"):
        assert store.value(f"select tool_call_count from {view}") == 1
    assert store.value("select tool_fail_count from session_metrics") == 0


def test_errors_lists_calls_runs_and_tools(metered):
    with pytest.raises(KeyError), otel_usage.run("boss"):
        Talk().say("Go").fail()
        with otel_usage.tool("look"):
            raise KeyError
    assert sorted(
        row.pick("kind name error failures calls") for row in metered.report("errors")
    ) == [
        ("call", "m", "http_500", 1, 1),
        ("run", "boss", "key_error", 1, 0),
        ("tool", "look", "key_error", 1, 0),
    ]
    assert "tool look" in metered.cli("report", "errors")


@pytest.mark.parametrize(("limit", "result"), [("24%", "over"), ("30%", "unknown"), ("40%", "ok")])
def test_the_run_failure_rate_allows_for_runs_that_never_ended(metered, limit, result):
    Talk().say("Fail").fail()
    Talk().say("Wait").get("", tool("look"))
    for _ in range(3):
        with otel_usage.run("boss"), pytest.raises(KeyError), otel_usage.run("handled"):
            raise KeyError
    code = ["ok", "over", "unknown"].index(result)
    output = metered.cli("check", "--max-run-failure-rate", limit, "--format", "json", code=code)
    [row] = json.loads(output)
    assert (row["value"], row["result"]) == (0.25, result)


def test_the_overview_shows_a_range_where_many_runs_never_ended(metered):
    Talk().say("Hi").get("Hello")
    for _ in range(3):
        Talk().say("Wait").get("", tool("look"))
    assert " 25–100% " in metered.cli("report", "agents")
