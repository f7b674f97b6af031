"""`report change`, and `check --baseline`."""

import random
import re
from decimal import Decimal

import pytest

from support import spans

DAY = 86_400
FACTORS = ["runs", "calls per run", "tokens per call", "model mix", "cache hits", "prices"]
PRICES = """price = [
    {model = "small", input = 10, cache_read = 1, output = 100},
    {model = "large", input = 30, cache_read = 3, output = 300},
    {model = "small", service_tier = "dear", input = 20, cache_read = 2, output = 200},
]"""
"""With the usual 1,000 tokens in and 100 out, a call of `small` costs 2 cents."""


@pytest.fixture
def priced(store, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(store.write_script(PRICES, "prices.toml")))
    return store


def work(store, version, at, runs=10, calls=5, **columns):
    made = []
    for run in range(runs):
        start = at + 100 * run
        of_run = {
            "run_id": f"{version}-{at}-{run}",
            "agent_id": "support",
            "agent_version": version,
        }
        of_run["run_start_us"] = int(spans.START.timestamp() + start) * 10**6
        of_run |= {name: columns[name] for name in of_run.keys() & columns}
        usual = {"model": "small", "input_tokens": 1000, "output_tokens": 100, "step": "answer"}
        made += [spans.span(start + n, **usual | of_run | columns) for n in range(calls)]
        made.append(spans.span(start, 9000, record="run", run_status="Success", **of_run))
    spans.write(store, made)


def parts(rows):
    return {row["name"]: row["change_usd"] for row in rows if row["kind"] == "factor"}


@pytest.mark.parametrize(
    ("changed", "factor", "usd"),
    [
        ({"runs": 15}, "runs", 0.5),
        ({"calls": 4}, "calls per run", -0.2),
        ({"output_tokens": 300}, "tokens per call", 1),
        ({"model": "large"}, "model mix", 2),
        ({"cache_read_tokens": 1000}, "cache hits", -0.45),
        ({"service_tier": "dear"}, "prices", 1),
        ({"cache_read_tokens": 1000, "reported_cost_usd": 0.011}, "cache hits", -0.45),
    ],
)
def test_one_factor_that_moves_gets_the_whole_difference(priced, changed, factor, usd):
    work(priced, "v1", 0)
    work(priced, "v2", DAY, **changed)
    rows = priced.report("change", "--baseline", "v1")
    assert parts(rows) == dict.fromkeys(FACTORS, 0) | {factor: usd}
    assert rows[0].pick("kind name before change_usd") == ("total", "v1 to v2", 1, usd)


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_add_up_exactly_and_to_the_cent_as_shown(priced, seed):
    chance = random.Random(seed)
    for version, at in [("v1", 0), ("v2", DAY)]:
        for number in range(4):
            work(
                *(priced, version, at + 5000 * number, chance.randint(1, 9), chance.randint(1, 7)),
                model=chance.choice(["small", "large"]),
                input_tokens=chance.randint(5000, 50_000),
                cache_read_tokens=chance.randint(0, 5000),
                service_tier=chance.choice([None, "dear"]),
            )
    costs = priced.report("cost", "--by", "agent_version", "--sort", "agent_version")
    before, after = (Decimal(str(row["cost_usd"])) for row in costs)
    exact = parts(priced.report("change", "--by", "agent_version")).values()
    assert sum(Decimal(str(each)) for each in exact) == after - before
    text = priced.cli("report", "change", "--by", "agent_version")
    shown = [re.search(rf"^{name} .*?([+-]?)\$([\d.]+)", text, re.MULTILINE) for name in FACTORS]
    assert sum(Decimal(each[1] + each[2]) for each in shown) == round(after, 2) - round(before, 2)


def test_two_windows_and_what_moved_most(priced):
    work(priced, "v1", 0)
    work(priced, "v1", DAY)
    work(priced, "v1", DAY + 5000, runs=1, agent_id="search", step="rank", model="large")
    work(priced, "v1", DAY + 9000, runs=1, calls=1, model="house")
    window = "change", "--since", "2026-03-29", "--until", "2026-03-30"
    movers = [row.pick("kind name change_usd") for row in priced.report(*window)[7:]]
    assert movers == [("agent", "search", 0.3), ("step", "rank", 0.3), ("model", "large", 0.3)]
    text = priced.cli("report", *window)
    assert "$1.00 · 2026-03-28 00:00 → 2026-03-29 00:00" in text
    assert "After $1.30" in " ".join(text.split())  # one call of many is too few for a mark
    assert "After leaves out the cost of 1 unpriced call (house)." in text
    assert "because of" in priced.cli("report", *window, "--format", "html")


def test_a_window_before_the_first_call_is_all_new_runs(priced):
    work(priced, "v1", 0)
    rows = priced.report("change", "--month", "2026-03")
    assert parts(rows) == dict.fromkeys(FACTORS, 0) | {"runs": 1}


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("--agent-version v1 --agent-version v2", "v1 to v2"),
        ("--agent-version v3 --agent-version v1", "v3 to v1"),
        ("--by agent_version", "v2 to v3"),
        ("--by agent_version --agent-version v2", "v1 to v2"),
        ("--baseline v1 --agent-version v2", "v1 to v2"),
        ("--baseline v1 --since 2026-03-30", "v1 (all time) to v3"),
    ],
)
def test_which_versions_are_compared(priced, arguments, name):
    for day, version in enumerate(["v1", "v2", "v3"]):
        work(priced, version, day * DAY, runs=1)
    assert priced.report("change", *arguments.split())[0]["name"] == name


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("", 2, "say what to compare"),
        ("--by model", 2, "code_version or agent_version"),
        ("--baseline v9", 1, "The latest are v1"),
        ("--baseline v1", 1, "no other agent_version"),
        ("--baseline v1 --agent-version v9", 1, "no call here has the agent_version 'v9'"),
    ],
)
def test_nothing_to_compare(priced, arguments, code, cause):
    work(priced, "v1", 0, runs=1)
    assert cause in priced.cli("report", "change", *arguments.split(), code=code)


@pytest.mark.parametrize(
    ("changed", "code"),
    [
        ({"runs": 30}, 0),
        ({"input_tokens": 1100, "output_tokens": 110}, 0),
        ({"input_tokens": 1100, "output_tokens": 111}, 1),
        ({"service_tier": "dear"}, 1),
        ({"input_tokens": 2000, "cache_read_tokens": 2000}, 1),  # cheaper, with more tokens
        ({"model": "house"}, 2),
        ({"run_id": None}, 2),
    ],
)
def test_a_build_fails_if_a_run_grew(priced, changed, code):
    work(priced, "v1", 0)
    work(priced, "v2", DAY, **changed)
    assert "v2 against v1" in " ".join(
        priced.cli("check", "--baseline", "v1", "--max-increase", "10%", code=code).split()
    )


def test_a_baseline_with_gaps_or_none_proves_nothing(priced):
    work(priced, "v1", 0, calls=1)
    check = "check", "--baseline", "v1", "--max-increase", "150%"
    assert "no other agent_version" in priced.cli(*check, code=2)
    work(priced, "v1", 5000, runs=1, input_tokens=None, output_tokens=None, usage_unknown=True)
    work(priced, "v2", DAY)
    assert "in v1, 5 calls had unknown usage" in priced.cli(*check, code=2)
    priced.cli(*check, "--max-unknown", "50%", code=1)
    assert "together" in priced.cli("check", "--baseline", "v1", code=2)
