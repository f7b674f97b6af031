"""The time that metering adds to a call, the journal write included. Target: 0.5 ms, when small."""

import statistics
import tempfile
import time
from collections.abc import Callable

import traffic

import otel_usage

# Each case, its calls, and how often a round repeats it.
CASES = {
    "small call": (traffic.small_call, 1, 400),
    "small call in a tool loop": (traffic.run_with_a_tool, 2, 200),
    "call with 200 kB of history": (traffic.run_after_a_long_history, 2, 30),
    "stream of 200 chunks": (traffic.stream, 1, 50),
}
ROUNDS = 15


def mean_ms(case: Callable[[], None], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        case()
    return (time.perf_counter() - start) * 1000 / repeats


with tempfile.TemporaryDirectory() as folder:
    for name, (case, calls, repeats) in CASES.items():
        added = []
        for _ in range(ROUNDS):
            without = mean_ms(case, repeats)
            otel_usage.instrument(db=folder, persist_interval=0)
            added.append((mean_ms(case, repeats) - without) / calls)
            otel_usage.uninstrument()
        print(f"{name:30}{statistics.median(added):6.3f} ms added per call")
