"""The lines around a report's table: totals, sources of prices, warnings, and what to do when
there are no calls."""

from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from otel_usage.query import gaps, windows
from otel_usage.query.messages import counted
from otel_usage.query.reports.cost import change_of
from otel_usage.query.reports.totals import (
    fetch_price_sources,
    fetch_totals,
    missing_data_warnings,
)
from otel_usage.query.source import Row, Source
from otel_usage.rendering import cells
from otel_usage.rendering.columns import bytes_bound, cost_bound, tokens_bound
from otel_usage.rendering.screen import Screen

_MOST_EXACT_TOKENS = 9_999_999
_PRICED_HOW = {
    "override": "at your prices",
    "reported": "at the cost that the provider reported",
    "assumed": "to an unknown host, at the model maker's list price",
    "approximate": "at the nearest list price",
}
"""By `cost_source`."""


def in_words(sign: str, show: Callable[[Any], str], value: object) -> str:
    """A figure for a line of text, where a dash would not be understood."""
    shown = cells.marked(sign, show, value)
    return "unknown" if shown == cells.UNKNOWN else shown


def _token_count(count: int | None) -> str:
    return cells.exact(count) if (count or 0) <= _MOST_EXACT_TOKENS else cells.count(count)


def _tokens(total: Row, field: str) -> str:
    return in_words(tokens_bound(total), _token_count, total[field])


def _cost(total: Row) -> str:
    amount = in_words(cost_bound(total), cells.money, total["cost_usd"])
    if not (inexact := total.get("inexact_cost_usd")):
        return amount
    is_all = inexact == total["cost_usd"]
    return f"{amount} ({'' if is_all else f'{cells.money(inexact)} of it '}approximate)"


def gap_facts(total: Row, *, with_hint: bool = True) -> list[tuple[str, str]]:
    """The sentence on what the totals leave out, if they do. It goes below the cost."""
    hint = " See `otel-usage report unmetered`." * bool(with_hint and total["unmetered_requests"])
    return [("", said + hint)] if (said := gaps.sentence(total)) else []


def brief_facts(total: Row, *, with_hint: bool = True) -> list[tuple[str, str]]:
    """Cost and calls, for `Screen.facts`. `total` may also be a run or a session."""
    tokens = f"{_tokens(total, 'input_tokens')} tokens in, {_tokens(total, 'output_tokens')} out"
    return [
        ("Cost", _cost(total)),
        *gap_facts(total, with_hint=with_hint),
        ("Calls", f"{total['calls']:,} · {tokens}"),
    ]


def month_facts(source: Source, total: Row) -> list[tuple[str, str]]:
    """Where this month is heading, if that is the window."""
    if total["cost_usd"] is None or (factor := windows.month_factor(source)) is None:
        return []
    amount = cells.money(total["cost_usd"] * factor)
    return [("Month", f"~{amount} by its end: an estimate, at the pace so far")]


def earlier_facts(earlier: Source, total: Row | None) -> list[tuple[str, str]]:
    """The cost of the window before, and the change from it to `total`."""
    before = fetch_totals(earlier, brief=True)
    costs = (Decimal(0) if each is None else each["cost_usd"] for each in (total, before))
    change = change_of(*costs)
    rate = (
        "" if change["change_rate"] is None else f" ({cells.share_change(change['change_rate'])})"
    )
    said = _cost(before) if before else "no calls"
    if left_out := before and gaps.describe(before):
        said += f", without {left_out}"
    swept = earlier.retention_warning()
    return [
        ("Before", said + (f". {swept}" if swept else "")),
        ("Change", cells.money_change(change["change_usd"]) + rate),
    ]


def price_facts(source: Source) -> list[tuple[str, str]]:
    """Which prices the costs are based on, and how old those are."""
    rows = fetch_price_sources(source)
    parts = []
    for version, installed in {r["library_version"]: r["library_installed"] for r in rows}.items():
        if version:
            days = max(0, (datetime.now(UTC) - installed).days)
            age = f"{counted(days, 'day')} ago" if days else "today"
            release, is_fetched, _ = version.partition("+")
            parts.append(
                f"genai-prices {release}, {'updated' if is_fetched else 'installed'} {age}"
            )
    for kind, how in _PRICED_HOW.items():
        if calls := sum(row["calls"] for row in rows if row["cost_source"] == kind):
            parts.append(f"{counted(calls, 'call')} {how}")
    return [("Prices", " · ".join(parts))] if parts else []


def full_facts(total: Row, *, with_hint: bool = True) -> list[tuple[str, str]]:
    """Cost, calls, tokens, bytes and latency, for `Screen.facts`."""

    def tokens(side: str, word: str, part: str, label: str) -> str:
        detail = f" ({_token_count(total[part])} {label})" if total[part] else ""
        return f"{_tokens(total, side)} {word}{detail}"

    def spread(measure: str) -> str:
        return " · ".join(
            f"{p} {cells.duration(total[f'{p}_{measure}_ms'])}" for p in ("p50", "p95")
        )

    calls = [cells.exact(total["calls"])]
    calls.append(f"{cells.exact(total['errors'])} failed ({cells.share(total['error_rate'])})")
    calls += [f"{total[kind]:,} {kind}" for kind in ("cancelled", "blocked") if total[kind]]
    sizes = (total[f"total_{side}_bytes"] for side in ("req", "resp"))
    sent, received = (in_words(bytes_bound(total), cells.size, size) for size in sizes)
    unsized = (
        total["unknown_size_calls"]
        and f" · {counted(total['unknown_size_calls'], 'call')} of unknown size"
    )
    return [
        ("Cost", _cost(total)),
        *gap_facts(total, with_hint=with_hint),
        ("Calls", " · ".join(calls)),
        (
            "Tokens",
            tokens("input_tokens", "in", "cache_read_tokens", "cached")
            + " · "
            + tokens("output_tokens", "out", "reasoning_tokens", "reasoning"),
        ),
        ("Bytes", f"{sent} sent · {received} received{unsized or ''}"),
        ("Latency", f"{spread('latency')}    TTFB {spread('ttfb')}"),
    ]


def draw_warnings(screen: Screen, source: Source) -> None:
    for warning in missing_data_warnings(source):
        screen.say(warning, "yellow")


def draw_no_calls(screen: Screen, source: Source) -> None:
    if (everything := fetch_totals(source.unfiltered(), brief=True)) and everything["last_used"]:
        screen.say(
            f"No calls match. The store has {counted(everything['calls'], 'call')}, from "
            f"{cells.minute(everything['first_used'])} to {cells.minute(everything['last_used'])}."
        )
        return
    screen.say("No calls are recorded here yet. Next:")
    screen.line("  OTEL_USAGE_ENABLED=1 python your_app.py   ", ("meter an app", "dim"))
    screen.line("  otel-usage demo                           ", ("see a report without one", "dim"))
    screen.line(
        "  otel-usage doctor                         ", ("if an app ran and left nothing", "dim")
    )
