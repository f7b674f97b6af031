"""Reports: their queries beside hand-written ones, and whole commands on stores of each size."""

import functools
import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from benchmarks.rounds import Figure, interleave, require_recorded
from benchmarks.store import data
from benchmarks.tables import print_table, progress, verdict
from otel_usage.query.connect import open_source
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.source import Result

NAMES = ("models", "tools", "agents")
_COMMAND = [sys.executable, "-m", "otel_usage"]
_MOST_GB = 2
# From a small process, since a child's peak memory starts at its parent's.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def ratio_row(label: str, samples: dict[str, list[float]], at_most: float) -> list[str]:
    """The first contender over the second."""
    ours, other = map(Figure, samples.values())
    ratio = ours.median / other.median
    judged = f"≤ {at_most}×: {verdict(ratio, at_most=at_most)}"
    return [label, f"{ours:.2f}", f"{other:.2f}", f"{ratio:.2f}×", judged]


def require_same(name: str, ours: Result, theirs: Result) -> None:
    def is_same(first: Any, second: Any) -> bool:
        if isinstance(first, float) or isinstance(second, float):
            return None not in (first, second) and math.isclose(first, second, rel_tol=1e-6)
        return bool(first == second)

    for row, other in zip(ours.rows, theirs.rows, strict=True):
        for column, value in row.items():
            if not is_same(value, other[column]):
                raise SystemExit(f"{name}: {column} is {value}, but {other[column]} by hand.")


def by_hand(name: str) -> str:
    return (Path(__file__).parent / "by_hand" / f"{name}.sql").read_text()


def beside_hand_written(store: Path, rounds: int) -> None:
    rows = []
    with open_source(store, ZoneInfo("UTC"), {}) as source:
        for name in NAMES:
            progress(f"report {name}")
            ours = functools.partial(REPORTS[name].fetch, source)
            theirs = functools.partial(source.execute, by_hand(name))
            require_same(name, ours(), theirs())
            timings = {str(each): functools.partial(seconds, each) for each in (ours, theirs)}
            rows.append(ratio_row(f"`report {name}`", interleave(timings, rounds), 2))
    title = f"Query time on {data.count(store):,} spans, in seconds"
    print_table(title, ["", "ours", "by hand", "ratio", "target"], rows)


def _run(command: list[Any]) -> tuple[float, float]:
    """Its seconds, and its peak memory in GB."""
    took, kibibytes = subprocess.check_output([sys.executable, "-c", _MEASURE, *command]).split()
    return float(took), int(kibibytes) * 1024 / 1e9


def _reports(name: str, stores: list[Path], rounds: int, *more: str) -> list[list[list[float]]]:
    """For each store, its times and its peaks."""
    commands = {s: [*_COMMAND, "report", name, "--db", s, *more] for s in stores}
    samples = interleave({s: functools.partial(_run, c) for s, c in commands.items()}, rounds)
    return [[list(part) for part in zip(*each, strict=True)] for each in samples.values()]


def at_scale(smaller: Path, large: Path, folder: Path, rounds: int) -> None:
    day, of_a_day, growth = data.last_day_of(large, folder), [], []
    window = "--since", data.LAST_DAY.isoformat()
    for name in NAMES:
        progress(f"report {name}, as a command")
        (whole, _), (alone, _) = _reports(name, [large, day], 2 * rounds, *window)
        of_a_day.append(ratio_row(f"`report {name}`", {"whole": whole, "day": alone}, 1.5))
        (more, peaks), (fewer, _) = _reports(name, [large, smaller], (rounds + 1) // 2)
        row = ratio_row(f"`report {name}`", {"more": more, "fewer": fewer}, 12)
        growth.append([*row, f"{max(peaks):.2f}: {verdict(max(peaks), at_most=_MOST_GB)}"])
    many, few = (f"{data.count(store):,} spans" for store in (large, smaller))
    header = ["", many, "that day alone", "ratio", "target"]
    print_table("The whole command for the last 24 hours, in seconds", header, of_a_day)
    header = ["", many, few, "ratio", "target", f"peak GB, ≤ {_MOST_GB}"]
    print_table("The whole command for all time, in seconds", header, growth)


def on_a_small_store(folder: Path, rounds: int) -> None:
    _run([*_COMMAND, "demo", "--db", store := folder / "demo.duckdb"])
    require_recorded("the demo", data.count(store), 58, "spans")
    commands = [[*_COMMAND, "report", "--db", store], [sys.executable, "-c", "import duckdb"]]
    samples = interleave({str(c): functools.partial(_run, c) for c in commands}, rounds)
    times = {name: [sample[0] for sample in each] for name, each in samples.items()}
    header = ["", "ours", "`import duckdb`", "ratio", "target"]
    print_table("The demo's store, in seconds", header, [ratio_row("`report`", times, 2.5)])
