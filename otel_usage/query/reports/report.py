"""A report that is one table: its SELECT, and the order of its rows."""

import dataclasses
from datetime import datetime
from typing import NamedTuple

import otel_usage_queries as queries
from otel_usage.query.errors import ArgumentError
from otel_usage.query.messages import printable
from otel_usage.query.source import Result, Row, Source

# Short names for `--sort`. Each stands for the first of its columns that the report has.
_SORT_ALIASES = {
    "cost": ["cost_usd", "estimated_cost_usd", "saved_usd"],
    "tokens": ["total_tokens", "estimated_tokens", "input_tokens"],
    "failed": ["errors", "failed_runs", "run_error_count", "failures"],
    "input": ["input_tokens"],
    "output": ["output_tokens"],
    "bytes": ["total_resp_bytes", "response_bytes"],
    "resp_bytes": ["total_resp_bytes"],
    "runs": ["total_requests", "session_run_count"],
    "duration": ["total_time", "session_duration", "duration_ms", "avg_execute_duration"],
    "latency": ["p95_latency_ms", "latency_ms"],
    "ttfb": ["p95_ttfb_ms", "ttfb_ms"],
    "p50": ["p50_execute_duration", "p50_latency_ms", "p50_ms"],
    "p95": ["p95_execute_duration", "p95_latency_ms", "p95_ms"],
    "time": ["started_at", "start", "start_time", "timestamp", "last_used", "last_seen"],
}
# The values of `--sort` that the macro `top_tools` can rank by, with its name for each.
_TOOL_RANKINGS = {
    **{name: name for name in ("calls", "errors", "resp_bytes", "error_rate", "p95")},
    "failed": "errors",
    "bytes": "resp_bytes",
    "total_resp_bytes": "resp_bytes",
    "p95_ms": "p95",
}
_DIRECTIONS = ("asc", "desc")
_FEW_ROWS = 2000
_MOST_KEYS = 250


class Page(NamedTuple):
    rows: list[Row]
    total: int
    """How many rows all pages have."""


@dataclasses.dataclass(frozen=True)
class Report:
    select: str
    default_sort: str | None
    """A column of numbers or times, largest first unless it ends in `:asc`."""
    tiebreakers: tuple[str, ...] = ()
    """Columns that order the rows that sort the same. `--sort name` means the last of them."""
    _: dataclasses.KW_ONLY
    key: str | None = None
    """A time or an id that few rows share. A page is first cut on this column alone."""
    is_summary: bool = False
    """Whether its rows are usually so few that reading all is faster than counting them apart."""

    def fetch(self, source: Source, sort: str | None = None, top: int = 0) -> Result:
        """The first `top` rows, or all for 0. `sort` is what the user gave for `--sort`."""
        ending = self._order_by(source, sort)
        return self._select(source, ending + (f" limit {top:d}" if top else ""))

    def fetch_page(self, source: Source, sort: str | None, skip: int, size: int) -> Page:
        """The `size` rows after the first `skip`, sorted in the store."""
        order, end = self._order_by(source, sort), skip + size
        if self.is_summary and end < _FEW_ROWS:
            rows = self._select(source, f"{order} limit {_FEW_ROWS}").rows
            return Page(rows[skip:end], len(rows) if len(rows) < _FEW_ROWS else self.count(source))
        narrowed = self._narrowed(source, order, end) if self.key and end <= _MOST_KEYS else None
        ending = f"{order} limit {size:d} offset {skip:d}"
        select, values = narrowed or (self.select, {})
        rows = source.select(select, ending, **values).rows
        is_last = len(rows) < size and (rows or not skip)
        return Page(rows, skip + len(rows) if is_last else self.count(source))

    def _narrowed(self, source: Source, order: str, first: int) -> tuple[str, Row] | None:
        """A SELECT and its values that have the `first` rows in that order, and few others."""
        key = queries.quoted(self.key or "")
        ordered = f"select * from (\n{self.select}\n) as listed {order} limit {first:d}"
        found = source.select(f"select {key} as page_key from ({ordered}) as leading_rows").rows
        keys = [row["page_key"] for row in found]
        if not keys or None in keys:
            return None
        kind = "timestamptz" if isinstance(keys[0], datetime) else "varchar"
        values = {f"key_{number}": each for number, each in enumerate(keys)}
        listed = ", ".join(f"${name}::{kind}" for name in values)
        return f"select * from (\n{self.select}\n) as listed where {key} in ({listed})", values

    def count(self, source: Source) -> int:
        # Unless a column is named, DuckDB works out all the aggregates of a grouped view.
        counts = "count(*) as total" + (
            f", max({queries.quoted(self.key)}) as last_key" if self.key else ""
        )
        [row] = source.select(f"select {counts} from (\n{self.select}\n) as listed").rows
        return int(row["total"])

    def _order_by(self, source: Source, sort: str | None) -> str:
        order = [f"{name} nulls last" for name in self.tiebreakers]
        if sort:
            order.insert(0, self._order(source, sort))
        elif self.default_sort:
            column, _, direction = self.default_sort.partition(":")
            order.insert(0, f"{queries.quoted(column)} {direction or 'desc'} nulls last")
        return f"order by {', '.join(order)}" if order else ""

    def _select(self, source: Source, ending: str) -> Result:
        return source.select(self.select, ending)

    def fetch_top(self, source: Source, sort: str | None, top: int) -> tuple[Result, bool]:
        """Like `fetch`, and also says whether rows past `top` were left out."""
        names, rows = self.fetch(source, sort, top and top + 1)
        return Result(names, rows[: top or None]), 0 < top < len(rows)

    def sort_column(self, source: Source, wanted: str) -> str:
        """The column that a value of `--sort` stands for."""
        names = self._select(source, "limit 0").names
        return names[self._sort_position(names, wanted)]

    def _order(self, source: Source, wanted: str) -> str:
        """An ORDER BY term for `--sort`. By default text ascends, and other types descend."""
        found = self._sort_position(self._select(source, "limit 0").names, wanted)
        is_text = str(source.connection.description[found][1]) == "VARCHAR"
        direction = wanted.strip().lower().partition(":")[2] or _DIRECTIONS[not is_text]
        return f"{found + 1} {direction} nulls last"

    def _sort_position(self, names: list[str], wanted: str) -> int:
        word, _, direction = wanted.strip().lower().partition(":")
        known = [name.lower() for name in names]
        choices = [
            word,
            *(self.tiebreakers[-1:] if word == "name" else _SORT_ALIASES.get(word, [])),
        ]
        found = next((known.index(name) for name in choices if name in known), None)
        if found is None or direction not in ("", *_DIRECTIONS):
            raise ArgumentError(
                f"{wanted!r} is not a column, with :asc or :desc if you like. "
                f"This report has: {printable(', '.join(names))}.",
                option="--sort",
            )
        return found


class ToolsReport(Report):
    """Sums the tools past `top` into one row, `other`, so that the rows add up to the total."""

    def _ranking(self, sort: str | None) -> str | None:
        return _TOOL_RANKINGS.get((sort or "calls").strip().lower().removesuffix(":desc"))

    def fetch(self, source: Source, sort: str | None = None, top: int = 0) -> Result:
        if top and (ranking := self._ranking(sort)):
            return source.select(queries.views()["top_tools"], n=top, sort=ranking)
        return super().fetch(source, sort, top)

    def fetch_top(self, source: Source, sort: str | None, top: int) -> tuple[Result, bool]:
        return (
            (self.fetch(source, sort, top), False)
            if self._ranking(sort)
            else super().fetch_top(source, sort, top)
        )


class UserReport(Report):
    """A view or a SQL file that the user wrote."""

    def _select(self, source: Source, ending: str) -> Result:
        return source.select_user_sql(self.select, ending)
