"""Times whole commands, each in a process of its own."""

import functools
import subprocess
import sys
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.rounds import interleave

OURS = [sys.executable, "-m", "otel_usage"]
# From a small process, since a child's peak memory starts at its parent's.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Timing(NamedTuple):
    seconds: list[float]
    peak_gb: float


def side_by_side(commands: Sequence[Sequence[object]], rounds: int) -> list[Timing]:
    contenders = {n: functools.partial(run, command) for n, command in enumerate(commands)}
    return [
        Timing([took for took, _ in each], max(peak for _, peak in each))
        for each in interleave(contenders, rounds).values()
    ]


def run(command: Sequence[object]) -> tuple[float, float]:
    """Its seconds, and its peak memory in GB."""
    said = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    took, kibibytes = said.split()
    return float(took), int(kibibytes) * 1024 / 1e9
