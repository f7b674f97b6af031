"""A run's tree adds up, shows its context, and says why it failed."""

import random
import re
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

import otel_usage
from otel_usage.query.connect import open_source
from otel_usage.query.reports import details
from support import run_trees, spans
from support.talk import Talk

MILLIONTH = Decimal("0.000001")


def tree_of(store, run_id):
    store.cli("report", "runs")  # which publishes the prices
    with open_source(store.path, ZoneInfo("UTC"), {}) as source:
        [run] = details.find_run(source, run_id).rows
    return run, details.steps_in_tree_order(run)


def outline(steps):
    return [f"{'.' * step['depth']}{step['name']}" for step in steps]


@pytest.fixture
def priced(store, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(store.write_script(run_trees.PRICES, "p.toml")))
    return store


@pytest.fixture
def failed(priced):
    spans.write(priced, run_trees.failed_run())
    return priced


def test_charges_named_steps_and_sub_agents_add_up_to_the_total(failed):
    run, steps = tree_of(failed, "top")
    costs = [s["inclusive_cost_usd"] and s["inclusive_cost_usd"] / MILLIONTH for s in steps]
    assert list(zip(outline(steps), costs, strict=True)) == [
        ("plan", 22_000),
        (".small", 2000),
        (".large", 20_000),
        ("act", None),
        (".search", None),
        (".refund", None),
        ("plan", 2600),
        (".small", 2600),
        ("clerk", 810),
        (".small", 600),
        (".intern", 210),
        ("..small", 210),
        (".small", None),
    ]
    assert run["inclusive_cost_usd"] == 25_410 * MILLIONTH
    own = "select sum(cost_usd) from progress where run_id = 'top'"
    assert failed.value(own) == run["cost_usd"] == 24_600 * MILLIONTH


def test_the_context_grows_within_each_run(failed):
    [run] = failed.report("run", "top")
    names = ("agent_id", "input_tokens", "cache_read_tokens", "output_tokens", "growth", "after")
    assert [tuple(map(call.get, names)) for call in run["context"]] == [
        ("boss", 1000, 0, 100, None, []),
        ("boss", 3000, 1000, 50, 2000, ["search", "refund"]),
        ("clerk", 500, None, 10, None, []),
        ("intern", 200, None, 1, None, []),
    ]


def test_a_failure_has_the_providers_code_and_a_block_its_reason(failed):
    assert {row["run_id"]: row["error_code"] for row in failed.report("runs")} == {
        "top": None,
        "sub": "insufficient_quota",
        "deep": None,
    }
    cause = failed.report("run", "top")[0]["cause"]
    assert (cause["agent_id"], cause["error_code"]) == ("clerk", "insufficient_quota")
    assert failed.report("run", "deep")[0]["cause"] is None
    assert [row["blocked_reason"] for row in failed.report("activity")] == ["too much", None]
    drawn = failed.cli("report", "run", "top")
    for line in [
        r"Last step +model small of the sub-agent clerk: insufficient_quota",
        r"  charge advisor large .* \$0\.0200 ",
        r"  tool refund .* blocked: too much",
        r"  agent intern .* \$0\.0002 +incomplete",
        r"total .* \$0\.0254 +4,971 tokens",
        r"boss +2 +3,000 .* 1,000 +\+2,000 +50 +search, refund",
    ]:
        assert re.search(f"^{line}", drawn, re.MULTILINE), drawn


def test_a_failure_that_the_run_got_over_is_not_its_cause(metered):
    with pytest.raises(KeyError), otel_usage.run("boss", run_id="r"):
        Talk().say("Go").send(429, [b'{"error": {"code": "rate_limit_exceeded"}}'])
        Talk().say("Go").get("Done")
        raise KeyError
    Talk().say("More").send(429, [b'{"error": {"code": "insufficient_quota"}}'])
    assert metered.report("run", "r")[0].pick("error error_code cause") == ("key_error", None, None)
    assert metered.report("runs")[0].pick("error error_code") == ("http_429", "insufficient_quota")


def test_parallel_steps_stay_whole_and_each_turn_of_a_loop_is_its_own(store):
    of_run = {"run_id": "r", "run_start_us": int(spans.START.timestamp()) * 10**6}
    order = zip([0, 0.1, 1, 1.1, 3, 5], "ababca", strict=True)
    spans.write(store, [spans.span(at, 1000, model="m", step=name, **of_run) for at, name in order])
    _, steps = tree_of(store, "r")
    assert " ".join(outline(steps)) == "a .m .m b .m .m c .m a .m"
    assert steps[0]["duration_ms"] == 2000


def test_a_run_that_is_its_own_ancestor_shows_each_call_once(store):
    links = [("a", "b"), ("b", "a")]
    made = [spans.paid(1.0, run_id=r, parent_run_id=p, run_start_us=1) for r, p in links]
    spans.write(store, made)
    run, steps = tree_of(store, "a")
    assert sum(step["cost_usd"] or 0 for step in steps) == run["inclusive_cost_usd"] == 2


def test_a_background_calls_late_counts_are_a_step_and_its_context(priced):
    shared = {"run_id": "r", "run_start_us": 1, "model": "small", "ids": None, "provider": "openai"}
    shared |= {"request_id": run_trees.CALL, "operation": "chat"}
    late = {"record": "charge", "charge_kind": "background", "input_tokens": 70, "output_tokens": 3}
    spans.write(priced, [spans.span(usage_unknown=True, **shared), spans.span(**shared | late)])
    run, steps = tree_of(priced, "r")
    assert [(s["kind"], s["cost_usd"], s["inclusive_cost_partial"]) for s in steps] == [
        ("model", None, False),
        ("charge", 100 * MILLIONTH, False),
    ]
    assert [call["input_tokens"] for call in run["context"]] == [70]


def work(chance, expected, depth=0):
    """Adds the name and input tokens of each step to `expected`, and returns their sum."""
    total = 0
    for _ in range(chance.randrange(1, 4)):
        kind = chance.choice(["call", "run", "step", "tool"] if depth < 4 else ["call"])
        line = ["." * depth + ("small" if kind == "call" else f"{kind}{len(expected)}"), 0]
        expected.append(line)
        if kind == "call":
            line[1] = chance.randrange(1, 1000)
            Talk(model="small").say(str(len(expected))).get("Done", tokens=(line[1], 0))
        else:
            with getattr(otel_usage, kind)(line[0].lstrip(".")):
                line[1] = work(chance, expected, depth + 1)
        total += line[1]
    return total


@pytest.mark.parametrize("seed", range(4))
def test_any_nesting_that_an_app_declares_is_the_tree(priced, seed):
    priced.instrument()
    with otel_usage.run("boss", run_id="top"):
        total = work(random.Random(seed), expected := [])
    run, steps = tree_of(priced, "top")
    costs = [step["inclusive_cost_usd"] / MILLIONTH for step in steps]
    assert list(map(list, zip(outline(steps), costs, strict=True))) == expected
    assert [step["inclusive_tokens"] for step in steps] == costs
    assert run["inclusive_cost_usd"] == total * MILLIONTH
