"""OTLP ingest until a query sees every span, and disk per span, beside Arize Phoenix."""

import contextlib
import itertools
import sqlite3
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

from benchmarks.environments import python_with
from benchmarks.processes import serving
from benchmarks.rounds import Figure, interleave, require_recorded
from benchmarks.store import data, other_senders
from benchmarks.tables import print_table, progress, verdict
from otel_usage.import_export.otlp.sender import span_of
from otel_usage_exporter.schema.entries import SpanEntry
from otel_usage_exporter.store import database, reading

_BATCH = 500
_PHOENIX = [
    "arize-phoenix==20.26.1",
    "opentelemetry-sdk==1.45.1",
    "opentelemetry-instrumentation>=0.60b0",
]
# Its gRPC server would listen on every address, and is not needed.
_PHOENIX_ON_HTTP = """
from phoenix.server import grpc_server, main
async def nothing(self): pass
grpc_server.GrpcServer.__aenter__ = nothing
main.main()
"""
_OFFLINE = {
    "PHOENIX_HOST": "127.0.0.1",
    "PHOENIX_TELEMETRY_ENABLED": "false",
    "PHOENIX_ALLOW_EXTERNAL_RESOURCES": "false",
    "PHOENIX_DISABLE_AGENT_ASSISTANT": "true",
}
_numbers = itertools.count()


def compare(source: Path, large: Path, folder: Path, quick: bool) -> None:
    """Each gets as many spans as it takes in about a quarter of a minute."""
    ours, theirs, rounds = (10_000, 500, 1) if quick else (150_000, 1500, 3)
    rates, sizes = _measure(folder, _bodies(data.entries(source, ours)), theirs, rounds)
    of_others, _ = _measure(folder, _bodies(other_senders.entries(ours)), theirs, rounds)
    size = large.stat().st_size / data.count(large)
    share = size / sizes["Phoenix"].median
    judged = f"≤ 170: {verdict(size, at_most=170)}; ≤ 0.1×: {verdict(share, at_most=0.1)}"
    rows = [
        _rate_row("spans a second, until a query sees them", rates),
        _rate_row("the same, for other instrumentations' spans", of_others),
        ["bytes a span", f"{size:.1f}", f"{sizes['Phoenix']:,.0f}", f"{share:.3f}×", judged],
    ]
    print_table("Ingest and disk", ["", *rates, "ratio", "target"], rows)


def _bodies(entries: Iterator[SpanEntry]) -> list[bytes]:
    bodies = []
    while batch := [span_of(entry) for entry in itertools.islice(entries, _BATCH)]:
        bodies.append(encode_spans(batch).SerializeToString())
    return bodies


def _measure(
    folder: Path, bodies: list[bytes], theirs: int, rounds: int
) -> list[dict[str, Figure]]:
    """Each contender's rate, and its bytes a span. Phoenix gets only the first `theirs` spans."""
    progress("ingest")
    contenders = {
        "otel-usage": lambda: _ours(folder, bodies),
        "Phoenix": lambda: _phoenix(folder, bodies[: theirs // _BATCH]),
    }
    samples = interleave(contenders, rounds)
    return [{name: Figure(s[i] for s in each) for name, each in samples.items()} for i in (0, 1)]


def _rate_row(label: str, rates: dict[str, Figure]) -> list[str]:
    speed = rates["otel-usage"].median / rates["Phoenix"].median
    judged = f"≥ 200×: {verdict(speed, at_least=200)}"
    return [label, *(f"{rate:,.0f}" for rate in rates.values()), f"{speed:,.0f}×", judged]


def _rate(url: str, bodies: list[bytes], visible: Callable[[], int], name: str) -> float:
    total = len(bodies) * _BATCH
    with httpx.Client(timeout=600, trust_env=False) as client:
        began = time.perf_counter()
        for body in bodies:
            headers = {"content-type": "application/x-protobuf"}
            client.post(f"{url}/v1/traces", content=body, headers=headers).raise_for_status()
        while (seen := visible()) < total and time.perf_counter() < began + 600:
            time.sleep(0.05)
        took = time.perf_counter() - began
    require_recorded(name, seen, total, "spans")
    return total / took


def _ours(folder: Path, bodies: list[bytes]) -> tuple[float, float]:
    database.create(store := folder / f"ingest-{next(_numbers)}.duckdb")

    def visible() -> int:
        """Only what has been folded, as plain DuckDB would see it."""
        if reading.fold_now(store):
            return 0
        with reading.folds_held(store):
            return data.count(store)

    command = [sys.executable, "-m", "otel_usage", "serve", "--port", "PORT", "--db", store]
    with serving(command, OTEL_USAGE_RETENTION_DAYS="0") as server:
        return _rate(server.url, bodies, visible, "otel-usage"), 0


def _phoenix(folder: Path, bodies: list[bytes]) -> tuple[float, float]:
    (home := folder / f"phoenix-{next(_numbers)}").mkdir()

    def ask(select: str) -> int:
        with contextlib.closing(sqlite3.connect(home / "phoenix.db", timeout=60)) as connection:
            return int(connection.execute(select).fetchone()[0])

    size = "select page_count * page_size from pragma_page_count, pragma_page_size"
    command = [
        python_with("phoenix", _PHOENIX),
        "-c",
        _PHOENIX_ON_HTTP,
        "serve",
        "--port",
        "PORT",
    ]
    with serving(command, quiet=True, PHOENIX_WORKING_DIR=str(home), **_OFFLINE) as server:
        time.sleep(3)  # it goes on starting up for a moment
        empty = ask(size)
        rate = _rate(server.url, bodies, lambda: ask("select count(*) from spans"), "Phoenix")
        return rate, (ask(size) - empty) / (len(bodies) * _BATCH)
