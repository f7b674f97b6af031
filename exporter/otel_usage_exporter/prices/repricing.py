"""Prices a store's history anew."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import database, reading
from otel_usage_exporter.errors import StoreError
from otel_usage_exporter.prices import overrides, tables


@contextlib.contextmanager
def opened(store: Path, *, dry_run: bool) -> Iterator[DuckDBPyConnection]:
    """The store with all its spans: for writing, or for a dry run with rates of its own."""
    reason = reading.fold_now(store)
    if dry_run or not (reason or database.exists(store)):
        with reading.open_for_reading(store) as connection:
            tables.shadow(connection)
            yield connection
        return
    if reason:
        raise StoreError(reason)
    with reading.folds_held(store), database.open_file(store, read_only=False) as connection:
        database.migrate(connection, store)
        yield connection


def reprice(
    connection: DuckDBPyConnection, store: Path, wanted: str | None, *, dry_run: bool
) -> None:
    if wanted is not None and not dry_run:
        overrides.publish(store, wanted)
    connection.execute(queries.statement("create_staging"))
    connection.begin()
    tables.update(connection, wanted or overrides.published(store), afresh=True)
    connection.commit()
