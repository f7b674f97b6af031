"""Virtual environments for the contenders, made once and kept outside the checkout."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from benchmarks.tables import progress

CHECKOUT = Path(__file__).resolve().parent.parent


def cache() -> Path:
    """Where environments and generated data are kept. It is safe to delete."""
    folder = Path(
        os.environ.get("BENCHMARK_CACHE") or platformdirs.user_cache_path("otel-usage-benchmarks")
    )
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def python_with(name: str, requirements: Sequence[str]) -> Path:
    """The interpreter of an environment that holds `requirements`, as `pip install` takes them."""
    digest = hashlib.sha256(repr((sys.version, *requirements)).encode()).hexdigest()[:8]
    folder = cache() / f"{name}-{digest}"
    python = folder / "bin" / "python"
    complete = folder / "complete"
    if complete.exists():
        return python
    progress(f"making an environment for {name} in {folder}")
    shutil.rmtree(folder, ignore_errors=True)
    if uv := shutil.which("uv"):
        make = [uv, "venv", "-q", "--python", sys.executable, str(folder)]
        # As pip does. Otherwise the first process would pay for it, in time and in memory.
        install = [uv, "pip", "install", "-q", "--compile-bytecode", "--python", str(python)]
    else:
        make = [sys.executable, "-m", "venv", str(folder)]
        install = [str(python), "-m", "pip", "install", "-q"]
    for command in (make, [*install, *requirements]):
        if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
            raise SystemExit(f"Could not make the environment for {name}: see the error above.")
    complete.touch()
    return python
