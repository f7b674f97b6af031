"""What a table of a report shows."""

from typing import NamedTuple

from otel_usage.query.reports.report import Report
from otel_usage.rendering.columns import Column

DEFAULT_ROWS = 20


class Appendix(NamedTuple):
    """A further table, which is shown below the first if it has rows."""

    heading: str
    report: Report
    max_rows: int
    columns: tuple[Column, ...]


class Layout(NamedTuple):
    columns: tuple[Column, ...]
    """Empty for a user's query, whose columns are all shown as they are."""
    default_rows: int = DEFAULT_ROWS
    """How many rows the table shows unless `--top` is given. 0 is all."""
    note: str = ""
    when_empty: str = "This report has no rows here."
    appendices: tuple[Appendix, ...] = ()
    legend: tuple[str, str] | None = None
    """Two fields. Each value of the first is explained below the table by that of the second."""
