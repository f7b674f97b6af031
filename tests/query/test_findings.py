import shlex
from datetime import timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from otel_usage.cli import main
from otel_usage.query import findings
from otel_usage.query.connect import open_source
from otel_usage.query.reports.totals import fetch_totals
from support import spans, unread, waste

HOUR = 3_600


@pytest.fixture
def find(store, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(store.write_script(waste.PRICES, "prices.toml")))

    def find(*written):
        spans.write(store, [each for some in written for each in some])
        with open_source(store.made().path, ZoneInfo("UTC"), {}) as source:
            return findings.find(source, fetch_totals(source))

    return find


def amounts(found):
    return [(each.kind, each.sign, each.cost_usd) for each in found.items]


def commands_in(text):
    lines = map(str.strip, text.partition("\nFindings")[2].replace("\\\n", "").splitlines())
    return [shlex.split(line)[1:] for line in lines if line.startswith("otel-usage ")]


def test_each_fault_has_its_dollars_and_the_dearest_is_first(find):
    found = find(waste.loop(), waste.loop(run="poller2", times=3), waste.misses(), waste.flood())
    assert amounts(found) == [
        ("results", "~", Decimal("0.30")),
        ("cache", "~", Decimal("0.234")),
        ("loop", "", Decimal("0.10")),
    ]
    flood, cache, loop = (each.text for each in found.items)
    assert "read, which flood the context: about 10,000 tokens each, and 37% of all input" in flood
    assert "clerk read nothing from the prompt cache of m on 4 of 4" in cache
    assert "system prompt or tools keep changing" in cache
    assert "poll was called with the same arguments up to 4 times, in 2 runs" in loop
    assert found.since is None


def test_tool_definitions_can_flood_and_a_steady_prompt_is_not_blamed(find):
    found = find(waste.misses(changes=False, tool_definition_bytes=16_000))
    assert amounts(found) == [
        ("cache", "~", Decimal("0.234")),
        ("definitions", "~", Decimal("0.2")),
    ]
    assert "changing" not in found.items[0].text


def test_what_only_looks_like_a_fault_is_no_finding(find, store):
    found = find(
        waste.misses(run="mostly_hits1", hits=3),
        waste.misses(run="too_slow1", gap=301),
        waste.misses(run="too_short1", start=2_000),
        waste.misses(run="no_cheaper1", model="flat"),
        [waste.call(n, "unrelated1", 9_000) for n in range(5)],
        waste.loop(times=2),
        waste.flood(),  # a tenth of all input
    )
    assert found.items == []
    assert "Findings" not in store.cli("report")


def test_many_small_results_are_no_flood(find):
    assert find([waste.call(0, "r1", 10_000, carries=("read", 9, 4_000))]).items == []


def test_a_fault_under_a_hundredth_of_the_cost_is_not_mentioned(find):
    assert amounts(find(waste.loop(), [spans.paid(5.9)])) == [("loop", "", Decimal("0.06"))]
    assert find([spans.paid(0.1)]).items == []


def test_a_loop_with_calls_of_unknown_cost_is_a_lower_bound(find):
    mixed = waste.loop()[:6] + waste.loop(model="house")[6:]
    assert amounts(find(mixed)) == [("unpriced", "", None), ("loop", "≥", Decimal("0.04"))]


def test_what_hides_cost_comes_first_if_it_could_matter_and_has_no_made_up_dollars(find):
    found = find(waste.flood(), waste.loop(), [waste.call(0, "r1", 9, model="house")])
    assert [each.kind for each in found.items] == ["unpriced", "results", "loop"]
    found = find([waste.call(n, "r2", 1) for n in range(20)])
    assert amounts(found)[2] == ("unpriced", "", None)
    assert "1 call to house" in found.items[2].text
    assert [each.kind for each in find(unread.requests()).items][:1] == ["unmetered"]


def test_of_many_calls_only_the_latest_are_searched_and_the_overview_says_so(
    find, store, monkeypatch
):
    monkeypatch.setattr(findings, "MOST_CALLS", 10)
    burst = [waste.call(100 * HOUR + n, "r1", 1) for n in range(12)]  # the mean pace misleads
    found = find(waste.misses(), burst, waste.loop(at=103 * HOUR))
    assert amounts(found) == [("loop", "", Decimal("0.06"))]
    assert found.since == spans.START + timedelta(hours=102)
    text = store.cli("report", "--tz", "Asia/Tokyo")
    assert "Findings (amounts since 2026-04-02 03:00)" in text
    assert commands_in(text) == [
        shlex.split(f"report waste --since 2026-04-02T03:00 --tz Asia/Tokyo --db {store.path}")
    ]


def test_each_command_shows_the_same_dollars_within_the_same_filters(find, store):
    odd = "it's $(odd)"
    find(waste.flood(), waste.misses(run=f"{odd}1"), waste.loop())
    find(waste.flood(at=HOUR, run="reader2"), waste.loop(run="other1"))
    agents = [f"--agent={name}" for name in ("reader", odd, "poller")]
    text = store.cli("report", *agents, "--until", "2026-03-28 12:30")
    for command, dollars in zip(commands_in(text), ["$0.3000", "$0.2340", "$0.0600"], strict=True):
        assert dollars in text
        assert dollars in CliRunner().invoke(main, command).output, command
