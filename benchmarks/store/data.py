"""Generated stores, made once and kept in the cache."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import otel_usage_queries as queries
from benchmarks.environments import cache
from benchmarks.store.generate import generate
from benchmarks.tables import progress
from otel_usage.import_export import row_to_span
from otel_usage_exporter import journal
from otel_usage_exporter.schema.entries import SpanEntry
from otel_usage_exporter.store import database, rollups

END = datetime(2026, 12, 1, tzinfo=UTC)
LAST_DAY = END - timedelta(days=1)


def store_of(spans: int) -> Path:
    """Ninety days up to `END`."""
    here = Path(__file__).parent
    recipe = [(here / name).read_text() for name in ("chance.sql", "traffic.sql")]
    recipe += [*queries.migrations(), queries.statement("fold")]
    store = cache() / f"{spans}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:8]}.duckdb"
    if not store.exists():
        progress(f"generating {spans:,} spans")
        remove(draft := store.with_suffix(".draft"))
        generate(draft, spans, end=END)
        draft.rename(store)
        remove(draft)
    with database.open_file(store, read_only=False) as connection:
        database.migrate(connection, store)  # the views may have changed
        rollups.catch_up(connection)
    return store


def last_day_of(whole: Path, folder: Path) -> Path:
    database.create(part := folder / "day.duckdb")
    with database.open_file(part, read_only=False) as connection:
        connection.execute(f"attach '{whole}' as whole (read_only)")
        for table in ("resources", "price_keys", "rates", "list_rates", "retention"):
            connection.execute(f"delete from {table}; insert into {table} from whole.{table}")
        connection.execute("insert into spans from whole.spans where started_at >= ?", [LAST_DAY])
        rollups.catch_up(connection)
    return part


def remove(store: Path) -> None:
    store.unlink(missing_ok=True)
    shutil.rmtree(journal.folder_of(store), ignore_errors=True)


def count(store: Path) -> int:
    with database.open_file(store, read_only=True) as connection:
        return int(connection.execute("select count(*) from spans").fetchall()[0][0])


def entries(store: Path, most: int) -> Iterator[SpanEntry]:
    """Its first spans, as they were recorded."""
    rows = queries.compose(queries.report("export"), ["until"])
    with database.open_file(store, read_only=True) as connection:
        times = "select max(started_at) from (from spans order by started_at limit ?)"
        [(until,)] = connection.execute(times, [most + 100]).fetchall()
        select = f"select to_json(span) from ({rows} limit {most:d}) as span"
        found = connection.execute(select, {"until": until + timedelta(seconds=1)}).fetchall()
    return (row_to_span.entry_of(json.loads(line)) for (line,) in found)
