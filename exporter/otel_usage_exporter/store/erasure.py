"""Erases one user's or session's spans from the database, the journal and the archive."""

from datetime import datetime
from pathlib import Path

import msgspec
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import journal
from otel_usage_exporter.journal import followers, ownership
from otel_usage_exporter.store import archive, rollups


def choose(
    connection: DuckDBPyConnection,
    store: Path,
    user: str | None,
    session: str | None,
    before: datetime | None,
) -> int:
    """List the spans to erase in the temporary table `spans_to_erase`, and count them."""
    archive.show_whole(connection, store)
    connection.execute(
        queries.statement("erasure/find_spans"),
        {"user": user, "session": session, "before": before},
    )
    return int(connection.execute("select count(*) from spans_to_erase").fetchall()[0][0])


def erase_chosen(connection: DuckDBPyConnection, store: Path) -> None:
    """Erase what `choose` found.

    The database comes after the archive, so that an erasure that was killed can be run again and
    finds the same spans.
    """
    for draft in archive.folder_of(store).glob("*/*.draft"):
        draft.unlink()
    for file in archive.files(store):
        values: dict[str, object] = {"file": archive.pattern(file)}
        count = queries.statement("erasure/count_in_file")
        [(to_erase, rows)] = connection.execute(count, values).fetchall()
        if to_erase == rows:
            file.unlink()
        elif to_erase:
            kept = queries.statement("erasure/kept_in_file")
            archive.write(connection, store, kept, values, file)
    doomed = queries.statement("erasure/stored_to_erase")
    connection.begin()
    rollups.forget(connection, doomed)
    connection.execute(f"delete from spans where rowid in (select id from (\n{doomed}\n))")
    connection.commit()
    _replace_with_copy(connection, store)


def erase_unfolded(store: Path, name: str) -> None:
    """Remove the lines that contain `name` from the journal files that no fold could read."""
    followers.tidy(store, everything=True)
    quoted, folder = msgspec.json.encode(name), journal.folder_of(store)
    for file in [*folder.glob("*.set-aside"), *folder.glob(f"*{journal.SEALED}")]:
        lines = file.read_bytes().splitlines(keepends=True)
        if len(kept := [line for line in lines if quoted not in line]) < len(lines):
            file.write_bytes(b"".join(kept))


def _replace_with_copy(connection: DuckDBPyConnection, store: Path) -> None:
    """A deleted row stays in the file's bytes, so the rest is copied into a new file."""
    [(name,)] = connection.execute("select current_database()").fetchall()
    draft = journal.folder_of(store) / "new-erased.duckdb"
    for leftover in draft.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    connection.execute("checkpoint")
    connection.execute(
        f"attach {archive.literal(draft)} as otel_usage_erased (storage_version 'v1.4.0')"
    )
    connection.execute(f"copy from database {queries.quoted(name)} to otel_usage_erased")
    connection.execute("detach otel_usage_erased")
    draft.chmod(store.stat().st_mode & 0o777)
    ownership.adopt(store, draft, keeps_mode=True)
    draft.replace(store)
