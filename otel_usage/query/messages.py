"""Writes names, counts, times and paths into messages for users."""

import contextlib
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path


def printable(text: str, keep: str = "") -> str:
    """Escape control characters, except those in `keep`.

    Names come from apps and providers. Unescaped, one could move a terminal's cursor, change its
    colours or reverse the direction of a line.
    """
    if text.isprintable():
        return text
    return "".join(
        c
        if c in keep or unicodedata.category(c) not in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else ascii(c)[1:-1]
        for c in text
    )


def counted(value: int, noun: str) -> str:
    """As in `1 call` and `1,200 calls`."""
    return f"{value:,} {noun}{'s' * (value != 1)}"


def listed(parts: Sequence[str]) -> str:
    """As in `a`, `a and b` and `a, b, and c`."""
    if len(parts) <= 2:
        return " and ".join(parts)
    return f"{', '.join(parts[:-1])}, and {parts[-1]}"


def to_the_minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def home_as_tilde(path: Path) -> str:
    with contextlib.suppress(ValueError, RuntimeError):
        if len(Path.home().parts) > 1:
            return str("~" / path.relative_to(Path.home()))
    return str(path)
