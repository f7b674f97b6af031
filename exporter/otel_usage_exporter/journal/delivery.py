"""Puts a batch of spans from outside into the journal: all of it or none, and on the disk."""

import contextlib
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from otel_usage_exporter import journal
from otel_usage_exporter.journal import ownership
from otel_usage_exporter.runtime.errors import StoreError

_DRAFT = ".delivery"
_ABANDONED_SECONDS = 3600
_sealed_sizes: dict[Path, dict[str, int]] = {}
"""By folder and name. Senders of single spans leave thousands of segments between two folds."""


def deliver(store: Path, lines: Sequence[bytes]) -> None:
    """Once this returns, the lines survive a loss of power."""
    if not lines:
        return
    try:
        folder = journal.make_folder(store)
        if _survey(folder) >= journal.CAP_BYTES:
            raise OSError("it has reached its size cap. Close whatever holds the store open")
        draft = folder / f"{time.time_ns():x}-{os.urandom(4).hex()}{_DRAFT}"
        try:
            ownership.make_file(store, draft)
            with draft.open("wb") as file:
                file.write(b"".join(lines))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(draft.with_suffix(journal.SEALED))
        finally:
            draft.unlink(missing_ok=True)
        _sync_names(folder)
    except OSError as error:
        raise StoreError(
            f"the journal of {store} cannot be written: {error.strerror or error}."
        ) from None


def _survey(folder: Path) -> int:
    """Returns the journal's size, and removes abandoned drafts.

    A kill leaves a draft. Its sender got no answer, and has sent the spans again.
    """
    names = set(os.listdir(folder))  # noqa: PTH208 - paths would take ten times as long
    oldest = time.time_ns() - _ABANDONED_SECONDS * 10**9
    known = _sealed_sizes.get(folder, {})
    sizes, growing = {name: known[name] for name in names & known.keys()}, 0
    for name in names - known.keys():
        with contextlib.suppress(FileNotFoundError):  # folded meanwhile
            if name.endswith(journal.SEALED):
                sizes[name] = (folder / name).stat().st_size
            elif name.endswith(journal.OPEN):
                growing += (folder / name).stat().st_size
            elif name.endswith(_DRAFT) and int(name.partition("-")[0], 16) < oldest:
                (folder / name).unlink()
    _sealed_sizes[folder] = sizes
    return sum(sizes.values()) + growing


def _sync_names(folder: Path) -> None:
    if sys.platform != "win32":
        opened = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(opened)
        finally:
            os.close(opened)
