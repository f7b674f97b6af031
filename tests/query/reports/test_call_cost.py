"""How a call's cost was worked out."""

import random
import re
from zoneinfo import ZoneInfo

import pytest

from otel_usage.query.connect import open_source
from otel_usage.query.reports import call_cost, details
from otel_usage_exporter.prices.units import UNITS
from support import odd_counts, run_trees, spans


def lines_of(part):
    return [
        (each["unit"], each["quantity"], each["rate_usd"], each["cost_usd"])
        for each in part["lines"]
    ]


@pytest.mark.parametrize("wanted", [("ca11",), ("req_1",), ("resp_1", "--model", "small")])
def test_a_call_has_its_ids_its_charges_and_each_rate(store, wanted):
    spans.write(store, run_trees.failed_run())
    prices = {"OTEL_USAGE_PRICES": str(store.write_script(run_trees.PRICES, "p.toml"))}
    drawn = store.cli("report", "call", *wanted, env=prices)
    assert re.search(r"^output +10 +× \$1,000\.00 per million +\$0\.01$", drawn, re.MULTILINE)
    assert "With its charges: $0.022" in drawn
    [call] = store.report("call", *wanted)
    assert call.pick("provider_request_id response_id cost_usd") == ("req_1", "resp_1", 0.022)
    own, advisor = call["cost_parts"]
    assert lines_of(own) == [("input", 1000, 1, 0.001), ("output", 100, 10, 0.001)]
    assert lines_of(advisor) == [("input", 100, 100, 0.01), ("output", 10, 1000, 0.01)]
    assert (advisor["kind"], advisor["basis"]) == ("advisor", "Your prices for large.")


def test_a_list_price_names_its_source_and_cached_tokens_count_once(store):
    counts = {"input_tokens": 1000, "cache_read_tokens": 800, "output_tokens": 50}
    served = {"provider": "openai", "backend": "api.openai.com:443", "http_status": 200}
    spans.write(store, [spans.span(model="gpt-4.1", response_id="r", **served | counts)])
    [part] = store.report("call", "r")[0]["cost_parts"]
    assert lines_of(part) == [
        ("input", 200, 2, 0.0004),
        ("cache_read", 800, 0.5, 0.0004),
        ("output", 50, 8, 0.0004),
    ]
    assert re.fullmatch(r"The list price in genai-prices [\d.]+: openai/gpt-4\.1\.", part["basis"])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"input_tokens": 5, "reported_cost_usd": 0.5}, "came with the response"),
        ({"input_tokens": 5, "provider": "openai"}, "has no price for it at openai"),
        ({"usage_unknown": True}, "gave no token counts"),
        ({"status": "error", "error": "timeout"}, "may have done the work"),
        ({"status": "error", "http_status": 429}, "nothing to price"),
        ({"status": "blocked"}, "never sent"),
    ],
)
def test_a_cost_that_is_not_by_a_rate_says_why(store, columns, words):
    spans.write(store, [spans.span(model="unheard-of", response_id="r", **columns)])
    assert words in store.said("report", "call", "r")
    [part] = store.report("call", "r")[0]["cost_parts"]
    assert {line["cost_usd"] for line in part["lines"]} <= {None}


def test_every_unit_has_a_line():
    assert call_cost._LABELS.keys() == UNITS.keys()


def test_the_lines_add_up_to_the_views_cost_for_any_counts(store):
    chance = random.Random(19)
    made = [spans.span(request_id=run_trees.CALL, **odd_counts.charge(chance)) for _ in range(800)]
    spans.write(store, [*made, spans.span(request_id=run_trees.CALL)])
    prices = store.write_script(odd_counts.PRICE_FILE, "p.toml")
    store.cli("report", "calls", env={"OTEL_USAGE_PRICES": str(prices)})
    with open_source(store.path, ZoneInfo("UTC"), {}) as source:
        [call] = details.find_call(source, run_trees.CALL).rows
    rated = [p for p in call["cost_parts"] if p["cost_usd"] and p["cost_source"] != "reported"]
    assert len(rated) > 200
    for part in rated:
        total = sum(line["cost_usd"] or 0 for line in part["lines"])
        assert total == odd_counts.about(part["cost_usd"]), part
