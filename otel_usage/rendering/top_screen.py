"""Draws the screen of `otel-usage top`."""

from otel_usage.live.top import Figures, Monitor
from otel_usage.query.messages import printable
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, cost_bound, tokens_bound
from otel_usage.rendering.full_screen import Terminal
from otel_usage.rendering.layouts import LAYOUTS
from otel_usage.rendering.layouts.shared_columns import COST
from otel_usage.rendering.screen import Screen
from otel_usage.rendering.totals import gap_facts, in_words

_CALLS_WITHOUT_HEIGHT = 10
_FIXED_LINES = 14
"""Taken by the heading, the totals and the tables' titles."""
_LABEL_WIDTH = 9


def _failure_count(field: str, title: str, drop_rank: int = 0) -> Column:
    return Column(title, field, cells.count, drop_rank=drop_rank, alarm=lambda row: row[field])


_BACKENDS = (
    Column("backend", "backend"),
    Column("calls", "calls", cells.count),
    _failure_count("calls_4xx", "4xx"),
    _failure_count("calls_5xx", "5xx"),
    _failure_count("timeouts", "time\nouts", drop_rank=3),
    Column(
        "a minute\ntokens", "tokens_a_minute", cells.count, mark=lambda r: tokens_bound(r["rate"])
    ),
    Column("cost", "cost_a_minute", cells.money, mark=lambda r: cost_bound(r["rate"])),
    Column("latency\np50", "p50_latency_ms", cells.duration),
    Column("p95", "p95_latency_ms", cells.duration),
    Column("p99", "p99_latency_ms", cells.duration, drop_rank=1),
    Column("TTFB\np50", "p50_ttfb_ms", cells.duration, drop_rank=4),
    Column("p95", "p95_ttfb_ms", cells.duration, drop_rank=4),
    Column("total\ncost", COST.field, COST.show, mark=COST.mark, drop_rank=5),
)
_NO_RECENT_CALLS = dict.fromkeys(["calls", "tokens", "cost_usd", *COST_GAPS], 0)


def watch(terminal: Terminal, monitor: Monitor) -> None:
    """Keep the screen current, and act on keys, until the user quits."""
    while True:
        page = terminal.page()
        draw(page, monitor.figures, height=page.height - 1)
        footer = f"Not current: {monitor.error}" if monitor.error else "q quit · w window"
        terminal.show(page, footer)
        key = terminal.read_key(timeout=0.25)
        if key in ("q", "Q", "\x1b"):
            return
        if key == "w":
            monitor.next_window()
        else:
            monitor.refresh_if_due()


def draw(screen: Screen, figures: Figures, height: int | None) -> None:
    """Leave out backends and calls to fit into `height` lines, if that is given."""
    snapshot = figures.snapshot
    window = "all time" if figures.window == "all" else f"last {figures.window}"
    at = f"{snapshot['generated_at'].astimezone(figures.zone):%H:%M:%S} {figures.zone.key}"
    screen.line((f"{window} · {at} · {printable(figures.store)}", "dim"))
    screen.say()
    overall = snapshot["overall"]
    if not overall["calls"] and not overall["unmetered_requests"]:
        screen.say("No calls yet." if figures.window == "all" else f"No calls in the {window}.")
        screen.line("  OTEL_USAGE_ENABLED=1 python your_app.py   ", ("meter an app", "dim"))
        return
    missing = gap_facts(overall)
    screen.facts(_facts(overall, _rate(figures, None, overall)) + missing)
    backends = [
        row
        | {"rate": (rate := _rate(figures, name, row))}
        | {"tokens_a_minute": rate["tokens"], "cost_a_minute": rate["cost_usd"]}
        for name, row in snapshot["per_backend"].items()
    ]
    # The sentence may wrap, and a legend may follow from it.
    said_lines = sum(len(text) // (screen.width - _LABEL_WIDTH) + 3 for _, text in missing)
    room = None if height is None else max(2, height - _FIXED_LINES - said_lines)
    shown = backends[: room and max(1, room // 2)]
    screen.say()
    screen.table(_BACKENDS, shown)
    left_out = len(backends) - len(shown)
    screen.say(f"and {left_out:,} more: otel-usage report backends" * bool(left_out), "dim")
    calls = _CALLS_WITHOUT_HEIGHT if room is None else room - len(shown)
    if snapshot["recent"]:
        screen.table(LAYOUTS["calls"].columns, snapshot["recent"][:calls])
    screen.explain()


def _rate(figures: Figures, backend: str | None, total: Row) -> Row:
    """The last minute. Any unmetered connection of the window may still be in use."""
    rate = figures.rates.get(backend, _NO_RECENT_CALLS)
    return rate | {"unmetered_requests": total["unmetered_requests"]}


def _facts(total: Row, rate: Row) -> list[tuple[str, str]]:
    def tokens(row: Row, field: str) -> str:
        return in_words(tokens_bound(row), cells.count, row[field])

    def cost(row: Row) -> str:
        return in_words(cost_bound(row), cells.money, row["cost_usd"])

    def spread(measure: str) -> str:
        ranks = ("p50", "p95", "p99")
        return " · ".join(f"{p} {cells.duration(total[f'{p}_{measure}_ms'])}" for p in ranks)

    calls = (
        f"{total['calls']:,} · {total['errors']:,} failed · {rate['calls']:,} in the last minute"
    )
    return [
        ("Calls", calls),
        (
            "Tokens",
            f"{tokens(total, 'total_tokens')} · {tokens(rate, 'tokens')} in the last minute",
        ),
        ("Cost", f"{cost(total)} · {cost(rate)} in the last minute"),
        ("Latency", spread("latency")),
        ("TTFB", spread("ttfb")),
    ]
