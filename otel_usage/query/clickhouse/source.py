"""A `Source` whose rows come from ClickHouse.

Each query first runs on an empty local store. That checks it, and gives the names and types that
its result must have.
"""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import duckdb

import otel_usage_queries as queries
from otel_usage.query.clickhouse import tables, user_constructs
from otel_usage.query.clickhouse.address import Address
from otel_usage.query.clickhouse.fleet import Fleet
from otel_usage.query.messages import printable
from otel_usage.query.source import Result, Source
from otel_usage_exporter.prices import overrides
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.store import archive

_NULL_IF_EMPTY = ("finish_reasons", "truncated")
"""Columns in which an empty list stands for NULL, since a list in ClickHouse cannot be NULL."""


@dataclasses.dataclass(kw_only=True)
class RemoteSource(Source):
    address: Address
    fleet: Fleet

    def store_name(self) -> str:
        return printable(str(self.address))

    def select(self, select: str, ending: str = "", **values: Any) -> Result:
        local = super().execute(*self._compose(select, ending, values))
        if ending.startswith("limit 0") or not _reads_spans(select):
            return local
        whole = f"select * from (\n{select}\n) as result\n{ending}" if ending else select
        return super().execute(self._fetch(whole, local.names, values))

    def as_local_query(self, select: str, **values: Any) -> tuple[str, dict[str, Any]]:
        local = super().execute(*self._compose(select, "", values))
        return self._fetch(select, local.names, values), {}

    def count_lost_records(self) -> int:
        return self.fleet.count_dropped(self.parameters)

    def price_overrides(self) -> str:
        return self.fleet.prices or overrides.NONE

    def retention_warning(self) -> None:
        """Nothing records what the table's TTL has removed."""

    def filter_stored_views(self) -> None:
        """Nothing to do: every query sent to ClickHouse has the window and filters."""

    def execute(self, query: str, values: dict[str, Any] | None = None) -> Result:
        tables.empty_store(with_views=True)
        local = super().execute(query, values)
        first = next(iter(duckdb.tokenize(query)), (0,))[0]
        is_about_tables = query.encode()[first:].lower().startswith((b"desc", b"show"))
        if is_about_tables or not _reads_spans(query) or "\nlimit 0" in query[-10:]:
            return local
        user_constructs.check(query, self.zone)
        return super().execute(self._fetch(query, local.names, values or {}))

    def _fetch(self, select: str, names: list[str], values: dict[str, Any]) -> str:
        """Copy the rows of `select` from ClickHouse into a local table, and return a query for it.

        `select` must just have run on the local connection, whose result gives the column types.
        """
        kinds = [str(column[1]) for column in self.connection.description]
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "result.parquet")
            self.fleet.save(select, self.bound_values(**values), file)
            columns = ", ".join(
                f"{_cast_to_local_type(f'#{number}', kind, name)} as {queries.quoted(name)}"
                for number, (name, kind) in enumerate(zip(names, kinds, strict=True), 1)
            )
            try:
                self.connection.execute(
                    f"create or replace temp table fetched as select {columns} "
                    "from read_parquet(?, binary_as_string := true)",
                    [archive.pattern(file)],
                )
            except duckdb.Error as error:
                raise StoreError(f"the answer of {self.address} cannot be read: {error}") from None
        return "select * from fetched"


def _reads_spans(select: str) -> bool:
    text, names = select.encode(), {*queries.views(), *tables.SPAN_TABLES} - {"params"}
    starts = [start for start, _ in duckdb.tokenize(select)]
    words = (text[a:b].decode() for a, b in zip(starts, [*starts[1:], None], strict=True))
    return any(word.split()[0].strip('"').lower() in names for word in words)


def _cast_to_local_type(column: str, kind: str, name: str) -> str:
    if kind.startswith("STRUCT"):  # ClickHouse sends a struct as JSON
        return f"from_json({column}::varchar, '{json.dumps(kind)}')"
    if kind == "TIMESTAMP":
        return f"timezone('UTC', {column})"
    if kind == "INTERVAL":
        return f"to_microseconds({column}::bigint)"
    return f"{f'nullif({column}, [])' if name in _NULL_IF_EMPTY else column}::{kind}"


@contextlib.contextmanager
def open_remote_source(
    address: Address,
    zone: ZoneInfo,
    parameters: dict[str, Any],
    prices: str | None,
    key_names: Mapping[str, str],
) -> Iterator[Source]:
    fleet = Fleet(address, prices)
    with tables.empty_store().cursor() as connection:
        connection.execute("set timezone = ?", [zone.key])
        yield RemoteSource(
            None, connection, zone, parameters, key_names=key_names, address=address, fleet=fleet
        )
