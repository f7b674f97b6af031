"""Reports with `--archive`: a day must cost the same, however many others the archive has."""

import os
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

from benchmarks.rounds import Figure, require_recorded
from benchmarks.store import commands, data
from benchmarks.tables import print_table, progress
from otel_usage_exporter.store import archive

_DAY = data.END - timedelta(days=45)
_WINDOW = "--since", _DAY.isoformat(), "--until", (_DAY + timedelta(days=1)).isoformat()


def compare(source: Path, folder: Path, rounds: int) -> None:
    progress("sweeping into the archive")
    whole, few = _swept(source, folder), folder / "three-days.duckdb"
    shutil.copy(whole, few)
    for step in (-1, 0, 1):
        name = f"{_DAY + timedelta(days=step):%Y-%m-%d}"
        shutil.copytree(archive.folder_of(whole) / name, archive.folder_of(few) / name)
    rows = []
    for name in ("cost", "agents"):
        report = [*commands.OURS, "report", name, "--archive", "--db"]
        timings = commands.side_by_side([[*report, s, *_WINDOW] for s in (whole, few)], rounds)
        timings += commands.side_by_side([[*report, whole]], 1)
        cells = [f"{Figure(each.seconds):.2f} s, {each.peak_gb:.2f} GB" for each in timings]
        rows.append([f"`report {name} --archive`", *cells])
    header = ["", "one day of 90", "one day of 3", "all 90 days"]
    print_table(f"An archive of {data.count(source):,} spans: time and peak memory", header, rows)


def _swept(source: Path, folder: Path) -> Path:
    shutil.copy(source, store := folder / "archived.duckdb")
    prune = [*commands.OURS, "prune", "--db", str(store), "--before", "now"]
    variables = os.environ | {"OTEL_USAGE_ARCHIVE": "1"}
    subprocess.run(prune, env=variables, stdout=subprocess.DEVNULL, check=True)
    total = data.count(source)
    require_recorded("the archive", total - data.count(store), total, "spans")
    return store
