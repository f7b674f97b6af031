"""Names a process so that another one on this machine can tell when it has ended."""

import os
from pathlib import Path

from otel_usage_exporter.runtime import interruptions


def own_name() -> str | None:
    """None on Windows, where asking about a process in this way would end it."""
    return f"{os.getpid()} {_where()}" if os.name == "posix" else None


def _where() -> str:
    """A process id holds only on one machine, and within one container."""
    namespace = ""
    with interruptions.suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")  # noqa: PTH115
    return f"{os.uname().nodename} {namespace}"


def has_ended(name: str) -> bool:
    """False also where that cannot be told from here."""
    number, _, where = name.partition(" ")
    if os.name != "posix" or where != _where() or not number.isdecimal():
        return False
    try:
        os.kill(int(number), 0)  # sends nothing
        state = Path("/proc", number, "stat").read_bytes().rpartition(b")")[2].split()[:1]
    except ProcessLookupError:
        return True
    except (OSError, OverflowError) as error:  # another user's, or there is no /proc
        interruptions.reraise(error)
        return False
    return state == [b"Z"]  # it has ended, and its parent has not asked yet
