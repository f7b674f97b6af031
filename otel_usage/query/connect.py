"""Opens a store of either kind, a DuckDB file or ClickHouse, as a `Source`."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from otel_usage.query.clickhouse import address
from otel_usage.query.clickhouse.address import Address
from otel_usage.query.errors import ArgumentError
from otel_usage.query.source import Source
from otel_usage_exporter import settings
from otel_usage_exporter.journal import key_names, policy
from otel_usage_exporter.prices import price_file
from otel_usage_exporter.runtime import lifecycle

if TYPE_CHECKING:
    from tempfile import TemporaryDirectory

    from duckdb import DuckDBPyConnection

    from otel_usage_exporter.store.rollups import Progress

MEMORY_LIMIT = "1400MB"
"""For queries on a large store. Past it DuckDB spills to disk, and a query that cannot spill is
run again without the limit."""
_LARGE_BYTES = 100 << 20


@contextlib.contextmanager
def open_source(
    store: Path | Address,
    zone: ZoneInfo,
    parameters: dict[str, Any],
    *,
    with_settings: bool = True,
    with_archive: bool = False,
    trial_prices: Path | None = None,
    progress: "Progress | None" = None,
) -> Iterator[Source]:
    """Open `store` for reading. `parameters` are the window and filters; None means not set.

    A local store's journal is folded first, unless another process holds the file. Queries see
    its spans either way. `with_settings` applies the user's price overrides, names of keys
    and a longer retention. `trial_prices` is a price file to use in place of those overrides,
    which the store does not keep. With `progress`, it first waits for rollups that are far behind,
    as after an upgrade.
    """
    from otel_usage.query.rollups import Rollups
    from otel_usage_exporter.store import reading, sweep

    found = settings.load({"db": "none"}, strict=True) if with_settings else settings.Settings()
    trial = price_file.read(trial_prices, "--prices") if trial_prices else None
    prices = None if trial else price_file.given(found)
    parameters = {name: value for name, value in parameters.items() if value is not None}
    if isinstance(store, Address):
        if with_archive:
            raise ArgumentError("only a local store has an --archive.")
        address.require_extra(store)
        from otel_usage.query.clickhouse.source import open_remote_source

        with open_remote_source(
            store, zone, parameters, trial or prices, found.key_names
        ) as remote:
            yield remote
        return
    # A sweep could still go by an older, shorter retention than the one that is given.
    why_not_folded = reading.fold_now(store, may_sweep=not policy.given(found))
    with reading.open_for_reading(
        store, prices, trial_prices=trial, progress=progress
    ) as connection:
        if policy.given(found):
            policy.lengthen(store, found, sweep.policy_of(connection, store))
        connection.execute("set timezone = ?", [zone.key])
        if with_archive or (store.exists() and store.stat().st_size > _LARGE_BYTES):
            _limit_memory(connection)
        names = key_names.publish(store, found.key_names)
        source = Source(store, connection, zone, parameters, with_archive, why_not_folded, names)
        if with_archive:
            from otel_usage_exporter.store.archive_reader import ArchiveReader

            source.archive = ArchiveReader(connection, store)
            source.archive.cover(parameters.get("since"), parameters.get("until"))
        else:
            source.rollups = Rollups(connection)
        yield source


def _limit_memory(connection: "DuckDBPyConnection") -> None:
    """DuckDB spills into a private folder, since the store's own may be read-only or shared.

    Both settings hold for all of a process's connections to the file, and the folder cannot be set
    again once a query has used it.
    """
    with contextlib.suppress(OSError):
        folder = _spill_folder().name
        if connection.execute("select current_setting('temp_directory')").fetchone() != (folder,):
            connection.execute("set temp_directory = ?", [folder])
        connection.execute("set memory_limit = ?", [MEMORY_LIMIT])


@functools.cache
def _spill_folder() -> "TemporaryDirectory[str]":
    import tempfile

    folder = tempfile.TemporaryDirectory(prefix="otel-usage-")
    lifecycle.at_exit(lifecycle.Exit.REMOVE_TEMPORARY_FILES, folder.cleanup)
    return folder
