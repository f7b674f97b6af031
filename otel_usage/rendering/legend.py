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
        self._signs: dict[tuple[str, str], None] = {}
        self._notes: list[str] = []

    def add_table(self, columns: Iterable[Column], rows: Sequence[Row]) -> None:
        for column in columns:
            if not column.is_text:
                self._add_signs((cell[:1] for cell in column.cells_of(rows)), column.mark_means)
            if column.note:
                self._notes += filter(None, map(column.note, rows))

    def add_text(self, text: str) -> None:
        """Text explains its own estimates."""
        self._add_signs(_BOUND.findall(text))

    def _add_signs(self, signs: Iterable[str], meaning: str = "") -> None:
        self._signs |= {(s, meaning or _MEANINGS[s]): None for s in signs if s in _MEANINGS}

    def take_lines(self) -> list[str]:
        signs = sorted(self._signs, key=lambda each: list(_MEANINGS).index(each[0]))
        lines = [*map(" ".join, signs), *dict.fromkeys(self._notes)]
        self._signs, self._notes = {}, []
        return lines
