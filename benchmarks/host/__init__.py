"""What a meter costs the app that it is in."""

import tempfile
from pathlib import Path

from benchmarks.host import footprint, per_call


def run(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        per_call.compare(Path(folder), quick)
        per_call.while_folding(Path(folder), quick)
        footprint.measure(Path(folder), quick)
