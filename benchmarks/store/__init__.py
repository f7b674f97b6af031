"""The store: ingest and disk beside Phoenix, and reports and folds at scale."""

import tempfile
from pathlib import Path

from benchmarks.store import data, folds, ingest, reports


def run(quick: bool) -> None:
    smaller, large = (data.store_of(n) for n in ((20_000, 200_000) if quick else (10**6, 10**7)))
    rounds = 2 if quick else 5
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ingest.compare(smaller, large, folder, quick)
        reports.beside_hand_written(large, rounds)
        reports.at_scale(smaller, large, folder, rounds)
        reports.on_a_small_store(folder, 3 * rounds)
        folds.compare(smaller, large, folder, rounds)
