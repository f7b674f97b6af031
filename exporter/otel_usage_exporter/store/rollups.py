"""Keeps the rollups: sums of calls by hour, a row for each run, and the hours that each id is in.

Whatever changes spans or their prices marks their hours as stale, in the same transaction. Readers
sum a stale hour from its spans, so the rollups may lag but are never wrong. A fold sums such hours
once they have ended and there is enough to do, a limited number of spans in each transaction.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import duckdb
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.store import database
from otel_usage_exporter.store.rows import moment_of
from otel_usage_queries import rollups as sql

HOUR_US = 3600 * 10**6
CHANGING_TABLES = ("otel_usage_rollups", "otel_usage_stale_hours")
"""Those that `mark_staged` and `marking_new_rates` write to."""
FEWEST_SPANS = 20_000
"""A reader sums this many in about the time that it takes to plan a query."""
CHUNK_SPANS = 100_000
QUIET_SECONDS = 60
"""An hour that is still being imported would be summed again by every fold."""
_MOST_PERIODS = 3
_SUMS_ORDER = f"epoch_us(started_at) // {HOUR_US}, resource_id, agent_id, model"
_RUNS_ORDER = "first_hour, resource_id, agent_id, session_id, start_time"
"""By time, so that a window can skip the rest, and then as compresses best."""

Progress = Callable[[int, int], None]
"""Takes how many spans have been summed, and how many will be."""


class Period(NamedTuple):
    """In hours since 1970, without `end`."""

    start: int
    end: int


class State(NamedTuple):
    is_valid: bool
    """False if other SQL made the rollups, or spans were added or deleted by another program."""
    stale: list[int]
    settled: list[int]
    """The stale hours that have ended, and have not just changed."""


def state_of(connection: DuckDBPyConnection) -> State:
    [(digest, stale, settled)] = run(connection, "state", {"quiet": QUIET_SECONDS})
    return State(digest == sql.digest(), stale, settled)


def run(connection: DuckDBPyConnection, name: str, values: Mapping[str, Any] | None = None) -> Any:
    """Run a statement of `statements/rollups`."""
    return execute(connection, queries.statement(f"rollups/{name}"), values or {})


def execute(connection: DuckDBPyConnection, query: str, values: Mapping[str, Any]) -> Any:
    """Run `query` with those of `values` that it takes."""
    taken = {name: values[name] for name in queries.parameters_in(query)}
    return connection.execute(query, taken).fetchall()


def mark_staged(connection: DuckDBPyConnection) -> None:
    """Call it as the staged spans become part of `spans`."""
    marking = queries.statement("rollups/mark_changes").replace("changed_spans", "staged_spans")
    connection.execute(marking)
    run(connection, "count_staged")


def forget(connection: DuckDBPyConnection, doomed: str) -> None:
    """Call it before spans are deleted, in the same transaction. `doomed` selects them."""
    connection.execute(
        "create or replace temp table changed_spans as "
        f"select started_at, run_id, activity_id, revision from (\n{doomed}\n)"
    )
    run(connection, "mark_changes")
    run(connection, "forget")


@contextlib.contextmanager
def marking_new_rates(connection: DuckDBPyConnection) -> Iterator[None]:
    """Put it around a change of `rates`."""
    connection.execute("create or replace temp table earlier_rates as from rates")
    yield
    run(connection, "mark_repriced")


def discard(connection: DuckDBPyConnection) -> None:
    """Have them built anew."""
    connection.execute("update otel_usage_rollups set digest = null")


def periods_over(hours: Sequence[int]) -> list[Period]:
    """As few hours as three periods can have and still cover `hours`, which are in order."""
    gaps = [
        (before + 1, after) for before, after in itertools.pairwise(hours) if after > before + 1
    ]
    widest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[: _MOST_PERIODS - 1])
    ends = [hours[0], *itertools.chain(*widest), hours[-1] + 1] if hours else []
    return list(map(Period, ends[::2], ends[1::2]))


def period_values(periods: Sequence[Period]) -> dict[str, Any]:
    """The parameters of rollups/chosen_spans.sql."""
    values: dict[str, Any] = {}
    for number, period in itertools.zip_longest(range(1, _MOST_PERIODS + 1), periods):
        for name, hour in zip(("from", "to"), period or (None, None), strict=True):
            values[f"{name}_{number}"] = None if hour is None else moment_of(hour * HOUR_US)
    return values


def choose_runs(connection: DuckDBPyConnection, values: Mapping[str, Any]) -> dict[str, Any] | None:
    """Run choose_runs.sql. Returns the parameters for the spans of those runs, if there are any."""
    execute(connection, sql.choose_runs(), {"parts": 1, "part": 0, **values})
    [(first, last)] = run(connection, "chosen_hours", values)
    if first is None:
        return None
    return {
        "choice": values["choice"],
        "runs_from": moment_of(first * HOUR_US),
        "runs_to": moment_of((last + 1) * HOUR_US),
        "context_from": moment_of((first - 24) * HOUR_US),
    }


def is_due(connection: DuckDBPyConnection, state: State) -> bool:
    """Whether readers have enough spans to sum that `catch_up` would spare them."""
    if not state.is_valid:
        return bool(
            connection.execute("select count(*) from spans").fetchall()[0][0] >= FEWEST_SPANS
        )
    counts = (_count_by_hour(connection, *period) for period in periods_over(state.settled))
    return bool(state.settled) and sum(sum(each.values()) for each in counts) >= FEWEST_SPANS


def catch_up(
    connection: DuckDBPyConnection, seconds: float = math.inf, progress: Progress | None = None
) -> None:
    """Sum the settled hours if that is due, the latest first. Begin no part after `seconds`."""
    deadline = time.monotonic() + seconds
    if not (state := state_of(connection)).is_valid:
        with _transaction(connection):
            run(connection, "reset", {"digest": sql.digest()})
        state = state_of(connection)
    if not is_due(connection, state):
        return
    if not database.has_current_views(connection):  # the stored functions are then old too
        connection.execute(";\n".join(queries.view_statements(temporary=True)))
    run(connection, "create_temporary")
    chunks, done = _chunks(connection, state.settled), 0
    for period, spans in chunks.items():
        if progress:
            progress(done, sum(chunks.values()))
        # Readers are right without this part, so it must not fail the fold.
        with contextlib.suppress(duckdb.OutOfMemoryException, duckdb.DataError):
            _sum_period(connection, period, parts=max(1, math.ceil(spans / CHUNK_SPANS)))
        done += spans
        if time.monotonic() > deadline:
            return
    if progress:
        progress(done, done)


def _count_by_hour(connection: DuckDBPyConnection, start: int, end: int) -> dict[int, int]:
    return dict(run(connection, "count_by_hour", {"first": start, "last": end - 1}))


def _chunks(connection: DuckDBPyConnection, hours: list[int]) -> dict[Period, int]:
    """Periods that cover `hours`, with their spans: `CHUNK_SPANS` at most, unless in one hour."""
    counts, wanted = _count_by_hour(connection, hours[0], hours[-1] + 1), set(hours)
    chunks: dict[Period, int] = {}
    end, spans = None, 0
    for hour in sorted(wanted | counts.keys(), reverse=True):
        spans += (count := counts.get(hour, 0))
        if hour not in wanted:
            continue
        if end is not None and spans <= CHUNK_SPANS:
            chunks.popitem()
        else:
            end, spans = hour + 1, count
        chunks[Period(hour, end)] = spans
    return chunks


def _sum_period(connection: DuckDBPyConnection, period: Period, parts: int) -> None:
    values = period_values([period])
    values |= {"context_from": values["from_1"], "parts": parts, "choice": 0}
    values |= {"first_hour": None, "is_windowed": False, "is_filtered": False}
    with _transaction(connection):
        run(connection, "drop_hours", values)
        summing = f"insert into otel_usage_hourly_sums by name\n{sql.hourly_sums()}"
        execute(connection, f"{summing} order by {_SUMS_ORDER}", values)
        connection.execute("delete from otel_usage_id_hours where hour >= ? and hour < ?", period)
        listing = f"insert into otel_usage_id_hours by name\n{sql.id_hours()}"
        execute(connection, f"{listing} order by id_hash", values)  # neighbours compress well
        for part in range(parts):
            connection.execute("truncate otel_usage_chosen_runs")
            if chosen := choose_runs(connection, values | {"part": part}):
                run(connection, "drop_chosen_runs", chosen)
                summing = f"insert into otel_usage_run_rows by name\n{sql.run_rows()}"
                execute(connection, f"{summing} order by {_RUNS_ORDER}", chosen)
        connection.execute(
            "delete from otel_usage_stale_hours where hour >= ? and hour < ?", period
        )


@contextlib.contextmanager
def _transaction(connection: DuckDBPyConnection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except duckdb.Error:
        connection.rollback()
        raise
    connection.commit()
