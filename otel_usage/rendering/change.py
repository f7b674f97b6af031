"""Draws `report change`."""

import functools
from collections.abc import Callable
from typing import Any

from otel_usage.query import gaps
from otel_usage.query.reports.change import Change, Figures
from otel_usage.query.reports.cost import change_of
from otel_usage.query.reports.totals import missing_data_warnings
from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, cost_bound
from otel_usage.rendering.screen import Screen

_SHOW: dict[str, Callable[[Any], str]] = {
    "runs": cells.exact,
    "calls per run": lambda calls: f"{calls:,.2f}",
    "tokens per call": lambda tokens: cells.exact(round(tokens)),
    "cache hits": cells.share,
}


def draw(screen: Screen, change: Change, top: int | None) -> None:
    before, after = change
    if before.total is None and after.total is None:
        screen.say(f"There are no calls in {before.label}, nor in {after.label}.")
        return
    # All amounts have the same places, so that the parts add up as they are shown.
    places = 2 if max(before.cost, after.cost) >= 1 else 4
    money = functools.partial(cells.fixed_money, places=places)

    def summary(side: Figures) -> str:
        return f"{cost_bound(side.total or {})}{money(side.cost)} · {side.label}"

    def shown(row: Row, field: str) -> str:
        if row["kind"] != "factor":
            return money(row[field])
        show = _SHOW.get(row["name"])
        return "" if show is None else cells.UNKNOWN if row[field] is None else show(row[field])

    def table(rows: list[Row], *naming: Column) -> None:
        numbers = [Column(name, name, is_number=True) for name in ("before", "after", "change")]
        texts = [
            row
            | {field: shown(row, field) for field in ("before", "after")}
            | {"change": money(row["change_usd"], "+"), "size": abs(row["change_usd"])}
            for row in rows
        ]
        screen.say()
        screen.table([*naming, *numbers, Column("", "size", is_bar=True, drop_rank=1)], texts)

    difference = money(round(after.cost, places) - round(before.cost, places), "+")
    if (rate := change_of(after.cost, before.cost)["change_rate"]) is not None:
        difference += f" ({cells.share_change(rate)})"
    screen.facts([("Before", summary(before)), ("After", summary(after)), ("Change", difference)])
    table(change.parts(places), Column("because of", "name"))
    if movers := change.movers(top):
        table(movers, Column("moved most", "kind"), Column("", "name"))
    screen.say()
    if any(not row["has_rate"] and row["cost_usd"] for side in change for row in side.rows):
        screen.say(
            "Some costs were reported for models with no listed rate. What the cache saved them "
            "is in prices.",
            "dim",
        )
    draw_gaps(screen, change)


def draw_gaps(screen: Screen, change: Change) -> None:
    for name, side in zip(("Before", "After"), change, strict=True):
        if left_out := side.total and gaps.describe(side.total):
            screen.say(f"{name} leaves out the cost of {left_out}.", "yellow")
    shown_anyway = missing_data_warnings(change.after.source)
    for warning in missing_data_warnings(change.before.source):
        if warning not in shown_anyway:
            screen.say(warning, "yellow")
