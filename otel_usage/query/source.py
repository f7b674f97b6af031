"""An open store, whose views are restricted to a time window and filters."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import otel_usage_queries as queries
from otel_usage.query import filters
from otel_usage.query.errors import QueryError
from otel_usage.query.messages import home_as_tilde, printable, to_the_minute
from otel_usage_exporter import journal
from otel_usage_queries.rollups import ID_CHARACTERS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from otel_usage.query.rollups import Rollups
    from otel_usage_exporter.store.archive_reader import ArchiveReader

Row = dict[str, Any]
_LOSSES = ("dropped", "set_aside", "not_received")


class Result(NamedTuple):
    names: list[str]
    rows: list[Row]


@contextlib.contextmanager
def _as_query_error() -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.Error as error:
        raise QueryError(printable(str(error), keep="\n")) from None


@dataclasses.dataclass
class Source:
    """Runs queries on a DuckDB store. `connect.open_source` gives one, or its ClickHouse twin."""

    path: Path | None
    """The store's file, or None for a remote store."""
    connection: "DuckDBPyConnection"
    """For a remote store it has the tables and views, but no rows."""
    zone: ZoneInfo
    parameters: dict[str, Any]
    """The window and filters: values for some of `queries.PARAMETERS`, such as `only_model`."""
    with_archive: bool = False
    why_not_folded: str | None = None
    """Why the journal could not be folded into the file. Queries include its spans anyway."""
    key_names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The name to show for each key id that earlier calls were stored under."""
    archive: "ArchiveReader | None" = None
    rollups: "Rollups | None" = None
    """Without them, every query reads the spans."""
    ids: tuple[str, ...] = ()
    """See `about`."""

    def bound_values(self, **more: Any) -> dict[str, Any]:
        """The values of the views' parameters: the zone, window, filters and names of keys."""
        values = {"tz": self.zone.key} | self.parameters | more
        if names := self.key_names:
            values |= {"old_key_ids": list(names), "key_names": list(names.values())}
            if (wanted := values.get("only_key")) is not None:
                values["only_key"] = filters.with_other_key_ids(wanted, names)
        return values

    def select(self, select: str, ending: str = "", **values: Any) -> Result:
        """Run one of our SELECTs, within the window and filters.

        `ending` is an ORDER BY or LIMIT for its rows. `values` are bound to its `$names`, and
        override `parameters`.
        """
        return self.execute(*self._compose(select, ending, values))

    def select_one(self, select: str, **values: Any) -> Row | None:
        """The first row of `select`, if it has any."""
        return next(iter(self.select(select, **values).rows), None)

    def as_local_query(self, select: str, **values: Any) -> tuple[str, dict[str, Any]]:
        """A query and its values that give the rows of `select` when run on `connection`.

        Use it to wrap the query in a DuckDB statement, such as COPY.
        """
        return self._compose(select, "", values)

    def _compose(
        self, select: str, ending: str, values: dict[str, Any]
    ) -> tuple[str, dict[str, Any]]:
        values = self.bound_values(**values)
        if self.archive:
            self.archive.cover(values.get("since"), values.get("until"))
        with _as_query_error():
            ready = self.rollups and self.rollups.replacement(select, values, self.ids)
        views, more = ready or ({}, {})
        query = queries.compose(select, values, views)
        query = queries.spread_conditions(query, values) + f"\n{ending}"
        values = queries.spread_values(values) | more
        return query, {name: values[name] for name in queries.parameters_in(query) & values.keys()}

    def filter_stored_views(self) -> None:
        """Restrict the stored views to the window and filters, for this connection.

        A user's SQL reads those views directly, since we do not rewrite it.
        """
        values = self.bound_values()
        for name, value in queries.spread_values(values).items():
            self.execute(f"set variable {name} = $value", {"value": value})
        for statement in queries.narrowing_statements(values):
            self.execute(statement)

    def select_user_sql(self, select: str, ending: str = "") -> Result:
        """Run a user's SELECT, after `filter_stored_views`. It may use `$since` and the like."""
        if self.archive:  # it may read `spans`, or give a macro a window of its own
            self.archive.cover(None, None)
        query = f"select * from (\n{select}\n)\n{ending}"
        values = dict.fromkeys(queries.PARAMETERS) | {"tz": self.zone.key} | self.parameters
        used = self._values_used_by(query, values)
        for name, value in used.items():
            if isinstance(value, queries.Choices):
                raise QueryError(f"this query reads ${name}, which takes one value, not several.")
        return self.execute(query, used)

    def _values_used_by(self, query: str, values: dict[str, Any]) -> dict[str, Any]:
        """DuckDB refuses a value for which the query has no parameter."""
        import duckdb

        with contextlib.suppress(duckdb.Error):  # running it will say what is wrong
            names = self.connection.extract_statements(query)[0].named_parameters
            return {name: value for name, value in values.items() if name in names}
        return {}

    def execute(self, query: str, values: dict[str, Any] | None = None) -> Result:
        """Run SQL as it is. JSON columns are decoded, and a repeated column name gets a `_`."""
        import duckdb

        with _as_query_error():
            try:
                found = self.connection.execute(query, values).fetchall()
            except duckdb.OutOfMemoryException:  # exact percentiles cannot spill to disk
                self.connection.execute("reset memory_limit")
                found = self.connection.execute(query, values).fetchall()
        cursor, names = self.connection, list[str]()
        for name, *_ in cursor.description:
            while name in names:
                name += "_"
            names.append(name)
        rows = [dict(zip(names, row, strict=True)) for row in found]
        for name, column in zip(names, cursor.description, strict=True):
            for row in rows if str(column[1]) == "JSON" else ():
                row[name] = row[name] and json.loads(row[name])
        return Result(names, rows)

    def unfiltered(self) -> "Source":
        """The same store, for all time and without filters."""
        return dataclasses.replace(self, parameters={})

    def narrowed(self, **parameters: Any) -> "Source":
        """The same store, with other values for these parameters. None unsets one."""
        merged = (self.parameters | parameters).items()
        return dataclasses.replace(self, parameters={k: v for k, v in merged if v is not None})

    def about(self, *ids: str | None, are_prefixes: bool = False) -> "Source":
        """The same store, for queries whose rows are made only of spans that have one of `ids`.

        It may then skip the hours that have none. rollups/id_hours.sql lists the kinds of id.
        """
        known = tuple(filter(None, ids))
        is_too_short = are_prefixes and any(len(each) < ID_CHARACTERS for each in known)
        return dataclasses.replace(self, ids=() if is_too_short else known)

    def retention_warning(self) -> str | None:
        """A warning if the window starts before rows that retention has removed."""
        swept = self.execute(queries.report("sweeps")).rows[0]
        until = swept["deleted_until" if self.with_archive else "swept_until"]
        since = self.parameters.get("since")
        if until is None or (since is not None and since >= until):
            return None
        hint = " --archive includes those that were kept." * (until != swept["deleted_until"])
        return f"Rows from before {self._in_zone(until)} have been swept.{hint}"

    def count_lost_records(self) -> int:
        """How many records apps dropped or could not ship here, or folds set aside."""
        rows = self.select(queries.report("problems")).rows
        return sum(row["count"] for row in rows if row["kind"] in _LOSSES)

    def price_overrides(self) -> str:
        """The user's own prices that apply to these queries, encoded."""
        return str(self.execute("select overrides from pricing").rows[0]["overrides"])

    def count_unreadable_segments(self) -> int:
        return len(journal.unreadable(self.path)) if self.path else 0

    def store_name(self) -> str:
        """The store's path or address, for users to read."""
        assert self.path is not None
        return printable(home_as_tilde(self.path))

    def describe(self) -> str:
        """The store, window, zone and filters, for the top of a table."""
        since, until = (self._in_zone(self.parameters.get(end)) for end in ("since", "until"))
        window = f"{since or 'the start'} → {until or 'now'}" if since or until else "all time"
        chosen = [
            f"{name.removeprefix('only_').replace('_', ' ')} {value}"
            for name, value in self.parameters.items()
            if name.startswith("only_")
        ]
        return " · ".join([self.store_name(), window, self.zone.key, *chosen])

    def _in_zone(self, time: datetime | None) -> str | None:
        return None if time is None else to_the_minute(time.astimezone(self.zone))
