"""Columns and marks that several reports have."""

import dataclasses
from collections.abc import Callable
from operator import itemgetter

from otel_usage.query import gaps
from otel_usage.query.sides import short_version
from otel_usage.query.source import Row
from otel_usage.records.credentials import NO_KEY
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, cost_bound, tokens_bound


def mark_if(field: str, sign: str) -> Callable[[Row], str]:
    return lambda row: sign if row[field] else ""


def mark_estimate(row: Row) -> str:
    return "~"


def _mark_unknown(unknown: str, among: str) -> Callable[[Row], str]:
    """`≥` where the count in the field `unknown` is enough of that in `among` to matter."""
    return lambda row: "≥" * gaps.matters(row[unknown], row[among])


def note_if(holds: Callable[[Row], object], note: str) -> Callable[[Row], str]:
    return lambda row: note if holds(row) else ""


def owner(title: str, field: str, drop_rank: int = 0) -> Column:
    """A column that says whose spend it is, with `(no user)` or the like for that of nobody."""

    def label(row: Row) -> str | None:
        if row[field] is not None:
            return short_version(row[field]) if title == "code_version" else None
        if title == "model" and row.get("unmetered_requests") and not row["calls"]:
            return "(unmetered)"
        if title == "token_type":
            return "(unknown)"
        return f"(no {title.removeprefix('tag:') if ':' in title else title.replace('_', ' ')})"

    show = cells.short_id if title == "session" else cells.text
    note = note_if(lambda row: row[field] == NO_KEY, f"{NO_KEY} has the calls that sent no key.")
    return Column(title, field, show, drop_rank, label=label, note=note if title == "key" else None)


def failed(title: str, field: str, drop_rank: int = 0) -> Column:
    return Column(title, field, cells.count, drop_rank, alarm=itemgetter(field))


def tool_failures(column: Column, unknown: str, among: str) -> Column:
    """A figure of failed tool calls, of which those that were inferred may hide more."""
    mark = _mark_unknown(unknown, among)
    return dataclasses.replace(
        column,
        mark=mark,
        mark_means="at least: more tool calls may have failed.",
        label=lambda row: "none seen" * bool(mark(row) and not row[column.field]),
        alarm=itemgetter(column.field),
        note=note_if(mark, "An inferred tool call counts as failed only if its result says so."),
    )


COST = Column(
    "cost",
    "cost_usd",
    cells.money,
    mark=cost_bound,
    note=note_if(
        lambda row: row["cost_usd"] and not row["calls"],
        "A row with a cost and no calls is a charge: spend within another model's call, such as "
        "an advisor's.",
    ),
)
ERRORS = failed("failed", "errors")
TOKENS = (
    Column("tokens\nin", "input_tokens", cells.count, mark=tokens_bound),
    Column("tokens\nout", "output_tokens", cells.count, mark=tokens_bound),
)


UNKNOWN_USAGE = Column("unknown\nusage", "unknown_usage_calls", cells.count, 5, only_if_any=True)
UNMETERED = Column("unmetered", "unmetered_requests", cells.count, drop_rank=1, only_if_any=True)
