"""What apps and folds do for a listener: `tail`, `top`, or a client of the server's events.

A listener keeps a file fresh in the journal's folder `live`. While it does, apps leave a notice
there when a tool call starts, and folds move segments there instead of deleting them. Nothing in
that folder is a record, and nothing stays for long.
"""

import os
import time
from pathlib import Path

from otel_usage_exporter import journal
from otel_usage_exporter.journal import ownership
from otel_usage_exporter.runtime import interruptions

HEARTBEAT = "listening"
NOTICES = ".started"
PROCESS = "otel_usage.notice.process"
"""An attribute of a notice: which process left it."""
RECORD_AS = "otel_usage.notice.record_as"
"""Another: the id under which a listener records the tool call if that process ends first."""
KEEP_SECONDS = 10
"""How long a heartbeat counts, and how long a listener has to read a file."""
_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
_heartbeats: dict[Path, str] = {}


def folder_of(store: Path) -> Path:
    return journal.folder_of(store) / "live"


def has_listener(store: Path) -> bool:
    heartbeat = _heartbeats.get(store) or _heartbeats.setdefault(
        store, str(folder_of(store) / HEARTBEAT)
    )
    try:  # `access` comes first since it raises nothing, and so costs a third
        return os.access(heartbeat, os.F_OK) and not _is_old(heartbeat)
    except OSError as error:
        interruptions.reraise(error)
        return False


def _is_old(file: str | Path) -> bool:
    return abs(time.time() - os.stat(file).st_mtime) > KEEP_SECONDS  # noqa: PTH116


def leave_notice(store: Path, line: bytes) -> None:
    """All processes append to one file, which changes every few seconds so that it can expire."""
    with interruptions.suppress(OSError):  # then the listener learns of the call when it ends
        name = f"{int(time.time()) // KEEP_SECONDS}{NOTICES}"
        ownership.make_file(store, path := folder_of(store) / name)
        file = os.open(path, _APPEND)
        try:
            os.write(file, line)
        finally:
            os.close(file)


def retire(store: Path, folded: list[Path]) -> None:
    """Take segments out of the journal, once the database has their rows."""
    keep = has_listener(store)
    for segment in folded:
        if keep:
            with interruptions.suppress(OSError):
                os.utime(segment)
                segment.replace(folder_of(store) / segment.name)
        segment.unlink(missing_ok=True)
    tidy(store, everything=not keep)


def tidy(store: Path, *, everything: bool = False) -> None:
    """Delete what listeners have had their time to read, or all but a fresh heartbeat."""
    with interruptions.suppress(OSError):
        for file in list(folder_of(store).iterdir()):
            with interruptions.suppress(FileNotFoundError):
                if (everything and file.name != HEARTBEAT) or _is_old(file):
                    file.unlink()
