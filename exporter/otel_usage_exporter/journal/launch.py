"""Runs what needs DuckDB, such as a fold, in a short-lived child process and never in the host."""

import os
import selectors
import subprocess
import sys
import threading
import time
from pathlib import Path

from otel_usage_exporter.journal import fold_lock
from otel_usage_exporter.runtime import forks, problems

# Run with -I -S: no start-up hook, sitecustomize or PYTHON* variable reaches the child.
_BOOTSTRAP = """
import gc, importlib, os, sys
gc.set_threshold(200_000)  # a fold makes millions of dicts and hardly a cycle
_, module, store, lock, detach, *sys.path[:] = sys.argv
if detach and os.fork():
    os._exit(0)
if hasattr(os, "nice"):
    os.nice(10)
importlib.import_module(module).main(store, int(lock))
"""


def can_launch() -> bool:
    """False in a frozen app or an embedding server, where `sys.executable` is not Python."""
    name = Path(sys.executable or "").name.lower()
    return not getattr(sys, "frozen", False) and name.startswith(("python", "pypy"))


def run_fold(store: Path, timeout: float) -> None:
    """Start a fold as soon as no other runs, and wait for it. Both within `timeout` seconds."""
    deadline = time.monotonic() + timeout
    if (lock := fold_lock.acquire(store, timeout)) is not None:
        said = run_child("otel_usage_exporter.store.fold", store, lock, deadline)
        if said is not None:
            _note_result(store, said)


def run_child(
    module: str, store: Path, lock: int, deadline: float, variables: dict[str, str] | None = None
) -> bytes | None:
    """Hand `lock` to the module's `main`. Returns what that printed, or None if it still runs."""
    posix = sys.platform != "win32"
    # PID 1 inherits orphans, so it gains nothing from detaching and must reap the child.
    detach = posix and os.getpid() != 1
    arguments = [module, str(store), str(lock if posix else -1), "detach" if detach else ""]
    # The child has no use for the app's own folder, where a file could shadow a library.
    paths = [path for path in sys.path[not sys.flags.safe_path :] if path] + _our_roots()
    try:
        with forks.held_off:
            child = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _BOOTSTRAP, *arguments, *paths],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,  # its result; its end tells us that it is over
                stderr=subprocess.DEVNULL,
                pass_fds=[lock] if posix else [],
                start_new_session=True,
                env=os.environ | variables if variables else None,
            )
    finally:
        os.close(lock)
    assert child.stdout is not None
    with child.stdout:
        if detach:
            child.wait()  # only the first of two processes, which exits at once
            with selectors.DefaultSelector() as selector:
                selector.register(child.stdout, selectors.EVENT_READ)
                said = b""
                while selector.select(max(0, deadline - time.monotonic())):
                    if not (more := os.read(child.stdout.fileno(), 4096)):
                        return said
                    said += more
        else:
            try:
                child.wait(max(0, deadline - time.monotonic()))
                return child.stdout.read()
            except subprocess.TimeoutExpired:
                threading.Thread(target=child.wait, name="otel-usage-reap", daemon=True).start()
    return None


def cause_in(said: bytes) -> str:
    """Why a child failed."""
    return (
        said.decode(errors="replace").partition("\n")[0]
        or "the process that moves the journal into the store died"
    )


def _note_result(store: Path, said: bytes) -> None:
    if said.isdigit():
        problems.note_sweep(store, int(said))
        return
    cause = cause_in(said)
    problems.warn(
        f"fold_failed {store}",
        f"spans are piling up in the journal of {store}. Run `otel-usage doctor`. Cause: {cause}",
    )


def _our_roots() -> list[str]:
    """Where this package was found, which may be the app's folder after all."""
    return [str(Path(__file__).parents[2]), *filter(None, sys.path[:1])]
