"""Opens a store for queries: read-only, and with the rows that are still in the journal."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import journal
from otel_usage_exporter.journal import fold_lock
from otel_usage_exporter.prices import overrides
from otel_usage_exporter.runtime import problems
from otel_usage_exporter.runtime.errors import StoreBusyError, StoreError
from otel_usage_exporter.store import database, fold, price_tables, rollups, staging

_FOLD_WAIT_SECONDS = 120
"""For one of our own folds, which always ends."""
_HOLDER_WAIT_SECONDS = 2
"""For any other program that has the file open for writing."""


def fold_now(store: Path, *, may_sweep: bool = True) -> str | None:
    """Fold the journal in this process, unless it is empty. Returns the reason if that failed."""
    error = try_fold(store, may_sweep=may_sweep)
    return None if error is None else str(error)


def try_fold(store: Path, *, may_sweep: bool) -> Exception | None:
    try:
        if journal.segments(store):
            _fold_under_lock(store, may_sweep)
    except (StoreError, OSError) as error:
        return error
    return None


@contextlib.contextmanager
def folds_held(store: Path) -> Iterator[None]:
    """Hold the fold lock, so that no other process folds meanwhile."""
    lock = fold_lock.acquire(store, _FOLD_WAIT_SECONDS)
    if lock is None:
        raise StoreBusyError(f"another fold of {store} is still running")
    try:
        yield
    finally:
        fold_lock.release(lock)


def _fold_under_lock(
    store: Path, may_sweep: bool = False, progress: rollups.Progress | None = None
) -> None:
    with folds_held(store):
        problems.note_sweep(store, fold.fold(store, may_sweep=may_sweep, progress=progress))


@contextlib.contextmanager
def open_for_change(store: Path, *, dry_run: bool) -> Iterator[DuckDBPyConnection]:
    """The store with its journal folded in: for writing, or read-only for a dry run."""
    if (reason := fold_now(store, may_sweep=False)) and not dry_run:
        raise StoreError(reason)
    try:
        if dry_run or not database.exists(store):
            with open_for_reading(store) as connection:
                yield connection
        else:
            with folds_held(store), database.open_file(store, read_only=False) as connection:
                database.migrate(connection, store)
                yield connection
    except (OSError, duckdb.Error) as error:
        raise StoreError(f"{store} cannot be changed: {error}") from None


def open_for_reading(
    store: Path,
    prices: str | None = None,
    *,
    trial_prices: str | None = None,
    progress: rollups.Progress | None = None,
) -> DuckDBPyConnection:
    """A connection that sees every span recorded so far. No fold can run until it is closed.

    `prices` are the user's overrides, which the store keeps from then on. `trial_prices` take
    their place for this connection alone. With `progress`, rollups that are due are made first.
    """
    if prices is not None:
        with contextlib.suppress(OSError):  # then they hold for this connection alone
            overrides.publish(store, prices)
    prices = prices or overrides.published(store)
    try:
        connection = _open(store)
        if database.exists(store) and (
            _is_outdated(connection, store, prices)
            or (progress and rollups.is_due(connection, rollups.state_of(connection)))
        ):
            connection.close()
            with contextlib.suppress(StoreError, OSError):  # then temporary ones do, below
                _fold_under_lock(store, progress=progress)
            connection = _open(store)
        if pending := queries.migrations()[database.format_of(connection, store) :]:
            _migrate_copies(connection, pending)
        if not database.has_current_views(connection):
            for statement in queries.view_statements(temporary=True):
                connection.execute(statement)
        waiting, prices = journal.segments(store), trial_prices or prices
        if waiting or price_tables.is_due(connection, prices):
            staging.stage(connection, waiting)
            price_tables.shadow(connection)
            price_tables.update(connection, prices)
            rollups.mark_staged(connection)
            if pending:
                connection.execute(queries.statement("fold"))  # into the copies
            else:
                _include_staged_rows(connection)
    except (OSError, duckdb.Error) as error:
        raise StoreError(f"{store} cannot be read: {error}") from None
    return connection


def _migrate_copies(connection: DuckDBPyConnection, scripts: list[str]) -> None:
    """Hide the tables of an older format behind temporary copies, and migrate those.

    It is for a file that cannot be written, as while another program reads it.
    """
    for table in ("otel_usage_store", *staging.TABLES, *price_tables.TABLES):
        connection.execute(f"create temp table {table} as select * from {table}")
    for script in scripts:
        connection.execute(script.replace("\ncreate table ", "\ncreate temp table "))


def _is_outdated(connection: DuckDBPyConnection, store: Path, prices: str | None) -> bool:
    """Whether a fold would renew the format, views or rates, even with nothing in the journal."""
    if database.format_of(connection, store) < len(queries.migrations()):
        return True
    if not database.has_current_views(connection) and not database.names_taken(connection):
        return True
    return price_tables.is_due(connection, prices)


def _open(store: Path) -> DuckDBPyConnection:
    if not database.exists(store):
        # Create the file first. Only an open file keeps a fold from deleting what we read.
        with contextlib.suppress(OSError, StoreError):
            if journal.segments(store):
                _fold_under_lock(store)
        if not database.exists(store):
            return database.open_empty()
    deadline = time.monotonic() + _HOLDER_WAIT_SECONDS
    while True:
        try:
            return _open_between_folds(store)
        except StoreBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _open_between_folds(store: Path) -> DuckDBPyConnection:
    """If the file is busy, wait for the fold that may have it, and try once more."""
    with contextlib.suppress(StoreBusyError):
        return database.open_file(store, read_only=True)
    try:
        lock = fold_lock.acquire(store, _FOLD_WAIT_SECONDS)
    except OSError:  # a folder that we may only read
        lock = None
    try:
        return database.open_file(store, read_only=True)
    finally:
        if lock is not None:
            fold_lock.release(lock)


def _include_staged_rows(connection: DuckDBPyConnection) -> None:
    """Hide each table behind a temporary view of its stored and its staged rows.

    The stored views then read those too, since DuckDB looks among temporary names first.
    """
    [(name,)] = connection.execute("select current_database()").fetchall()
    catalog = queries.quoted(name)
    has_restaged = connection.execute("from restaged limit 1").fetchall()
    for table in staging.TABLES:
        has_replaced_rows = has_restaged and table == "spans"
        kept = "where rowid not in (select id from restaged)" if has_replaced_rows else ""
        connection.execute(
            f"create temp view {table} as "
            f"select * from {catalog}.main.{table} {kept} union all select * from staged_{table}"
        )
