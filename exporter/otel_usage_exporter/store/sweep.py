"""Removes the spans that a store no longer has to keep, by age or by number.

A run is removed whole or not at all, and each transaction removes a limited number of spans.
"""

import time
from datetime import datetime
from pathlib import Path

import msgspec
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.journal import policy
from otel_usage_exporter.journal.policy import Policy
from otel_usage_exporter.store import archive, rollups
from otel_usage_exporter.store.rows import moment_of

CHUNK_ROWS = 200_000
_DAY_US = 86_400 * 10**6


def policy_of(connection: DuckDBPyConnection, store: Path, *changes: dict[str, object]) -> Policy:
    """The stored retention policy, updated by what an app has given since, then by `changes`."""
    [(stored,)] = connection.execute("select policy from retention").fetchall()
    return policy.combined(stored, policy.published(store), *changes)


def is_due(connection: DuckDBPyConnection, store: Path) -> bool:
    """Whether a new cleanup interval has begun since the last check, or the policy has changed."""
    [(stored, last)] = connection.execute(
        "select policy, epoch(checked_at) from retention"
    ).fetchall()
    wanted = policy_of(connection, store)
    return wanted != policy.combined(stored) or wanted.period_at(last) != wanted.period_at(
        time.time()
    )


def run_if_due(connection: DuckDBPyConnection, store: Path) -> int:
    if not is_due(connection, store):
        return 0
    wanted = policy_of(connection, store)
    cutoff = cutoff_of(connection, wanted) if wanted.cleanup_interval_hours else None
    removed = remove_before(connection, store, cutoff, wanted) if cutoff else 0
    connection.execute(
        queries.statement("sweep/record_check"),
        {"policy": msgspec.json.encode(wanted).decode(), "now": time.time()},
    )
    return removed


def cutoff_of(connection: DuckDBPyConnection, wanted: Policy) -> datetime | None:
    """The moment before which spans are too old or too many. None if all may stay."""
    cutoffs = [0]
    if wanted.retention_days:
        cutoffs.append(time.time_ns() // 1000 - round(wanted.retention_days * _DAY_US))
    [(count,)] = connection.execute("select count(*) from spans").fetchall()
    if 0 < wanted.max_records < count:
        cutoffs.append(_start_of_nth(connection, count - wanted.max_records))
    return moment_of(max(cutoffs)) if max(cutoffs) else None


def _start_of_nth(connection: DuckDBPyConnection, number: int) -> int:
    query = queries.statement("sweep/nth_start")
    return int(connection.execute(query, {"older": number}).fetchall()[0][0])


def count_before(connection: DuckDBPyConnection, cutoff: datetime) -> int:
    """List the spans that a sweep would remove in the table `expired_spans`, and count them."""
    connection.execute(queries.statement("sweep/find_expired"), {"cutoff": cutoff})
    return int(connection.execute("select count(*) from expired_spans").fetchall()[0][0])


def remove_before(
    connection: DuckDBPyConnection, store: Path, cutoff: datetime, wanted: Policy
) -> int:
    """Returns how many spans were removed. It moves towards `cutoff` in steps, the oldest first."""
    [(old,)] = connection.execute(
        queries.statement("sweep/count_before"), {"cutoff": cutoff}
    ).fetchall()
    steps = [
        moment_of(_start_of_nth(connection, nth)) for nth in range(CHUNK_ROWS, old, CHUNK_ROWS)
    ]
    removed = 0
    for step in [*steps, cutoff] if old else []:
        connection.begin()
        if count := count_before(connection, step):
            if wanted.archive:
                archive.add_expired(connection, store)
            rollups.forget(connection, queries.statement("sweep/expired"))
            connection.execute(queries.statement("sweep/delete_expired"), {"cutoff": step})
            connection.execute(
                queries.statement("sweep/record_sweep"),
                {"cutoff": step, "removed": count, "archived": wanted.archive},
            )
        connection.commit()
        removed += count
    if removed:
        connection.execute("checkpoint")  # frees their space for new rows
    return removed
