"""The data behind the Cost view and the findings, from the reports of the commands."""

import contextlib
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

from otel_usage.query import budgets, filters, findings, sides, times, windows
from otel_usage.query.errors import ArgumentError, QueryError
from otel_usage.query.reports import change, cost
from otel_usage.query.reports.totals import fetch_totals, missing_data_warnings
from otel_usage.query.source import Row, Source
from otel_usage.server.dashboard import figures
from otel_usage.server.store import Store

_MAX_NAMED_SERIES = 5
_MAX_BUDGETS = 100


def report_of(source: Source, by: str) -> cost.CostReport:
    """With the window before, if this one has a start that has passed."""
    report = cost.build(source, [by], compare=False)
    with contextlib.suppress(ArgumentError):
        report = cost.build(source, [by], compare=True)
    return report


def grouped(source: Source, by: str, sort: str | None, top: int) -> Row:
    report = report_of(source, by)
    found, is_cut = report.fetch_top(source, sort, top)
    total, previous = fetch_totals(source, brief=True), None
    if report.previous_window:
        window = report.previous_window._asdict()
        before = fetch_totals(source.narrowed(**window), brief=True)
        now, then = (each["cost_usd"] if each else Decimal(0) for each in (total, before))
        previous = window | {"total": before} | cost.change_of(now, then)
    return {
        "columns": {each: cost.column_of(each) for each in report.dimensions},
        "rows": found.rows,
        "is_cut": is_cut,
        "total": total,
        "previous": previous,
        "month": _this_month(source),
        "warnings": missing_data_warnings(source) + report.warnings(source, found.rows),
    } | figures.everything_if_empty(source, found.rows)


def _this_month(source: Source) -> Row | None:
    since, until = times.parse_month("this", source.zone, datetime.now(UTC))
    month = source.narrowed(since=since, until=until)
    if (total := fetch_totals(month, brief=True)) is None:
        return None
    factor, spent = windows.month_factor(month), total["cost_usd"]
    estimate = None if factor is None or spent is None else round(spent * factor, 4)
    return total | {"estimated_month_usd": estimate}


def by_day(source: Source, by: str) -> Row:
    """`days` has every day of the window. `parts` has the leading values' share of each."""
    dimension = next(
        (each for each in cost.parse_dimensions([by]) if each not in windows.PERIODS), None
    )
    days = {row["day"]: row for row in _cost_rows(source, "day")}
    names, parts = [], []
    if dimension is not None and days:
        column = cost.column_of(dimension)
        leading = (row[column] for row in _cost_rows(source, dimension, top=_MAX_NAMED_SERIES + 1))
        names = [name for name in leading if name is not None][:_MAX_NAMED_SERIES]
        parts = [
            row | {"name": row[column]}
            for row in _cost_rows(_only(source, dimension, names), "day", dimension)
            if row[column] in names
        ]
    return {"names": names, "days": _with_empty_days(source, days), "parts": parts}


def _cost_rows(source: Source, *by: str, top: int = 0) -> list[Row]:
    return cost.build(source, by, compare=False).fetch(source, top=top).rows


def _only(source: Source, dimension: str, names: list[str]) -> Source:
    """Leaves out the many users or sessions that get no series."""
    if (
        dimension not in ("user", "session")
        or not names
        or f"only_{dimension}" in source.parameters
    ):
        return source
    return source.narrowed(**{f"only_{dimension}": filters.combine(dimension, names)})


def _with_empty_days(source: Source, days: dict[str, Row]) -> list[Row]:
    if not days:
        return []

    def start_of(day: str) -> datetime:
        return datetime.combine(datetime.fromisoformat(day), time(), source.zone)

    since, until = figures.charted_window(source)
    end = start_of(max(days)) + timedelta(hours=1)
    if since is not None:
        end = max(end, until or datetime.now(UTC))
    labels = windows.labels("day", windows.Window(since or start_of(min(days)), end), source)
    nothing = {"cost_usd": 0, "calls": 0}
    return [days.get(day, nothing) | {"day": day, "start": start_of(day)} for day in labels]


def causes(source: Source) -> Row:
    if "since" not in source.parameters:
        return _no_change("A window without a start has no period before it.")
    try:
        found = change.build(*sides.choose(source, None))
    except QueryError as error:
        return _no_change(str(error))
    before, after = ({"label": side.label, "total": side.total} for side in found)
    return {"rows": found.as_result(None).rows, "before": before, "after": after, "why_not": None}


def _no_change(reason: str) -> Row:
    return {"rows": [], "before": None, "after": None, "why_not": reason}


def found(source: Source) -> Row:
    items, since = findings.find(source, fetch_totals(source, brief=True))
    fields = ("kind", "cost_usd", "sign", "text", "agent_id")
    return {"findings": [{f: getattr(each, f) for f in fields} for each in items], "since": since}


def shared_budgets(store: Store) -> Row:
    if store.path is None and not store.settings.budget_store:
        reason = "ClickHouse has no budgets. Set OTEL_USAGE_BUDGET_STORE to the apps' Redis."
        return {"rows": [], "total_count": 0, "why_not": reason}
    rows = budgets.fetch(store.settings, store.reading).rows
    return {"rows": rows[:_MAX_BUDGETS], "total_count": len(rows), "why_not": None}
