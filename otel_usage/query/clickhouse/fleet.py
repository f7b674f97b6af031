"""Translates queries for a fleet's ClickHouse database, and runs them there."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from sqlglot import exp
from sqlglot.errors import SqlglotError

from otel_usage.query.clickhouse import hours, matches, parameters, parsing, pricing, totals, typed
from otel_usage.query.clickhouse.address import Address
from otel_usage.query.clickhouse.client import connected
from otel_usage.query.clickhouse.expressions import Node, name
from otel_usage.query.clickhouse.planner import Planner
from otel_usage.query.clickhouse.scans import Contents, Scanner, Summed, Window
from otel_usage_exporter.prices.rates import Key, Rate
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.schema import attributes as a

_TABLES = "select name, comment from system.tables where database = currentDatabase()"
_TYPE = """select type from system.columns
where database = currentDatabase() and table = {table:String} and name = 'SpanAttributes'"""
_MOST_NUMBERS = 5000
"""A server takes 128 KiB in one parameter."""


def kept_tables(named: Callable[[str], str] = name) -> hours.Tables:
    return hours.Tables(*map(named, (typed.TABLE, hours.VIEW, hours.MATCHES, hours.TOTALS)))


@functools.cache
def totals_stamp() -> str:
    """The comment of the view of hours. With another one, matches and totals are not used."""
    kept = kept_tables()
    selects = matches.refresh(kept), totals.refresh(kept), hours.select(kept, totals.LEVELS)
    return totals.LAYOUT.stamp(matches.LAYOUT.stamp(), *selects)


class Survey(NamedTuple):
    flags: list[bool]
    """Those of `Contents`."""
    keys: dict[int, Key]
    """By their `price_key`."""


class Fleet:
    def __init__(self, address: Address, prices: str | None) -> None:
        self.client = connected(address)
        self.prices = prices
        self._windows: dict[str, tuple[Contents, list[hours.Hour], list[Rate]]] = {}
        self._summed: dict[object, Summed] = {}
        self._bound: dict[str, Any] = {}
        """Rates and lists that scans refer to, by the name of the parameter that carries them."""
        self._sent: dict[str, Any] = {}
        comments = dict(map(tuple, self.client.rows(_TABLES)))
        self._check(address, list(comments))
        is_typed = typed.FEED in comments and comments.get(typed.TABLE) == typed.stamp(
            address.table
        )
        self.has_totals = (
            is_typed
            and comments.get(hours.VIEW) == totals_stamp()
            and {hours.MATCHES, hours.TOTALS} <= comments.keys()
        )
        self.base = Scanner(
            name(typed.TABLE if is_typed else address.table),
            kept_tables() if is_typed else None,
            lambda window: self._about(window)[0],
            self._summed_in,
        )

    def _check(self, address: Address, tables: list[str]) -> None:
        if address.table not in tables:
            raise StoreError(
                f"{address} has no table {address.table!r} that {address.user!r} may read. It "
                f"has: {', '.join(tables[:10]) or 'none'}. Name the database in the address, and "
                "another table with ?table=NAME."
            )
        found = self.client.rows(_TYPE, {"table": address.table})
        if not (found and found[0][0].startswith("Map(")):
            raise StoreError(
                f"{address.table!r} in {address} has no map SpanAttributes. It must be the table "
                "of the collector's ClickHouse exporter, with `json` off."
            )

    def write(self, select: str, values: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        """A SELECT of DuckDB's as ClickHouse's, with the values for its parameters."""
        nodes, self._sent = parameters.prepare(values)
        try:
            query = Planner(self.base.scan, nodes).write(parsing.query(select))
        except (NotImplementedError, SqlglotError) as error:
            raise StoreError(
                f"this query cannot be put to ClickHouse ({str(error)[:200]}). `otel-usage export` "
                "gives a file that DuckDB can query."
            ) from None
        query = self.base.with_merges(query)
        return query, _used(query, self._sent | self._bound)

    def save(self, select: str, values: Mapping[str, Any], file: Path) -> None:
        self.client.save(*self.write(select, values), file)

    def count_dropped(self, values: Mapping[str, Any]) -> int:
        """How many spans the apps say that they could not ship, within the window."""
        nodes, sent = parameters.prepare(values)
        window = Window.exactly(nodes)
        counts = (
            f"select SpanAttributes['{a.DROPPED}'] as n from {self.base.table} "
            f"where SpanName = '{a.DROPPED}' and {window.on('Timestamp')} "
            "limit 1 by TraceId, SpanId"
        )
        if self.base.is_typed:
            counts = (
                f"select JSONExtractString(ifNull(attributes, ''), '{a.DROPPED}') as n "
                f"from {self.base.table} where is_rare and name = '{a.DROPPED}' "
                f"and {window.on('started_at')} limit 1 by trace_id, span_id"
            )
        select = f"select sum(toUInt32OrZero(n)) from ({counts})"
        return int(self.client.rows(select, _used(select, sent))[0][0] or 0)

    def survey(self, window: Window) -> Survey:
        """What a window has. Only without `setup` does this scan its spans."""
        read = ["upstream_model", *Key._fields, "seen_as", "seen_by", "batch_id", "record"]
        aggregates = "".join(f", {each}" for each in typed.SURVEY)
        select = self.base.grouped("price_key", aggregates, read, window)
        found, first = self.client.rows(select, _used(select, self._sent)), 1 + len(typed.FLAGS)
        keys = {int(row[0]): Key(*row[first:]) for row in found if row[0] is not None}
        flags = [any(row[at] for row in found) for at in range(1, first)]
        return Survey(flags, keys)

    def hours_in(self, window: Window) -> list[hours.Hour]:
        """The typed table's hours that a window touches."""
        select = f"select {', '.join(hours.Hour._fields)} from {name(hours.VIEW)}"
        if not self.has_totals:
            select = (
                f"select {typed.HOUR} as hour, {typed.OF_AN_HOUR['observed_checksum']} != 0, "
                f"0, true, 0 from {self.base.table} group by hour"
            )
        select = f"select * from ({select}) where {window.on_hours('hour')}"
        found = self.client.rows(select, _used(select, self._sent))
        return [hours.Hour._make(map(int, row)) for row in found]

    def _about(self, window: Window) -> tuple[Contents, list[hours.Hour], list[Rate]]:
        which = repr((window, _used(repr(window), self._sent)))
        if which not in self._windows:
            # The hours come first. Then the survey has the price key of every span that they sum.
            known = self.hours_in(window) if self.base.is_typed else []
            flags, keys = self.survey(window)
            rates = pricing.look_up(keys, self.prices)
            priced = functools.partial(pricing.select, self._bind(pricing.encode(rates), "String"))
            builds = [row.matches_build for row in known if row.matches_build]
            unmatched = [row.hour for row in known if row.has_observed and not row.matches_build]
            arrays = (self._bind_numbers(each) if each else None for each in (builds, unmatched))
            contents = Contents._make([*flags, priced, *arrays])
            self._windows[which] = contents, known, list(itertools.chain(*rates.values()))
        return self._windows[which]

    def _summed_in(self, values: Mapping[str, Node]) -> Summed:
        if not self.has_totals:
            raise totals.NotSummed
        ends = _moment(values["since"]), _moment(values["until"])
        if ends not in self._summed:
            found = totals.Coverage.of(*ends, *self._about(Window.of(values))[1:])
            arrays = map(self._bind_numbers, (found.builds, found.open_hours))
            self._summed[ends] = Summed(found, *arrays)
        return self._summed[ends]

    def _bind(self, value: object, kind: str) -> str:
        self._bound[parameter := f"bound_{len(self._bound)}"] = value
        return f"{{{parameter}:{kind}}}"

    def _bind_numbers(self, numbers: Sequence[int]) -> str:
        starts = range(0, len(numbers) or 1, _MOST_NUMBERS)
        parts = [self._bind(numbers[at : at + _MOST_NUMBERS], "Array(UInt64)") for at in starts]
        return f"arrayConcat({', '.join(parts)})" if parts[1:] else parts[0]


def _moment(end: Node) -> datetime | None:
    """An end of the window. One that a user's SQL works out is not known here."""
    if isinstance(moment := end.meta.get("value"), datetime) or isinstance(end, exp.Null):
        return moment
    raise totals.NotSummed


def _used(query: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {parameter: value for parameter, value in values.items() if f"{{{parameter}:" in query}
