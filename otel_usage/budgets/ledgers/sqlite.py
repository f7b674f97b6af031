"""The embedded ledger: a SQLite file in the journal's folder.

Each write on a call's path is one statement. Python lets go of the GIL for it, so no thread ever
waits for the GIL while it holds the lock that all processes share.
"""

import functools
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from otel_usage.budgets.ledgers.protocol import (
    KEEP_SECONDS,
    WAIT_SECONDS,
    Amounts,
    LedgerError,
    Ticket,
)
from otel_usage.records.counters import Counter, Series
from otel_usage_exporter import journal
from otel_usage_exporter.journal import ownership
from otel_usage_exporter.runtime import forks, interruptions, lifecycle

_TABLES = """
pragma journal_mode = wal;
create table if not exists spend (
    series text, value text, amount integer not null, primary key (series, value)
) without rowid;
create table if not exists series (id text primary key, ends integer) without rowid;
create table if not exists seen (id text primary key, ends integer) without rowid;
create table if not exists alerts (
    id text primary key, scope text, value text, ends integer, body text, due_at real
) without rowid;
create index if not exists due_alerts on alerts (due_at) where due_at is not null;
pragma user_version = 1;
"""
_SPENT = "coalesce((select amount from spend where series = ? and value = ?), 0)"
_UPSERT = "on conflict (series, value) do update set amount ="
_MOST_IDLE = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 0.00005, 0.002
"""SQLite's own waiting sleeps for up to 100 ms, and a write takes a thousandth of that."""

_Result = TypeVar("_Result")
_idle: dict[Path, list[sqlite3.Connection]] = {}
_creating = threading.RLock()


@functools.cache
def _add_statement(amounts: int, caps: int) -> str:
    rows = ", ".join(["(?, ?, ?)"] * amounts)
    is_allowed = " and ".join([f"{_SPENT} < ?"] * caps) or "true"
    chosen = f"select * from (values {rows}) where {is_allowed}"
    return f"insert into spend {chosen} {_UPSERT} amount + excluded.amount"


class SqliteLedger:
    def __init__(self, store: Path, file: Path) -> None:
        self._store, self._file = store, file
        self._idle = _idle.setdefault(file, [])

    def _connect(self) -> sqlite3.Connection:
        with _creating:  # closing any descriptor of the file would drop another thread's locks
            journal.make_folder(self._store)
            ownership.make_file(self._store, self._file)
        connection = sqlite3.connect(
            self._file, timeout=0, isolation_level=None, check_same_thread=False
        )
        try:
            # A kill loses nothing. Waiting for the disk would only help when the machine fails.
            connection.executescript("pragma synchronous = off; pragma secure_delete = on")
            if connection.execute("pragma user_version").fetchall() == [(0,)]:
                connection.executescript(_TABLES)
        except BaseException:
            connection.close()
            raise
        return connection

    def _run(
        self, step: Callable[[sqlite3.Connection], _Result], wait: float = WAIT_SECONDS
    ) -> _Result:
        deadline, pause = 0.0, _FIRST_PAUSE
        while True:
            try:
                with forks.held_off:
                    return self._attempt(step)
            except (sqlite3.Error, OSError) as error:
                interruptions.reraise(error)
                is_busy = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
                deadline = deadline or time.monotonic() + wait
                if not is_busy or time.monotonic() >= deadline:
                    is_damaged = type(error) is sqlite3.DatabaseError
                    remedy = "; delete it, and budgets start again from the store" * is_damaged
                    raise LedgerError(f"{self._file}: {error}{remedy}") from None
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _attempt(self, step: Callable[[sqlite3.Connection], _Result]) -> _Result:
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._connect()
        try:
            return step(connection)
        finally:
            if connection.in_transaction or len(self._idle) >= _MOST_IDLE:
                connection.close()
            else:
                self._idle.append(connection)

    def _select(self, query: str, values: Sequence[object]) -> list[Any]:
        return self._run(lambda connection: connection.execute(query, values).fetchall())

    def _change(self, statement: str, values: Sequence[object], wait: float = WAIT_SECONDS) -> int:
        return self._run(lambda connection: connection.execute(statement, values).rowcount, wait)

    def _transact(self, step: Callable[[sqlite3.Connection], _Result]) -> _Result:
        def within(connection: sqlite3.Connection) -> _Result:
            connection.execute("begin immediate")
            with connection:
                return step(connection)

        return self._run(within)

    def add(self, amounts: Amounts, caps: Amounts, ticket: Ticket, wait: float) -> bool:
        """It needs no ticket, since a write that failed has surely not happened."""
        values: list[object] = []
        for (series, value), number in (*amounts.items(), *caps.items()):
            values += series.id, value, number
        return self._change(_add_statement(len(amounts), len(caps)), values, wait) > 0

    def read(self, counters: Sequence[Counter]) -> list[int]:
        values = [each for series, value in counters for each in (series.id, value)]
        return list(self._select(f"select {', '.join([_SPENT] * len(counters))}", values)[0])

    def read_all(self, series: Series) -> dict[str, int]:
        return dict(self._select("select value, amount from spend where series = ?", [series.id]))

    def check(self, wait: float) -> None:
        self._change("delete from series where false", (), wait)

    def is_started(self, series: Series) -> bool:
        return bool(self._select("select 1 from series where id = ?", [series.id]))

    def start(self, series: Series, spent: Mapping[str, int]) -> None:
        def step(connection: sqlite3.Connection) -> None:
            row = series.id, series.ends
            if connection.execute("insert or ignore into series values (?, ?)", row).rowcount:
                connection.executemany(
                    f"insert into spend values (?, ?, ?) {_UPSERT} max(amount, excluded.amount)",
                    [(series.id, *pair) for pair in spent.items()],
                )

        self._transact(step)

    def first_seen(self, ids: Sequence[str], until: int) -> set[str]:
        insert = "insert or ignore into seen values (?, ?)"
        return self._transact(
            lambda connection: {x for x in ids if connection.execute(insert, (x, until)).rowcount}
        )

    def add_alert(self, alert_id: str, counter: Counter, body: str) -> None:
        row = alert_id, counter.series.scope, counter.value, counter.series.ends, body
        self._change("insert or ignore into alerts values (?, ?, ?, ?, ?, 0)", row)

    def take_alert(self, lease: float) -> tuple[str, str] | None:
        due = "select id, body from alerts where due_at <= ? order by due_at limit 1"
        take = "update alerts set due_at = ? where id = ? and due_at <= ?"
        while found := self._select(due, [now := time.time()]):
            if self._change(take, [now + lease, found[0][0], now]):
                return found[0][0], found[0][1]
        return None

    def end_alert(self, alert_id: str, retry_in: float | None) -> None:
        due_at = None if retry_in is None else time.time() + retry_in
        self._change(
            "update alerts set due_at = ? where id = ? and due_at is not null", [due_at, alert_id]
        )

    def erase(self, scope: str, value: str) -> None:
        def step(connection: sqlite3.Connection) -> None:
            pair = f"{scope}/*", value
            connection.execute("delete from spend where series glob ? and value = ?", pair)
            connection.execute("delete from alerts where scope = ? and value = ?", (scope, value))

        def empty_the_log(connection: sqlite3.Connection) -> None:  # it has the old pages
            connection.execute(f"pragma busy_timeout = {WAIT_SECONDS * 1000:.0f}")
            connection.executescript("pragma wal_checkpoint(truncate); pragma busy_timeout = 0")

        self._transact(step)
        self._run(empty_the_log)

    def tidy(self) -> None:
        over = [time.time() - KEEP_SECONDS]
        self._change(
            "delete from spend where series in (select id from series where ends < ?)", over
        )
        for table in ("series", "seen", "alerts"):
            self._change(f"delete from {table} where ends < ?", over)


def _close_idle() -> None:
    """A child would take the parent's file locks for its own, and write without any."""
    for connections in _idle.values():
        while connections:
            connections.pop().close()


lifecycle.before_fork(_close_idle)
