"""The reports that are one table: where their rows come from, their order and their columns."""

import dataclasses
from operator import itemgetter

import click

import otel_usage_queries as queries
from otel_usage.cli import cells
from otel_usage.cli.screen import Column, Row
from otel_usage.cli.source import Result, Source

# Short names for `--sort`. The first of each that the report has is used.
_SORT_WORDS = {
    "tokens": ["total_tokens"],
    "input": ["input_tokens"],
    "output": ["output_tokens"],
    "bytes": ["total_resp_bytes", "response_bytes"],
    "latency": ["p95_latency_ms", "latency_ms"],
    "ttfb": ["p95_ttfb_ms", "ttfb_ms"],
    "p50": ["p50_latency_ms"],
    "p95": ["p95_latency_ms"],
    "time": ["started_at", "start", "last_used", "last_seen"],
}
_DIRECTIONS = ("asc", "desc")


@dataclasses.dataclass(frozen=True)
class Listing:
    select: str
    sort: str | None
    """A column, largest first unless it ends in `:asc`."""
    ties: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    table_rows: int = 20
    """How many rows a table shows unless `--top` is given. 0 is all."""

    @property
    def brief(self) -> list[Column]:
        """The columns for the overview."""
        return [column for column in self.columns if column.is_bar or not column.spare]

    def fetch(self, source: Source, sort: str | None = None, top: int = 0) -> Result:
        order = [f"{name} nulls last" for name in self.ties]
        if wanted := sort or self.sort:
            order.insert(0, self._order(source, wanted))
        ending = f"order by {', '.join(order)}" if order else ""
        return source.select(self.select, ending + (f" limit {top:d}" if top else ""))

    def _order(self, source: Source, wanted: str) -> str:
        word, _, direction = wanted.strip().lower().partition(":")
        names = source.select(self.select, "limit 0").names
        types = [str(column[1]) for column in source.connection.description]
        known = [name.lower() for name in names]
        choices = [word, *(self.ties[:1] if word == "name" else _SORT_WORDS.get(word, []))]
        found = next((known.index(name) for name in choices if name in known), None)
        if found is None or direction not in ("", *_DIRECTIONS):
            raise click.BadParameter(
                f"{wanted!r} is not a column, with :asc or :desc if you like. "
                f"This report has: {cells.plain(', '.join(names))}.",
                param_hint="--sort",
            )
        return f"{found + 1} {direction or _DIRECTIONS[types[found] != 'VARCHAR']} nulls last"


def at_least(row: Row) -> str:
    """A sum that leaves out calls of unknown usage is a lower bound."""
    return "≥" if row["unknown_usage_calls"] else ""


ERRORS = Column("errors", "errors", cells.count, alarm=itemgetter("errors"))
TOKENS = (
    Column("tokens\nin", "input_tokens", cells.count, mark=at_least),
    Column("tokens\nout", "output_tokens", cells.count, mark=at_least),
)
_TIMES = (
    Column("latency\np50", "p50_latency_ms", cells.duration),
    Column("p95", "p95_latency_ms", cells.duration),
    Column("TTFB\np50", "p50_ttfb_ms", cells.duration, spare=1),
    Column("p95", "p95_ttfb_ms", cells.duration, spare=2),
)
_UNKNOWN = Column("usage\nunknown", "unknown_usage_calls", cells.count, spare=5)
_BYTES = (
    Column("sent", "total_req_bytes", cells.size, spare=6),
    Column("received", "total_resp_bytes", cells.size, spare=6),
)


def _per(title: str, name: str, view: str, *more: Column) -> Listing:
    calls = Column("calls", "calls", cells.count), Column("", "calls", is_bar=True, spare=3)
    columns = (Column(title, name), *calls, ERRORS, *TOKENS, *_TIMES, *more, _UNKNOWN, *_BYTES)
    return Listing(f"select * from {view}", "calls", (name,), columns)


LISTINGS = {
    "models": _per("model", "model", "model_metrics"),
    "backends": _per(
        "backend",
        "backend",
        "backend_metrics",
        Column("4xx", "calls_4xx", cells.count, spare=4),
        Column("5xx", "calls_5xx", cells.count, spare=4),
        Column("timeouts", "timeouts", cells.count, spare=4),
    ),
    "keys": _per("key", "key_id", "key_metrics"),
    "calls": Listing(
        "select * from calls",
        "started_at",
        ("request_id",),
        (
            Column("started", "started_at", cells.moment),
            Column("id", "request_id", cells.short_id),
            Column("model", "model"),
            Column("status", "status", alarm=lambda row: row["status"] == "error"),
            Column("tokens\nin", "input_tokens", cells.count),
            Column("tokens\nout", "output_tokens", cells.count),
            Column("latency", "latency_ms", cells.duration),
            Column("TTFB", "ttfb_ms", cells.duration, spare=1),
            Column("error", "error", spare=2),
            Column("received", "response_bytes", cells.size, spare=3),
            Column("backend", "backend", spare=4),
        ),
    ),
    "errors": Listing(
        queries.report("errors"),
        "calls",
        ("error", "model", "backend", "error_code", "status", "http_status"),
        (
            Column("error", "error"),
            Column("code", "error_code"),
            Column("model", "model"),
            Column("backend", "backend", spare=2),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True, spare=3),
            Column("last seen", "last_seen", cells.moment, spare=1),
            Column("last call", "last_request_id", cells.short_id),
        ),
    ),
    "timeline": Listing(
        "select * from timeline",
        "start:asc",
        ("start",),
        (
            Column("from", "start", cells.minute),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True),
            ERRORS,
            *TOKENS,
            *_TIMES,
            _UNKNOWN,
            *_BYTES,
        ),
        table_rows=0,
    ),
}
