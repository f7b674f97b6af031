"""Adds the archive to an open store's `spans`: only the days that a query's window needs.

The files are read in place while the query runs, and nothing of them is kept in memory.
"""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.store import archive, price_tables
from otel_usage_exporter.store.archive import Day

_DAY_US = 86_400 * 10**6
_LONGEST_PAUSE_US = _DAY_US
"""From the end of a run's last span to the start of a sub-agent that is still found with it."""
_NEVER = 1 << 63


class ArchiveReader:
    """Call `cover` before each query. Until then `spans` has none of the archive."""

    def __init__(self, connection: DuckDBPyConnection, store: Path) -> None:
        self._connection, self._store = connection, store
        self._shown: dict[Path, Day] = {}
        self._checked: set[Path] = set()
        self._has_repeats = False
        with self._naming_errors():
            self._days = archive.summaries(connection, store)
            if self._days:
                self._set_stored_spans_aside()

    def cover(self, since: datetime | None, until: datetime | None) -> None:
        """Have `spans` include all that the views need for this window."""
        days = days_for(self._days, _microseconds(since, -_NEVER), _microseconds(until, _NEVER))
        if days.keys() == self._shown.keys():
            return
        with self._naming_errors():
            new = {folder: day for folder, day in days.items() if folder not in self._checked}
            self._find_repeats(new)
            self._show(days)
            self._add_prices(new)
        self._checked |= new.keys()
        self._shown = days

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, duckdb.Error) as error:
            raise StoreError(f"{archive.folder_of(self._store)} cannot be read: {error}") from None

    def _set_stored_spans_aside(self) -> None:
        """Name them `unarchived_spans`. `spans` may already be a temporary view or table."""
        run = self._connection.execute
        if temporary := run(queries.statement("archive/temporary_spans")).fetchall():
            run(f"alter {temporary[0][0]} temp.main.spans rename to unarchived_spans")
        else:
            [(name,)] = run("select current_database()").fetchall()
            self._view("unarchived_spans", f"select * from {queries.quoted(name)}.main.spans")
        self._view("spans", "select * from unarchived_spans")
        run(queries.statement("archive/create_repeats"))

    def _find_repeats(self, days: dict[Path, Day]) -> None:
        """Day by day, so that it takes no more memory for a year than for a day."""
        run = self._connection.execute
        latest = {"last": max((day.last_start_us or 0 for day in days.values()), default=0)}
        stored = [
            end for (end,) in run(queries.statement("archive/stored_days"), latest).fetchall()
        ]
        for folder, day in days.items():
            first, last = day.first_start_us or 0, day.last_start_us or 0
            if day.has_repeats or any(first < end and end - _DAY_US <= last for end in stored):
                self._view("archive_part", self._select({folder: day}))
                run(queries.statement("archive/find_repeats"), {"first": first, "last": last})
        # Every window has all the days with batches, so they are new together.
        if with_batches := {folder: day for folder, day in days.items() if day.has_batches}:
            self._view("archive_part", self._select(with_batches))
            run(queries.statement("archive/find_repeated_results"))
        self._has_repeats = bool(run("from archived_repeats limit 1").fetchall())

    def _show(self, days: dict[Path, Day]) -> None:
        kept = "anti join archived_repeats using (filename, file_row_number)" * self._has_repeats
        rows = f"select * exclude (filename, file_row_number) from ({self._select(days)}) {kept}"
        self._view("spans", f"select * from unarchived_spans union all {rows}")

    def _add_prices(self, days: dict[Path, Day]) -> None:
        """An archive that has outlived its database has models for which the store has no rates."""
        run = self._connection.execute
        known = {key for (key,) in run("select price_key from price_keys").fetchall()}
        if unknown := {f: day for f, day in days.items() if not known.issuperset(day.price_keys)}:
            run(queries.statement("create_staging"))
            price_tables.shadow(self._connection)
            add_keys = queries.statement("prices/add_keys")
            run(f"with staged_spans as ({self._select(unknown)})\n{add_keys}")
            price_tables.update(self._connection, None)

    def _select(self, days: dict[Path, Day]) -> str:
        return archive.select_from(self._connection, archive.files_of(days))

    def _view(self, name: str, select: str) -> None:
        archive.create_view(self._connection, name, select)


def days_for(days: dict[Path, Day], since_us: int, until_us: int) -> dict[Path, Day]:
    """The window's days, and those that have a part of what began in it."""

    def is_before(moment: int | None, end: int) -> bool:
        return moment is not None and moment < end

    recent = {f: day for f, day in days.items() if not is_before(day.last_start_us, since_us)}
    chosen = {
        folder
        for folder, day in recent.items()
        if is_before(day.first_start_us, until_us) or is_before(day.first_run_start_us, until_us)
    }
    horizon = max((days[f].last_end_us or 0 for f in chosen), default=-_NEVER) + _LONGEST_PAUSE_US
    chosen |= {
        folder
        for folder, day in recent.items()
        if day.has_polled_usage or is_before(day.first_detached_us, horizon)
    }
    return {folder: day for folder, day in days.items() if folder in chosen or day.has_batches}


def _microseconds(moment: datetime | None, default: int) -> int:
    if moment is None:
        return default
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
