"""Commands that keep running, each in a process of its own."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import tempfile
import time


def until(look, seconds=60):
    """The first thing that `look` finds. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def _heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it


@contextlib.contextmanager
def running(store, *arguments, **variables):
    """It is stopped as by Ctrl-C, and must then end well, with no traceback."""
    store._premake()
    command = [sys.executable, "-m", "otel_usage", *arguments]
    environment = store.environment(OTEL_USAGE_ENABLED=None, **variables)
    with (
        tempfile.NamedTemporaryFile("a+") as errors,
        subprocess.Popen(
            command,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            preexec_fn=_heed_ctrl_c,
        ) as process,
    ):
        process.errors = lambda: errors.seek(0) or errors.read()
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(30)
            finally:
                process.kill()
        assert process.returncode == 0, process.errors()
        assert "Traceback" not in process.errors(), process.errors()


@contextlib.contextmanager
def listening(store, *arguments, **variables):
    """`serve` or `proxy` on a free port of loopback. Gives its URL."""
    with running(store, *arguments, "--port", "0", **variables) as process:
        for line in process.stdout:
            if found := re.search(r"http://127\.0\.0\.1:\d+", line):
                yield found[0]
                return
        raise AssertionError(process.errors())


def events_in(response):
    return (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))
