"""The columns that each report shows in a table. Other formats have all of a report's columns."""

from otel_usage.query.reports.cost import CostReport
from otel_usage.query.reports.report import Report, UserReport
from otel_usage.rendering.layouts import calls, costs, runs, tools
from otel_usage.rendering.layouts.layout import Layout

LAYOUTS = calls.LAYOUTS | runs.LAYOUTS | tools.LAYOUTS | costs.LAYOUTS
"""By the names of `builtin.REPORTS`."""


def layout_of(name: str, report: Report) -> Layout:
    if isinstance(report, UserReport):
        return Layout((), default_rows=0)
    return costs.cost_layout(report) if isinstance(report, CostReport) else LAYOUTS[name]
