"""The store: ingest and disk beside Phoenix, and reports and folds at scale."""

import tempfile
from pathlib import Path

from benchmarks.store import archive, commands, dashboard, data, folds, ingest, reports


def run(quick: bool) -> None:
    smaller, large = (data.store_of(n) for n in ((20_000, 200_000) if quick else (10**6, 10**7)))
    rounds = 2 if quick else 5
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ingest.compare(smaller, large, folder, quick)
        reports.beside_hand_written(large, rounds)
        commands.run([*commands.OURS, "demo", "--db", small := folder / "demo.duckdb"])
        reports.on_a_small_store(small, 3 * rounds)
        reports.costs(large, small, rounds)
        reports.beside_the_release(large, (rounds + 1) // 2)
        reports.upgrade(large, folder)
        dashboard.compare(large, data.last_day_of(large, folder), (rounds + 1) // 2)
        archive.compare(smaller, folder, rounds)
        folds.compare(smaller, large, folder, rounds)
