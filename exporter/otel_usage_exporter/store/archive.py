"""Keeps the spans that a sweep removes, as Parquet files in a folder for each day.

Each folder also has a summary, by which `archive_reader` chooses the days that a query needs.
"""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import msgspec
from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.journal import ownership

_SUMMARY = "summary.json"


class Day(msgspec.Struct):
    """A day's summary. Times are microseconds since 1970, and None where no span has one."""

    sizes: dict[str, int]
    """Of the files that it describes, by name. If they have changed, it is made anew."""
    layouts: dict[str, str]
    """By file name. Files with the same layout have the same columns."""
    first_start_us: int | None
    last_start_us: int | None
    last_end_us: int | None
    first_run_start_us: int | None
    first_detached_us: int | None
    """The first span that belongs to something of another day, and does not say of which."""
    has_batches: bool
    has_polled_usage: bool
    has_repeats: bool
    price_keys: list[int]


def folder_of(store: Path) -> Path:
    return store.with_name(store.name + ".archive")


def files(store: Path) -> list[Path]:
    return sorted(folder_of(store).glob("*/*.parquet"))


def literal(path: Path) -> str:
    """A path as an SQL string, for COPY and ATTACH, which cannot take it as a parameter."""
    return "'" + str(path).replace("'", "''") + "'"


def pattern(path: Path) -> str:
    """A glob that matches only this path. DuckDB takes the name of a file to read for a glob."""
    return "".join(f"[{c}]" if c in "[*?" else c for c in str(path))


def write(
    connection: DuckDBPyConnection, store: Path, select: str, values: dict[str, object], file: Path
) -> None:
    """Write the rows of `select` to a file, which appears whole or not at all."""
    draft = file.with_suffix(".draft")
    connection.execute(
        f"copy ({select}) to {literal(draft)} (format parquet, compression zstd)", values
    )
    ownership.adopt(store, draft)
    with draft.open("rb+") as written:  # to disk, before the other copy of its rows is deleted
        os.fsync(written.fileno())
    draft.replace(file)


def add_expired(connection: DuckDBPyConnection, store: Path) -> None:
    """Archive the spans that the table `expired_spans` lists.

    If the sweep is killed before it deletes them, they are archived twice. Readers drop duplicates.
    """
    for (day,) in connection.execute(queries.statement("sweep/expired_days")).fetchall():
        folder = ownership.make_folder(store, folder_of(store) / day.isoformat())
        file = folder / f"{os.urandom(8).hex()}.parquet"
        write(connection, store, queries.statement("sweep/expired_on_day"), {"day": day}, file)
        summary_of(connection, store, folder)


def summaries(connection: DuckDBPyConnection, store: Path) -> dict[Path, Day]:
    """By folder, the oldest first."""
    folders = dict.fromkeys(file.parent for file in files(store))
    return {folder: summary_of(connection, store, folder) for folder in folders}


def summary_of(connection: DuckDBPyConnection, store: Path, folder: Path) -> Day:
    """The saved one. If that is missing or stale, the day is read, and a new one is saved."""
    sizes = {file.name: file.stat().st_size for file in sorted(folder.glob("*.parquet"))}
    with contextlib.suppress(OSError, msgspec.DecodeError):
        saved = msgspec.json.decode((folder / _SUMMARY).read_bytes(), type=Day)
        if saved.sizes == sizes and saved.layouts.keys() == sizes.keys():
            return saved
    patterns = {"files": [pattern(folder / name) for name in sizes]}
    found = connection.execute(queries.statement("archive/layouts"), patterns).fetchall()
    layouts = {Path(file).name: layout for file, layout in found}
    part = {folder / name: layout for name, layout in layouts.items()}
    create_view(connection, "archive_part", select_from(connection, part.items()))
    [facts] = connection.execute(queries.statement("archive/summary")).fetchall()
    day = Day(sizes, layouts, *facts)
    with contextlib.suppress(OSError):  # an archive that we may only read
        ownership.make_file(store, draft := folder / f"{os.urandom(8).hex()}.draft")
        draft.write_bytes(msgspec.json.encode(day))
        draft.replace(folder / _SUMMARY)
    return day


def select_from(connection: DuckDBPyConnection, layouts: Iterable[tuple[Path, str]]) -> str:
    """A SELECT of the files' rows: the columns of `spans`, `filename` and `file_row_number`.

    Files are grouped by layout. With `union_by_name`, DuckDB would open them all to plan a query.
    """
    groups = defaultdict(list)
    for file, layout in layouts:
        groups[layout].append(literal(Path(pattern(file))))
    columns = [column[:2] for column in connection.execute("describe spans").fetchall()]
    columns += [("filename", "varchar"), ("file_row_number", "bigint")]
    nothing = ", ".join(f"null::{kind} as {queries.quoted(name)}" for name, kind in columns)
    parts = [
        f"select * from read_parquet([{', '.join(group)}], "
        "filename := true, file_row_number := true, hive_partitioning := false)"
        for group in groups.values()
    ]
    names = ", ".join(queries.quoted(name) for name, _ in columns)
    rows = " union all by name ".join([f"select {nothing} where false", *parts])
    return f"select {names} from ({rows})"


def files_of(days: dict[Path, Day]) -> list[tuple[Path, str]]:
    """Each file with its layout, for `select_from`."""
    return [
        (folder / name, layout)
        for folder, day in days.items()
        for name, layout in day.layouts.items()
    ]


def create_view(connection: DuckDBPyConnection, name: str, select: str) -> None:
    connection.execute(f"create or replace temp view {name} as {select}")


def show_whole(connection: DuckDBPyConnection, store: Path) -> None:
    """Make the view `archived_spans`, of every row of every file."""
    rows = select_from(connection, files_of(summaries(connection, store)))
    create_view(
        connection, "archived_spans", f"select * exclude (filename, file_row_number) from ({rows})"
    )
