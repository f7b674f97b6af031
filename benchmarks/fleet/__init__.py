"""A month's reports on ClickHouse's embedded engine after `setup`, beside the last release's."""

import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.fleet import filling
from benchmarks.fleet.engine import Engine
from benchmarks.rounds import Figure
from benchmarks.store import commands, released
from benchmarks.tables import print_table, progress, verdict

_MONTH = ["--since", filling.START.isoformat(), "--until", filling.END.isoformat()]
_COSTS = [["cost", "--by", by] for by in ("model", "day", "tag:tenant", "user")]
_OTHERS = [["models"], ["tools"], ["agents"]]
_SIZES = """select table, sum(rows), sum(bytes_on_disk) from system.parts
where active and database = currentDatabase() group by table order by table"""


def run(quick: bool) -> None:
    spans, rounds = (20_000, 1) if quick else (10**7, 3)
    with tempfile.TemporaryDirectory() as folder, (engine := Engine(Path(folder))).serving() as url:
        filling.fill(engine, "fleet", spans)
        place = ["--db", f"{url}fleet"]
        _set_up(engine, released.command(), place)
        progress(f"report cost of {released.COMMIT}")
        theirs = [*released.command(), "report", *_COSTS[0], *place, *_MONTH]
        before = Figure(commands.side_by_side([theirs], rounds)[0].seconds)
        counted = _calls_and_tokens(theirs)
        took = _set_up(engine, commands.OURS, place)
        rows = []
        for words in (*_COSTS, *_OTHERS):
            progress(label := " ".join(["report", *words]))
            command, times = [*commands.OURS, "report", *words, *place, *_MONTH], rounds
            if words in _OTHERS:
                times = 1
            elif (found := _calls_and_tokens(command)) != counted:
                raise SystemExit(f"{label} has {found}, and {released.COMMIT} has {counted}.")
            engine.rows_read = 0
            ours = Figure(commands.side_by_side([command], times)[0].seconds)
            rows.append([f"`{label}`", f"{ours:.1f}", f"{engine.rows_read // times:,}", "", ""])
            if words == _COSTS[0]:
                ratio = ours.median / before.median
                judged = f"{ratio:.3f}×, ≤ 0.1×: {verdict(ratio, at_most=0.1)}"
                rows[-1][-2:] = f"{before:.1f}", judged
        header = ["", "seconds", "rows read", f"{released.COMMIT}, seconds", "ratio"]
        print_table(f"A month of {spans:,} spans. `setup` took {took:.0f} s", header, rows)
        sizes = engine.rows(_SIZES, "fleet")
    rows = [[table, f"{int(n):,}", f"{int(size) / spans:.1f}"] for table, n, size in sizes]
    print_table("On disk", ["table", "rows", "bytes a span"], rows)


def _set_up(engine: Engine, command: list[str], place: list[str]) -> float:
    """Returns its seconds. The parts are then merged, as a server's would be in time."""
    progress("setup")
    took, _ = commands.run([*command, "setup", *place])
    for table, *_ in engine.rows(_SIZES, "fleet"):
        engine.run(f"alter table {table} modify setting old_parts_lifetime = 1", "fleet")
        engine.run(
            f"optimize table {table} final settings optimize_skip_merged_partitions = 1", "fleet"
        )
    return took


def _calls_and_tokens(command: list[Any]) -> list[float]:
    rows = json.loads(subprocess.check_output([*command, "--format", "json", "--top", "0"]))
    names = "calls", "input_tokens", "output_tokens"
    return [math.fsum(row[name] or 0 for row in rows) for name in names]
