"""A fold of new spans into a large store, beside one into an empty store."""

import functools
import os
import shutil
from pathlib import Path

import msgspec

from benchmarks.rounds import interleave, require_recorded
from benchmarks.store import data
from benchmarks.store.reports import ratio_row, seconds
from benchmarks.tables import print_table, progress
from otel_usage_exporter.journal import delivery, launch, policy
from otel_usage_exporter.schema import entries
from otel_usage_exporter.settings import Settings
from otel_usage_exporter.store import database

_SPANS = 1000


def compare(source: Path, large: Path, folder: Path, rounds: int) -> None:
    progress("folds")
    spans = list(data.entries(source, _SPANS))
    full, empty = Path(shutil.copy(large, folder)), folder / "empty.duckdb"
    late_ns = int(data.END.timestamp()) * 10**9 - spans[0].start_ns

    def fold(store: Path) -> float:
        """As an app starts it, in a process of its own."""
        if store == empty:
            data.remove(store)
            database.create(store)
        policy.publish(store, Settings(retention_days=0, max_records=0))
        for _ in range(2):  # the first also looks up the prices
            fresh = [
                msgspec.structs.replace(
                    span,
                    span_id=os.urandom(8).hex(),
                    start_ns=span.start_ns + late_ns,
                    end_ns=span.end_ns + late_ns,
                )
                for span in spans
            ]
            before = data.count(store)
            delivery.deliver(store, list(map(entries.encode, fresh)))
            took = seconds(lambda: launch.run_fold(store, 600))
            require_recorded("the fold", data.count(store) - before, _SPANS, "spans")
        return took

    samples = interleave({str(s): functools.partial(fold, s) for s in (full, empty)}, rounds)
    header = ["", f"into {data.count(large):,}", "into a new store", "ratio", "target"]
    print_table("A fold, in seconds", header, [ratio_row(f"{_SPANS:,} spans", samples, 1.5)])
