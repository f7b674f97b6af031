"""Reports with `--archive`: a day must cost the same, however many others the archive has."""

import os
import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

from benchmarks.rounds import Figure, require_recorded
from benchmarks.store import data, reports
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
        day, alone = reports.commands(name, [whole, few], rounds, "--archive", *_WINDOW)
        [all_time] = reports.commands(name, [whole], 1, "--archive")
        cells = [f"{Figure(t):.2f} s, {max(peaks):.2f} GB" for t, peaks in (day, alone, all_time)]
        rows.append([f"`report {name} --archive`", *cells])
    header = ["", "one day of 90", "one day of 3", "all 90 days"]
    print_table(f"An archive of {data.count(source):,} spans: time and peak memory", header, rows)


def _swept(source: Path, folder: Path) -> Path:
    shutil.copy(source, store := folder / "archived.duckdb")
    prune = [sys.executable, "-m", "otel_usage", "prune", "--db", str(store), "--before", "now"]
    variables = os.environ | {"OTEL_USAGE_ARCHIVE": "1"}
    subprocess.run(prune, env=variables, stdout=subprocess.DEVNULL, check=True)
    total = data.count(source)
    require_recorded("the archive", total - data.count(store), total, "spans")
    return store
