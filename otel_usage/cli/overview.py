"""The one-screen report."""

from otel_usage.cli import totals
from otel_usage.cli.listings import LISTINGS
from otel_usage.cli.screen import Screen
from otel_usage.cli.source import Source

_SECTIONS = ("models",)


def draw(screen: Screen, source: Source, top: int | None = None, sort: str | None = None) -> None:
    screen.say(source.describe(), "dim")
    screen.say()
    total = totals.fetch(source)
    if total is None:
        totals.explain_emptiness(screen, source)
        return
    screen.facts(totals.in_full(total))
    for name in _SECTIONS:
        rows = LISTINGS[name].fetch(source, sort if name == "models" else None).rows
        shown = rows[: 5 if top is None else top or None]
        if shown:
            screen.say()
            screen.table(LISTINGS[name].brief, shown)
        if more := len(rows) - len(shown):
            screen.say(f"and {more:,} more: otel-usage report {name}", "dim")
    totals.warn_of_losses(screen, source)
