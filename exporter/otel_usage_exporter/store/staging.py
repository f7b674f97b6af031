"""Loads journal segments into temporary tables, without what the database already has."""

import dataclasses
import hashlib
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter import journal
from otel_usage_exporter.schema import attributes, entries
from otel_usage_exporter.store import loading, rows
from otel_usage_exporter.store.loading import Row

TABLES = ("spans", "resources", "problems")

Entries = list[entries.SpanEntry | entries.ProblemEntry | None]


@dataclasses.dataclass
class Staged:
    segments: list[Path] = dataclasses.field(default_factory=list)
    """The segments that were read. Those of a later format, or of another user, are left."""
    garbled: dict[Path, list[bytes]] = dataclasses.field(default_factory=dict)
    """The lines that could not be read, by segment."""


def stage(connection: DuckDBPyConnection, segments: Iterable[Path]) -> Staged:
    """Fill `staged_spans`, `staged_resources` and `staged_problems`."""
    staged = Staged()

    def parts() -> Iterator[Entries]:
        for segment in segments:
            try:
                lines = read_lines(segment)
                decoded = [entries.decode(line) for line in lines]
            except (FileNotFoundError, PermissionError, entries.NewerEntryError):
                continue
            staged.segments.append(segment)
            if garbled := [line for line, one in zip(lines, decoded, strict=True) if one is None]:
                staged.garbled[segment] = garbled
                decoded.append(set_aside_problem(segment, len(garbled)))
            yield decoded

    stage_entries(connection, parts())
    return staged


def stage_entries(connection: DuckDBPyConnection, parts: Iterable[Entries]) -> None:
    connection.execute(queries.statement("create_staging"))
    for table in TABLES:
        connection.execute(f"truncate staged_{table}")
    connection.execute("truncate restaged")
    resources, problems = dict[bytes, Row](), list[Row]()
    spans = (_span_rows(part, resources, problems) for part in parts)
    loading.insert(connection, "staged_spans", spans)
    insert(connection, "staged_resources", list(resources.values()))
    insert(connection, "staged_problems", problems)
    connection.execute(queries.statement("drop_duplicates"))
    _merge_observers(connection)
    for subject, step in (("gateways", "merge"), ("sessions", "join")):
        if connection.execute(queries.statement(f"{subject}/detect")).fetchall() == [(True,)]:
            connection.execute(queries.statement(f"{subject}/{step}"))


def _merge_observers(connection: DuckDBPyConnection) -> None:
    """Combine the spans of the proxy and of other instrumentations with the meter's own.

    What several of them saw counts once, and other instrumentations' spans are put into runs.
    A late span can change one that is stored, as a run's span does the calls within it. The stored
    span is then staged again, and listed in the table `restaged`.
    """
    if connection.execute(queries.statement("observers/detect")).fetchall() == [(True,)]:
        for step in ("collect", "deduplicate", "assign_runs", "attribute", "restage"):
            connection.execute(queries.statement(f"observers/{step}"))


def read_lines(segment: Path) -> list[bytes]:
    data = segment.read_bytes()
    if data and not data.endswith(b"\n"):  # a writer died amid a line, or is still writing it
        if segment.suffix == journal.OPEN:
            data = data[: data.rfind(b"\n") + 1]
        else:
            time.sleep(0.05)
            data = segment.read_bytes()
    return [line for line in data.split(b"\n") if line]


def set_aside_problem(segment: Path, count: int) -> entries.ProblemEntry:
    # Named after the segment, so that a fold that is repeated does not count it twice.
    name = hashlib.sha256(segment.name.encode(errors="replace")).hexdigest()[:16]
    return entries.ProblemEntry(entries.VERSION, name, time.time_ns(), "set_aside", count)


def _senders_loss(entry: entries.SpanEntry) -> entries.ProblemEntry | None:
    count = entry.attributes.get(attributes.DROPPED)
    if type(count) is not int or count <= 0:
        return None
    return entries.ProblemEntry(entry.v, entry.span_id, entry.start_ns, "not_received", count)


def _span_rows(decoded: Entries, resources: dict[bytes, Row], problems: list[Row]) -> list[Row]:
    """It adds the rows of the other two tables to `resources`, by their JSON, and `problems`."""
    spans, resource = [], None
    for entry in decoded:
        if isinstance(entry, entries.SpanEntry):
            if resource is None or entry.resource != resource["attributes"]:
                if (key := entries.as_json(entry.resource)) not in resources:
                    resources[key] = rows.resource_row(entry.resource)
                resource = resources[key]
            spans.append(rows.span_row(entry, resource["resource_id"]))
            if entry.name == attributes.DROPPED and (problem := _senders_loss(entry)):
                problems.append(rows.problem_row(problem))
        elif entry is not None:
            problems.append(rows.problem_row(entry))
    return spans


def insert(connection: DuckDBPyConnection, table: str, pending: list[Row]) -> None:
    loading.insert(connection, table, [pending])
