"""Draws any report on a screen: the overview, one table, or one call, run or session."""

from collections.abc import Sequence

from otel_usage.query.reports.cost import CostReport
from otel_usage.query.reports.lookup import ReportRequest
from otel_usage.query.reports.report import Report
from otel_usage.query.reports.totals import fetch_totals
from otel_usage.query.source import Row, Source
from otel_usage.rendering import cells, change, details, overview, raw_table, totals, waterfall
from otel_usage.rendering.layouts import layout_of
from otel_usage.rendering.screen import Screen

_DRAW_DETAILS = {"call": details.draw_call, "run": waterfall.draw, "session": details.draw_session}


def draw(screen: Screen, request: ReportRequest, store_options: Sequence[str] = ()) -> None:
    """`store_options`, such as `--db FILE`, go into each command that the report suggests."""
    source, name = request.source, request.name or ""
    if request.report is not None:
        _draw_table(screen, source, name, request.report, request.sort, request.top)
    elif request.change is not None:
        screen.say(source.describe(), "dim")
        screen.say()
        change.draw(screen, request.change, request.top)
    elif request.details is not None:
        screen.say(source.describe(), "dim")
        screen.say()
        _DRAW_DETAILS[name](screen, source, request.details)
    else:
        overview.draw(screen, source, request.top, request.sort, store_options)
        return
    screen.explain()
    totals.draw_warnings(screen, source)


def draw_remarks(screen: Screen, request: ReportRequest, rows: list[Row]) -> None:
    """What a table would say below these rows, for a format that has no place for it."""
    if request.change is not None:
        change.draw_gaps(screen, request.change)
    _draw_unknown_tags(screen, request.source, request.report, rows)


def _draw_unknown_tags(
    screen: Screen, source: Source, report: Report | None, rows: list[Row]
) -> None:
    for warning in report.warnings(source, rows) if isinstance(report, CostReport) else ():
        screen.say(warning, "yellow")


def _draw_table(
    screen: Screen, source: Source, name: str, report: Report, sort: str | None, top: int | None
) -> None:
    layout = layout_of(name, report)
    top = layout.default_rows if top is None else top
    found, is_cut = report.fetch_top(source, sort, top)
    total = fetch_totals(source, brief=True)
    screen.say(source.describe(), "dim")
    earlier = []
    if isinstance(report, CostReport) and report.previous_window:
        earlier = totals.earlier_facts(source.narrowed(**report.previous_window._asdict()), total)
        start, end = (cells.minute(each.astimezone(source.zone)) for each in report.previous_window)
        screen.say(f"before: {start} → {end}", "dim")
    screen.say()
    if total is None and not found.rows:
        totals.draw_no_calls(screen, source)
        return
    if not layout.columns:
        raw_table.draw(screen, found)
    elif found.rows:
        screen.table(layout.columns, found.rows)
    else:
        screen.say(layout.when_empty)
    if is_cut:
        screen.say(f"The first {top:,} rows. --top 0 shows all.", "dim")
    if layout.note and found.rows:
        screen.say(layout.note, "dim")
    if layout.legend and found.rows:
        term, meaning = layout.legend
        screen.say()
        screen.facts({cells.text(row[term]): row[meaning] for row in found.rows}.items())
    for more in layout.appendices:
        if rows := more.report.fetch(source, top=more.max_rows).rows:
            screen.say()
            screen.say(more.heading)
            screen.table(more.columns, rows)
    if total is not None and layout.columns:
        screen.say()
        facts = totals.brief_facts(total, with_hint=name != "unmetered")
        facts += [*totals.month_facts(source, total), *earlier, *totals.price_facts(source)]
        screen.facts(facts)
    elif earlier:
        screen.say()
        screen.facts(earlier)
    _draw_unknown_tags(screen, source, report, found.rows)
