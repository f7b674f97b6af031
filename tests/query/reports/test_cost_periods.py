"""`report cost` by period and by type of token, beside the window before, and for this month."""

import random
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from otel_usage.query import filters, windows
from otel_usage.query.reports import cost
from support import odd_counts, spans, unread
from support.spans import paid


def on(*date):
    return (datetime(*date, tzinfo=UTC) - spans.START).total_seconds()


@pytest.fixture
def today(monkeypatch):
    """It is noon on 11 March 2026."""

    class Fixed(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime(2026, 3, 11, 12, tzinfo=UTC)

    for module in (filters, windows, cost):
        monkeypatch.setattr(module, "datetime", Fixed)


def test_each_day_is_set_beside_its_like_in_the_month_before(store):
    costs = {(1, 1): 4.0, (1, 2): 1.0, (1, 31): 8.0, (2, 1): 5.0, (2, 3): 2.0}
    spans.write(store, [paid(usd, on(2026, *day, 9)) for day, usd in costs.items()])
    arguments = "cost", "--by", "day", "--month", "2026-02", "--compare"
    rows = store.report(*arguments)
    assert [row.pick("day cost_usd previous_day previous_cost_usd change_usd") for row in rows] == [
        ("2026-02-01", 5, "2026-01-01", 4, 1),
        ("2026-02-02", 0, "2026-01-02", 1, -1),
        ("2026-02-03", 2, "2026-01-03", 0, 2),
        (None, None, "2026-01-31", 8, None),
    ]
    assert "Before $13.00 Change -$6.00 (-46%)" in store.said("report", *arguments)
    changes = [row["change_usd"] for row in store.report(*arguments, "--sort", "change_usd")]
    assert changes == [2, 1, -1, None]
    [least] = store.report(*arguments, "--sort", "change:asc", "--top", "1")
    assert least["day"] == "2026-02-02"


def test_days_of_any_other_window_go_back_by_whole_days(store, today):
    spans.write(store, [paid(usd, on(2026, 3, day, 9)) for day, usd in [(9, 1.0), (11, 3.0)]])
    rows = store.report("cost", "--by", "day", "--since", "36h", "--compare")
    assert [row.pick("day previous_day change_usd") for row in rows] == [
        ("2026-03-11", "2026-03-09", 2)
    ]


def test_this_month_is_set_beside_as_much_of_the_last_and_is_projected(store, today):
    days = [(2, day) for day in range(1, 29)] + [(3, day) for day in range(1, 12)]
    spans.write(
        store, [paid(2.0 if month == 3 else 1.0, on(2026, month, day, 6)) for month, day in days]
    )
    [row] = store.report("cost", "--month", "this", "--compare")
    assert row.pick("cost_usd previous_cost_usd change_rate") == (22, 11, 1)
    assert row["estimated_month_usd"] == pytest.approx(22 / 10.5 * 31, abs=1e-4)
    for report in ([], ["cost"]):
        assert "Month ~$64.95 by its end: an estimate" in store.said(
            "report", *report, "--month", "this"
        )
    assert "estimate" not in store.said("report", "--month", "last")


@pytest.mark.parametrize(("first", "estimate"), [((3, 7, 12), "~$49.00"), ((3, 11, 1), None)])
def test_the_first_months_pace_is_that_since_the_first_call(store, today, first, estimate):
    spans.write(store, [paid(8.0, on(2026, *first))])
    text = store.said("report", "--month", "this")
    assert estimate in text if estimate else "estimate" not in text


def test_weeks_begin_on_monday_and_months_on_the_first_in_the_zone(store):
    moments = [(2026, 3, 29, 21), (2026, 3, 29, 23), (2026, 3, 31, 23)]
    spans.write(store, [paid(1.0, on(*each)) for each in moments])
    rows = store.report("cost", "--by", "week,month", "--tz", "Europe/Paris")
    assert [row.pick("week month") for row in rows] == [
        ("2026-03-23", "2026-03"),
        ("2026-03-30", "2026-03"),
        ("2026-03-30", "2026-04"),
    ]


def test_cost_by_type_of_token(store):
    claude = {"provider": "anthropic", "backend": "api.anthropic.com:443"}
    claude |= {"model": "claude-sonnet-4-6", "input_tokens": 100_000, "output_tokens": 1000}
    cached = {"cache_read_tokens": 50_000, "cache_write_tokens": 30_000}
    spans.write(
        store,
        [
            spans.span(**claude, **cached, cache_write_1h_tokens=10_000, web_searches=2),
            spans.span(**claude | {"output_tokens": 0}, unbilled=True),
            paid(7.0),
            spans.span(usage_unknown=True),
            unread.unmetered(),
        ],
    )
    rows = {row["token_type"]: row for row in store.report("cost", "--by", "token_type")}
    assert {
        kind: row.pick("cost_usd input_tokens output_tokens") for kind, row in rows.items()
    } == {
        "input": (0.06, 120_000, 0),
        "cache_read": (0.015, 50_000, 0),
        "cache_write": (0.135, 30_000, 0),
        "output": (0.015, 0, 1000),
        "fees": (0.02, 0, 0),
        "reported": (7, 100, 0),
        None: (None, None, None),
    }
    assert rows[None].pick("unknown_usage_calls unmetered_requests") == (1, 1)


def test_the_types_add_up_to_the_total_for_any_calls(store):
    chance = random.Random(4)
    spans.write(store, [spans.span(**odd_counts.call(chance)) for _ in range(600)])
    prices = "--prices", str(store.write_script(odd_counts.PRICE_FILE, "prices.toml"))
    sums = [
        sum(
            Decimal(line.split(",")[1] or 0)
            for line in store.cli(
                "report", "cost", "--by", by, "--format=csv", *prices
            ).splitlines()[1:]
        )
        for by in ("token_type", "month")
    ]
    assert sums[0] == sums[1] > 0


def test_a_tag_that_no_call_has_is_named(store):
    span = paid(1.0)
    span._attributes = dict(span.attributes) | {"otel_usage.tag.tenant": "acme"}
    spans.write(store, [span])
    for more in ([], ["--format", "csv"]):
        said = store.said("report", "cost", "--by", "tag:tennant", *more)
        assert "No call here has the tag tennant. Did you mean tenant?" in said
    assert "No call" not in store.said("report", "cost", "--by", "tag:tenant")


def test_bytes_that_leave_out_calls_are_marked(store):
    sized = {"request_bytes": 1000, "response_bytes": 2000, "http_status": 200}
    unanswered = {"request_bytes": 1000, "status": "error", "error": "connect_error"}
    spans.write(
        store, [spans.span(**sized), spans.span(**unanswered), spans.span(status="blocked")]
    )
    assert "Bytes 2.00kB sent · 2.00kB received Latency" in store.said("report")
    spans.write(store, [spans.span()])
    assert "≥2.00kB sent · ≥2.00kB received · 1 call of unknown size" in store.said("report")
    for report in ("models", "timeline"):
        assert "≥2.00kB" in store.cli("report", report, env={"COLUMNS": "250"})
