"""Draws the table of `otel-usage prices`."""

from collections import Counter
from decimal import Decimal

from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column
from otel_usage.rendering.screen import Screen
from otel_usage_exporter.prices import library
from otel_usage_exporter.prices.units import UNITS

_IN_THE_TABLE = ("input", "cache_read", "cache_write", "output")
_SOURCES = {None: "unpriced", "assumed": "maker's list", "override": "your prices"}


def rate(dollars: Decimal | None) -> str:
    """With every digit that it has, and cents at least."""
    if dollars is None:
        return cells.UNKNOWN
    whole, _, fraction = f"{dollars:.8f}".partition(".")
    return f"${whole}.{fraction.rstrip('0'):0<2}"


_COLUMNS = (
    Column("#", "number", is_number=True),
    Column("model", "model"),
    Column("provider", "provider", drop_rank=2),
    Column("tier", "service_tier", drop_rank=1),
    *(Column(unit.replace("_", "\n"), f"{unit}_usd", rate) for unit in _IN_THE_TABLE),
    Column("calls", "calls", cells.count),
    Column(
        "source",
        "cost_source",
        label=lambda row: _SOURCES.get(row["cost_source"]),
        alarm=lambda row: row["unpriced_calls"],
    ),
    Column("cost", "cost_usd", cells.money, drop_rank=3),
    Column("last used", "last_used", cells.minute, drop_rank=4),
)


def draw(screen: Screen, heading: str, rows: list[Row]) -> None:
    """`rows` come from `prices.by_model`."""
    screen.say(heading, "dim")
    screen.say(f"genai-prices {library.version()} · dollars for a million tokens", "dim")
    screen.say()
    if not rows:
        screen.say("No call here has counts to price.")
        return
    rows = [row | {"number": str(number)} for number, row in enumerate(rows, 1)]
    screen.table(_COLUMNS, rows)
    screen.say()
    times_listed = Counter(row["model"] for row in rows)
    screen.facts((row["number"], _explained(row, times_listed[row["model"]] > 1)) for row in rows)


def _explained(row: Row, with_dates: bool) -> str:
    others = [
        f"{unit} {rate(row[f'{unit}_usd'])}"
        for unit in UNITS
        if unit not in _IN_THE_TABLE and row[f"{unit}_usd"] is not None
    ]
    sentences = [
        row["why_unpriced"] and f"Unpriced: {row['why_unpriced']}",
        row["rule"],
        f"Used from {row['first_used']:%Y-%m-%d} to {row['last_used']:%Y-%m-%d}" * with_dates,
        row["above_tokens"] and f"Above {row['above_tokens']:,} input tokens",
        f"Also {', '.join(others)}" * bool(others),
    ]
    return ". ".join(filter(None, sentences)) + "."
