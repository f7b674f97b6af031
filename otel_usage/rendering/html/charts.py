"""Chooses the charts of an HTML report, as the data that `static/report.js` draws."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from operator import itemgetter
from typing import Any

from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.cost import CostReport
from otel_usage.query.reports.details import steps_in_tree_order
from otel_usage.query.reports.lookup import ReportRequest
from otel_usage.query.reports.trend import fetch_call_metrics, fetch_trend
from otel_usage.query.source import Row
from otel_usage.query.windows import PERIODS
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column
from otel_usage.rendering.html.document import Document, title
from otel_usage.rendering.layouts import layout_of

_TRENDS: dict[str | None, list[str]] = {
    None: ["cost", "tokens", "calls", "latency"],
    "timeline": ["cost", "tokens", "calls", "errors", "latency", "ttfb"],
    "models": ["cost", "latency"],
    "backends": ["latency", "ttfb"],
    "agents": ["cost", "calls"],
    "calls": ["calls", "latency"],
    "errors": ["errors"],
    "cost": ["cost"],
}
"""By a report's name: the measures to chart over time."""
_MEASURES = {
    **dict.fromkeys(["total_tokens", "input_tokens", "output_tokens"], "tokens"),
    **dict.fromkeys(["errors", "error_rate"], "errors"),
    **dict.fromkeys(["latency_ms", "p50_latency_ms", "p95_latency_ms"], "latency"),
    **dict.fromkeys(["ttfb_ms", "p50_ttfb_ms", "p95_ttfb_ms"], "ttfb"),
    "cost_usd": "cost",
    "calls": "calls",
}
"""The measure that goes with a column of `--sort`."""
_SERIES_RANKS = {"cost": "cost_usd", "tokens": "total_tokens", "calls": "calls"}
_UNRANKED = (None, "timeline", "calls", "call", "run")
_RANKED_FIELDS = ("cost_usd", "duration_ms")
_BARS = 20
_BARS_IN_TIME_ORDER = 160
_UNITS = {
    cells.count: "count",
    cells.money: "money",
    cells.money_change: "money",
    cells.size: "size",
    cells.share: "share",
    cells.duration: "duration",
}
_SHOW_BY_ENDING: dict[str, Callable[[Any], str]] = {
    "_usd": cells.money,
    "_bytes": cells.size,
    "_ms": cells.duration,
    "_duration": cells.duration,
    "_tokens": cells.count,
}
_CHANGE_COLUMNS = (
    Column("cause", "name"),
    Column("change in cost", "change_usd", label=itemgetter("change"), show=cells.money_change),
)
_ERROR_COLUMNS = (
    Column("name and error", "name"),
    Column("error", "error", label=itemgetter("error_code")),
    Column("failures", "failures", cells.count),
)
_CAPTURED_CONTENT = ("input_message", "answer", "think", "skill_info", "details", "flags")


def choose(request: ReportRequest, document: Document) -> dict[str, Any]:
    """`document` has the report's tables."""
    report = request.report or (REPORTS["models"] if request.name is None else None)
    sorted_by = report and request.sort and report.sort_column(request.source, request.sort)
    dimensions = report.dimensions if isinstance(report, CostReport) else ()
    period = next((p for p in dimensions[:1] if p in PERIODS and sorted_by in (None, p)), None)
    charts: dict[str, Any] = {}
    if trends := _trends(request, dimensions, _MEASURES.get(sorted_by or "")):
        charts["trends"] = trends
    is_ranked = request.name not in _UNRANKED and period != "day"  # which the trend shows whole
    if is_ranked and document.tables:
        columns, rows = document.tables[0]
        columns = _CHANGE_COLUMNS if request.change else columns
        if request.name == "errors":
            columns = [*_ERROR_COLUMNS, *(each for each in columns if not each.is_text)]
        most = _BARS_IN_TIME_ORDER if period else _BARS
        if bars := _ranking(columns, rows[:most], sorted_by or None):
            charts["ranking"] = bars | {"note": _describe_cut(request, len(rows), most)}
    return charts


def _trends(request: ReportRequest, dimensions: Sequence[str], first: str | None) -> list[Row]:
    """The measure of `--sort` comes first, and its leaders are the series.

    The charts share those series, so that a colour means one thing. But errors have their own.
    """
    if request.name not in _TRENDS:
        return []
    source, measures = request.source, _TRENDS[request.name]
    measures = list(dict.fromkeys([first or measures[0], *measures]))
    if "day" in dimensions:
        source = source.narrowed(bucket=timedelta(days=1))
    is_by_agent = request.name == "agents" or ("agent" in dimensions and "model" not in dimensions)
    metrics = fetch_call_metrics(source)
    leading = next((_SERIES_RANKS[m] for m in measures if m in _SERIES_RANKS), "calls")
    ranks = {measure: "errors" if measure == "errors" else leading for measure in measures}
    trends = {
        rank: fetch_trend(source, metrics, "agent" if is_by_agent else "model", rank)
        for rank in set(ranks.values())
    }
    return [{"measure": m, "trend": trends[rank]} for m, rank in ranks.items() if trends[rank]]


def _describe_cut(request: ReportRequest, rows: int, most: int) -> str | None:
    if rows > most:
        return f"The first {most:,} rows. The table has the rest."
    if (report := request.report) is None:
        return None
    top = layout_of(request.name or "", report).default_rows if request.top is None else request.top
    is_cut = rows == top and report.fetch_top(request.source, request.sort, top)[1]
    return f"The first {rows:,} rows. There are more." if is_cut else None


def choose_for_run(run: Row) -> dict[str, Any]:
    """A run's waterfall and context. Prompts and answers stay out, since the file may be shared."""
    steps = [step | dict.fromkeys(_CAPTURED_CONTENT) for step in steps_in_tree_order(run)]
    kept = {name: value for name, value in run.items() if name.startswith("inclusive_")}
    kept |= {name: run[name] for name in ("run_id", "start_time", "last_seen", "total_time")}
    has_grown = any(call["growth"] is not None for call in run["context"])
    return {"run": kept | {"progress": steps}} | ({"context": run["context"]} if has_grown else {})


def _ranking(
    columns: Sequence[Column], rows: Sequence[Row], sorted_by: str | None
) -> dict[str, Any] | None:
    """A bar chart of a table's rows.

    It shows the number that they are sorted by, or else the one that the table has bars for, cost,
    duration or the first number that is not all zero.
    """
    numbers = [column for column in columns if not column.is_left_aligned]
    fields = [sorted_by, *(column.field for column in columns if column.is_bar), *_RANKED_FIELDS]
    likely = [column for field in fields for column in numbers if column.field == field]
    if sorted_by in rows[0] and all(column.field != sorted_by for column in columns):
        likely.insert(0, _hidden_column(sorted_by))
    for column in likely + numbers:
        values = [_number(row[column.field]) for row in rows]
        if any(values):
            break
    else:
        return None
    texts = [each for each in columns if each.is_text and each.is_worth_showing(rows)]
    before = columns[: columns.index(numbers[0])] if numbers else ()
    labelling = [each for each in texts if each in before][:3] or texts[:1]
    names = zip(*(each.cells_of(rows) for each in labelling), strict=True)
    labels = [
        " · ".join(part for part in name if part.strip() not in ("", cells.UNKNOWN))
        for name in names
    ]
    numbered = [f"row {number}" for number, _ in enumerate(rows, 1)]
    return {
        "title": " by ".join(title(each, columns) for each in (column, *labelling[:1])),
        "unit": _UNITS.get(column.show, "number"),
        "labels": [label or cells.UNKNOWN for label in labels] if labelling else numbered,
        "values": values,
        "texts": column.cells_of(rows),
    }


def _hidden_column(field: str) -> Column:
    """For a field that the table is sorted by, but does not show."""
    show = next((v for end, v in _SHOW_BY_ENDING.items() if field.endswith(end)), cells.text)
    return Column(field.removesuffix("_usd").removesuffix("_ms").replace("_", " "), field, show)


def _number(value: Any) -> float | None:
    """The rows of a user's own query come as text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
