"""The process's peak memory over 100,000 runs, and then what they cost to store and to report."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import traffic

import otel_usage

RUNS = 100_000
PER_MB = 10**6 if sys.platform == "darwin" else 10**6 / 1024

with tempfile.TemporaryDirectory() as folder:
    store = Path(folder, "usage.duckdb")
    otel_usage.instrument(db=store, persist_interval=0)
    for number in range(1, RUNS + 1):
        traffic.run_with_a_tool()
        if number in (1, 5000, 10_000) or number % 20_000 == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / PER_MB
            print(f"{number:7,} runs{peak:6.1f} MB")
    for name in ("fold and report", "report"):
        start = time.perf_counter()
        command = [sys.executable, "-m", "otel_usage", "report", "--db", str(store)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.perf_counter() - start:.1f} s")
    print(f"{store.stat().st_size / (3 * RUNS):.0f} bytes a span")
