"""Reports: their queries beside hand-written ones, and whole commands on stores of each size."""

import functools
import math
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from benchmarks.rounds import Figure, interleave
from benchmarks.store import commands, data, released
from benchmarks.tables import print_table, progress, verdict
from otel_usage.query.connect import open_source
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.source import Result

NAMES = ("models", "tools", "agents")
_MOST_GB = 1
_FOLD = """import pathlib, sys
from otel_usage_exporter.store import fold
fold.fold(pathlib.Path(sys.argv[1]))"""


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


def _report(store: Path, *words: str) -> list[object]:
    return [*commands.OURS, "report", *words, "--db", store]


def _row(label: str, timings: list[commands.Timing], at_most: float) -> list[str]:
    return ratio_row(label, {str(n): each.seconds for n, each in enumerate(timings)}, at_most)


def costs(large: Path, small: Path, rounds: int) -> None:
    rows = []
    for by in ("model", "agent", "day", "tag:tenant"):
        progress(f"report cost --by {by}")
        both = [_report(store, "cost", "--by", by) for store in (large, small)]
        rows.append(_row(f"`report cost --by {by}`", commands.side_by_side(both, rounds), 2))
    header = ["", *(f"{data.count(each):,} spans" for each in (large, small)), "ratio", "target"]
    print_table("The whole command for all time, in seconds", header, rows)


def beside_the_release(large: Path, rounds: int) -> None:
    rows, theirs = [], released.store_like(large)
    for words in ([], *([name] for name in NAMES)):
        progress(label := " ".join(["report", *words]))
        both = [_report(large, *words), [*released.command(), "report", *words, "--db", theirs]]
        timings = commands.side_by_side(both, rounds)
        peak = timings[0].peak_gb
        memory = f"{peak:.2f}: {verdict(peak, at_most=_MOST_GB)}"
        rows.append([*_row(f"`{label}`", timings, 0.35), memory])
    header = ["", "ours", released.COMMIT, "ratio", "target", f"peak GB, ≤ {_MOST_GB}"]
    print_table(f"The whole command on {data.count(large):,} spans, in seconds", header, rows)


def upgrade(large: Path, folder: Path) -> None:
    """An app's fold, which only begins the summing, and then a report, which ends it."""
    progress("upgrading the release's store")
    store = Path(shutil.copy(released.store_like(large), folder / "upgraded.duckdb"))
    steps = {"an app's first fold": [sys.executable, "-c", _FOLD, store]}
    steps["the first `report cost`"] = [*commands.OURS, "report", "cost", "--db", store]
    rows = [[name, *(f"{x:.2f}" for x in commands.run(each))] for name, each in steps.items()]
    size = store.stat().st_size / data.count(store)
    title = f"Upgrading {data.count(store):,} spans, which then take {size:.0f} bytes each"
    print_table(title, ["", "seconds", "peak GB"], rows)
    data.remove(store)


def on_a_small_store(store: Path, rounds: int) -> None:
    both = [_report(store), [sys.executable, "-c", "import duckdb"]]
    row = _row("`report`", commands.side_by_side(both, rounds), 2.5)
    header = ["", "ours", "`import duckdb`", "ratio", "target"]
    print_table(f"The demo's {data.count(store)} spans, in seconds", header, [row])
