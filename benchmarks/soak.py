"""A million calls with folds running: memory, threads and files should stay flat. Linux only."""

import os
import tempfile
import threading
from pathlib import Path

import traffic

import otel_usage

CALLS = 1_000_000

with tempfile.TemporaryDirectory() as folder:
    otel_usage.instrument(db=folder)
    for number in range(1, CALLS + 1):
        traffic.small_call()
        if number == 20_000 or number % 200_000 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            megabytes = pages * os.sysconf("SC_PAGE_SIZE") / 10**6
            files = len(list(Path("/proc/self/fd").iterdir()))
            print(
                f"{number:9,} calls {megabytes:.1f} MB",
                f"{threading.active_count()} threads {files} files",
                flush=True,
            )
    otel_usage.flush(600)
    with otel_usage.connect() as connection:
        print(
            "stored, distinct:",
            connection.sql("select count(*), count(distinct request_id) from calls").fetchall(),
        )
