"""Explains the signs and the odd values that a screen has shown, and no others."""

import re
from collections.abc import Iterable, Sequence

from otel_usage.query.gaps import MARKED_FROM_PERCENT
from otel_usage.query.source import Row
from otel_usage.rendering.columns import Column

_MEANINGS = {
    "≥": f"at least: {MARKED_FROM_PERCENT}% or more of its calls, or an unmetered request, could "
    "not be counted.",
    "≤": "at most: timed by the gap between two model calls.",
    "~": "an estimate.",
}
_BOUND = re.compile(r"[≥≤](?=[$\d])")


class Legend:
    def __init__(self) -> None:
        self._signs: set[str] = set()
        self._notes: list[str] = []

    def add_table(self, columns: Iterable[Column], rows: Sequence[Row]) -> None:
        for column in columns:
            if not column.is_text:
                self._signs.update(cell[:1] for cell in column.cells_of(rows))
            if column.note:
                self._notes += filter(None, map(column.note, rows))

    def add_text(self, text: str) -> None:
        """Text explains its own estimates."""
        self._signs.update(_BOUND.findall(text))

    def take_lines(self) -> list[str]:
        lines = [f"{sign} {meaning}" for sign, meaning in _MEANINGS.items() if sign in self._signs]
        lines += dict.fromkeys(self._notes)
        self._signs, self._notes = set(), []
        return lines
