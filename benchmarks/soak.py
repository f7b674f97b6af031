"""Many calls with folds running: memory, threads and files should stay flat. Linux only."""

import tempfile
from pathlib import Path

from benchmarks.host.contenders import US, App
from benchmarks.rounds import require_recorded
from benchmarks.tables import print_table

_STEPS = 5


def run(quick: bool) -> None:
    step, rows = 2000 if quick else 200_000, []
    with tempfile.TemporaryDirectory() as folder, App(US, Path(folder, "usage.duckdb")) as app:
        app.ask("switch_on")
        for number in range(1, _STEPS + 1):
            app.ask("call", "small call", step)
            held = app.ask("holdings")
            rows.append(
                [f"{number * step:,}", f"{held['megabytes']:.1f}", held["threads"], held["files"]]
            )
        require_recorded(US, app.ask("recorded")[1], _STEPS * step)
    print_table("A long-lived app", ["calls", "MB", "threads", "open files"], rows)
