"""Opens, creates and migrates the DuckDB file. A metered app leaves that to a child process."""

import contextlib
import os
import re
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import journal
from otel_usage_exporter.journal import ownership
from otel_usage_exporter.runtime.errors import StoreBusyError, StoreError

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.4.0",  # so that DuckDB 1.4 can open the file
}


def exists(store: Path) -> bool:
    return store.is_file() and store.stat().st_size > 0


def open_file(store: Path, *, read_only: bool) -> DuckDBPyConnection:
    try:
        connection = duckdb.connect(store, read_only=read_only, config=_CONFIG)
    except duckdb.Error as error:
        raise _as_store_error(store, str(error)) from None
    _configure(connection)
    return connection


def open_empty() -> DuckDBPyConnection:
    """A store without rows, in memory."""
    connection = duckdb.connect(config=_CONFIG)
    _configure(connection)
    migrate(connection, Path())
    return connection


def _configure(connection: DuckDBPyConnection) -> None:
    connection.execute("set timezone = 'UTC'")
    # DuckDB would draw the bar on stdout, where a fold's process writes its result. In Jupyter
    # without ipywidgets it has no bar, and refuses the setting.
    with contextlib.suppress(duckdb.InvalidInputException):
        connection.execute("set enable_progress_bar = false")


def _as_store_error(store: Path, message: str) -> StoreError:
    if re.search("Could not set lock|different configuration|already open|being used", message):
        holder = re.search(r"held in (.*?\(PID \d+\))", message)
        who = holder[1] if holder else "another connection"
        return StoreBusyError(
            f"{store} is held by {who}. Close it there, or open it read-only. "
            "Apps go on recording meanwhile."
        )
    if re.search("Permission denied|Read-only file system", message):
        return StoreError(f"{store} cannot be opened: permission denied. Check its owner and mode.")
    return StoreError(
        f"{store} is damaged or is not a DuckDB file, and was left as it is. Move it away (spans "
        f"that wait in its journal are kept), or name another store. DuckDB says: {message}"
    )


def format_of(connection: DuckDBPyConnection, store: Path) -> int:
    """How many migrations the store has run. Raises if it is no store, or too new for us."""
    names = {name for (name,) in connection.execute(queries.statement("relations")).fetchall()}
    if not names:
        return 0
    if "otel_usage_store" not in names:
        raise StoreError(
            f"{store} is a database of something else, and was left as it is. "
            "Name another file with --db or OTEL_USAGE_DB."
        )
    [(found,)] = connection.execute("select format from otel_usage_store").fetchall()
    if found > len(queries.migrations()):
        raise StoreError(
            f"{store} has format {found}, and this version reads up to "
            f"{len(queries.migrations())}. Upgrade otel-usage. New spans wait in the journal."
        )
    return int(found)


def has_current_views(connection: DuckDBPyConnection) -> bool:
    digests = connection.execute("select views_digest from otel_usage_store").fetchall()
    return digests == [(queries.views_digest(),)]


def names_taken(connection: DuckDBPyConnection) -> set[str]:
    """The names of our views and functions that the user's own objects have in this store."""
    users = connection.execute(queries.statement("users_names")).fetchall()
    return {name for (name,) in users} & set(queries.stored_names())


def migrate(connection: DuckDBPyConnection, store: Path) -> None:
    """Bring the schema and the views up to date, in one transaction."""
    pending = queries.migrations()[format_of(connection, store) :]
    if not pending and has_current_views(connection):
        return
    connection.begin()
    for script in pending:
        connection.execute(script)
    connection.execute("update otel_usage_store set format = ?", [len(queries.migrations())])
    # Never replace a user's object. The old views then stay, and readers make temporary ones.
    if not names_taken(connection):
        for script in queries.view_statements():
            connection.execute(script)
        if store != Path():  # a store in memory is made for one read, which must not wait for this
            columns = connection.execute(queries.statement("stored_columns")).fetchall()
            connection.execute(queries.comment_script(columns))
        connection.execute(
            queries.statement("record_views"),
            {"digest": queries.views_digest(), "names": queries.stored_names()},
        )
    connection.commit()


def create(store: Path) -> None:
    """Build the file aside and move it into place, so that a kill leaves no half-made store."""
    folder = journal.make_folder(store)
    for leftover in folder.glob("new-*.duckdb*"):
        leftover.unlink(missing_ok=True)
    draft = folder / f"new-{os.getpid()}.duckdb"
    with open_file(draft, read_only=False) as connection:
        migrate(connection, store)
    ownership.adopt(store, draft)
    # DuckDB would replay the write-ahead log of a deleted database into the new one.
    if not exists(store):
        store.with_name(store.name + ".wal").unlink(missing_ok=True)
        draft.replace(store)
