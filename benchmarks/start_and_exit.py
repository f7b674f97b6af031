"""What metering adds to the start and to the end of a script that makes one call."""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCRIPT = "import time, traffic; traffic.small_call(); print(time.time())"


def measure(**variables: str) -> str:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OTEL_")} | variables
    starts, exits = [], []
    for _ in range(7):
        began = time.time()
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(
            command, env=environment, cwd=Path(__file__).parent, capture_output=True, check=True
        )
        starts.append(float(done.stdout) - began)
        exits.append(time.time() - float(done.stdout))
    return f"start {statistics.median(starts):.2f} s, exit {statistics.median(exits):.2f} s"


with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as silent:
    on = {"OTEL_USAGE_ENABLED": "1", "OTEL_USAGE_DB": folder}
    collector = f"http://127.0.0.1:{silent.getsockname()[1]}"
    print("off:             ", measure())
    print("on:              ", measure(**on))
    print("on, never folds: ", measure(**on, OTEL_USAGE_PERSIST_INTERVAL="0"))
    print("a dead collector:", measure(**on, OTEL_EXPORTER_OTLP_ENDPOINT=collector))
