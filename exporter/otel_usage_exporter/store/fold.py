"""Moves the journal into the database, exactly once.

A fold seals the segments, inserts the rows that the database lacks in one transaction, and then
deletes the segments. Killed at any step, it can simply be run again. A batch that fails is
split until what fails is found, and that is set aside.
"""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import journal
from otel_usage_exporter.journal import fold_lock, followers, ownership
from otel_usage_exporter.prices import overrides
from otel_usage_exporter.runtime.errors import StoreBusyError, StoreError
from otel_usage_exporter.schema import entries
from otel_usage_exporter.store import database, price_tables, rollups, staging, sweep

MEMORY_LIMIT = "512MB"
_BYTES_PER_TRANSACTION = 32 << 20
_ROLLUP_SECONDS = 0.5
"""An app that exits may be waiting. Later folds go on with what is left."""
_MOST_FAILURES = 200
"""In one segment. After that many, a part that fails is set aside whole, so that the fold ends."""
_FAULTS_OF_A_BATCH = (
    *(duckdb.OutOfMemoryException, duckdb.DataError, duckdb.IntegrityError),
    duckdb.InvalidInputException,
    *(MemoryError, ArithmeticError, LookupError, RecursionError, TypeError, ValueError),
)
"""Unlike a full disk or a damaged file, these may pass with other spans."""


def fold(store: Path, *, may_sweep: bool = True, progress: rollups.Progress | None = None) -> int:
    """Fold the whole journal, and sweep if that is due. Returns how many spans were swept.

    The caller holds the fold lock. With `progress`, somebody is waiting for the rollups, and they
    are brought up to date however long that takes.
    """
    umask = os.umask(
        0o007 if ownership.is_shared(store) else 0o077
    )  # for the files that DuckDB makes
    try:
        if not database.exists(store):
            database.create(store)
        with database.open_file(store, read_only=False) as connection:
            connection.execute(f"set threads = 1; set memory_limit = '{MEMORY_LIMIT}'")
            database.migrate(connection, store)
            for batch in _sealed_batches(store):
                _fold_batch(connection, store, batch)
            swept = sweep.run_if_due(connection, store) if may_sweep else 0
            rollups.catch_up(connection, math.inf if progress else _ROLLUP_SECONDS, progress)
            return swept
    except (duckdb.Error, OSError, MemoryError) as error:
        raise StoreError(f"the journal of {store} cannot be folded: {error}") from None
    finally:
        os.umask(umask)


def _fold_batch(connection: DuckDBPyConnection, store: Path, batch: list[Path]) -> None:
    try:
        staged = staging.stage(connection, batch)
        _commit(connection, store)
    except _FAULTS_OF_A_BATCH:
        _fold_entries(connection, store, [])  # if that fails too, the spans are not at fault
        if len(batch) > 1:
            _fold_batch(connection, store, batch[: len(batch) // 2])
            _fold_batch(connection, store, batch[len(batch) // 2 :])
            return
        staged = staging.Staged(batch)
        for segment in batch:
            if failed := _fold_in_parts(connection, store, staging.read_lines(segment)):
                staged.garbled[segment] = failed
                _fold_entries(connection, store, [staging.set_aside_problem(segment, len(failed))])
    for segment, lines in staged.garbled.items():
        ownership.make_file(store, aside := segment.with_suffix(".set-aside"))
        aside.write_bytes(b"\n".join(lines) + b"\n")
    followers.retire(store, staged.segments)


def _fold_in_parts(connection: DuckDBPyConnection, store: Path, lines: list[bytes]) -> list[bytes]:
    """Returns the lines that could not be folded."""
    failed = [line for line in lines if entries.decode(line) is None]
    parts, failures = [[line for line in lines if entries.decode(line) is not None]], 0
    while parts:
        part = parts.pop()
        try:
            _fold_entries(connection, store, list(map(entries.decode, part)))
        except _FAULTS_OF_A_BATCH:
            failures += 1
            if len(part) > 1 and failures < _MOST_FAILURES:
                parts += [part[len(part) // 2 :], part[: len(part) // 2]]
            else:
                failed += part
    return failed


def _fold_entries(connection: DuckDBPyConnection, store: Path, found: staging.Entries) -> None:
    staging.stage_entries(connection, [found])
    _commit(connection, store)


def _commit(connection: DuckDBPyConnection, store: Path) -> None:
    connection.begin()
    try:
        price_tables.update(connection, overrides.published(store))
        rollups.mark_staged(connection)
        connection.execute(queries.statement("fold"))
    except _FAULTS_OF_A_BATCH:
        connection.rollback()
        raise
    connection.commit()
    ownership.adopt(store, store.with_name(store.name + ".wal"))  # a kill would leave it


def _sealed_batches(store: Path) -> Iterator[list[Path]]:
    """Close each segment to its writer, and group the segments into transactions."""
    batch: list[Path] = []
    size = 0
    for segment in journal.segments(store):
        try:
            batch.append(journal.seal(segment))
        except (FileNotFoundError, PermissionError):  # Windows refuses while a writer has it open
            continue
        size += batch[-1].stat().st_size
        if size >= _BYTES_PER_TRANSACTION:
            yield batch
            batch, size = [], 0
    yield batch  # even an empty one, since prices may have changed


def main(store: str, lock: int) -> None:
    """Fold in the child process that an app starts, and print how many spans were swept.

    `lock` is the fold lock, which the app has taken. If the fold fails, it prints why. Another
    program that holds the file is no failure, until spans have waited long.
    """
    try:
        try:
            said = str(fold(Path(store)))
        except StoreError as error:
            may_pass = isinstance(error, StoreBusyError) and not journal.is_stuck(Path(store))
            said = "0" if may_pass else str(error)[:1000]
        with contextlib.suppress(OSError):  # the app has ended
            os.write(1, said.encode(errors="replace"))
    finally:
        if sys.platform != "win32":
            fold_lock.release(lock)
    os._exit(0)  # skips Python's shutdown, for which the app may be waiting
