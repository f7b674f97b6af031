"""The totals of a window, and what they leave out."""

from datetime import datetime

import otel_usage_queries as queries
from otel_usage.query.messages import counted
from otel_usage.query.source import Row, Source

COST_GAPS = ("unknown_usage_calls", "unpriced_calls", "possibly_billed_calls", "unmetered_requests")
"""The columns that count what a sum of costs leaves out."""

_BRIEF = """select calls, input_tokens, output_tokens, unknown_usage_calls, cost_usd,
    unpriced_calls, unpriced_models, possibly_billed_calls, unmetered_requests, first_used,
    last_used, inexact_cost_usd
    from otel_usage_call_sums_by_dimension where dimension = 'all'"""
_UNMETERED_PERIOD = "select min(started_at) as earliest, max(started_at) as latest from unmetered"


def fetch_totals(source: Source, *, brief: bool = False) -> Row | None:
    """The row of `totals`, or None if there are no calls and no unmetered requests.

    With only the latter it has no `first_used` or `last_used`. `brief` skips the percentiles, which
    are slow.
    """
    return source.select_one(_BRIEF if brief else "select * from totals")


def fetch_period(source: Source, total: Row) -> tuple[datetime, datetime]:
    """When the first and the last of a total's calls and unmetered requests started."""
    moments = [total["first_used"], total["last_used"]]
    if total["unmetered_requests"]:
        moments += source.select(_UNMETERED_PERIOD).rows[0].values()
    return min(filter(None, moments)), max(filter(None, moments))


def fetch_price_sources(source: Source) -> list[Row]:
    """How many calls each source of prices covers, the oldest library version first."""
    return source.select(queries.report("price_sources"), "order by library_installed").rows


def describe_losses(source: Source) -> str:
    """What is known to be missing from the store. It is empty if nothing is."""
    losses = []
    if lost := source.count_lost_records():
        losses.append(f"{counted(lost, 'record')} could not be stored")
    if unreadable := source.count_unreadable_segments():
        losses.append(f"{counted(unreadable, 'journal file')} of another user cannot be read")
    return ", and ".join(losses)


def missing_data_warnings(source: Source) -> list[str]:
    """Each reason why the store may lack some of the window's spans."""
    warnings = [swept] if (swept := source.retention_warning()) else []
    if losses := describe_losses(source):
        warnings.append(f"{losses}. See `otel-usage doctor`.")
    return warnings
