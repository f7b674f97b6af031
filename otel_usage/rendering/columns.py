"""A column of a table: its title, its field, and how its values are written."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from otel_usage.query import gaps
from otel_usage.query.source import Row
from otel_usage.rendering import cells

_BAR_WIDTH = 6


@dataclasses.dataclass(frozen=True)
class Column:
    title: str
    """It may have two lines."""
    field: str
    show: Callable[[Any], str] = cells.text
    drop_rank: int = 0
    """A table that is too wide drops its columns of the highest rank first. 0 is never dropped.

    A column of any other rank is also left out if it has no values.
    """
    only_if_any: bool = False
    """Leave it out if all its values are zero."""
    only_if: Callable[[Row], object] | None = None
    """Leave it out unless this holds for some row."""
    is_bar: bool = False
    """Show each value as a bar, in proportion to the largest."""
    is_drawing: bool = False
    """The values are already drawn, as the bars of a waterfall are."""
    alarm: Callable[[Row], object] | None = None
    """Says which rows' values are shown in red."""
    mark: Callable[[Row], str] | None = None
    """Gives a sign to put before the value: `≥` or `≤` for a bound, `~` for an estimate."""
    mark_means: str = ""
    """For the legend, where the sign has another cause than usual."""
    label: Callable[[Row], str | None] | None = None
    """Gives a text to show in place of the value, for some rows."""
    note: Callable[[Row], str] | None = None
    """Gives a sentence for the screen's legend, for rows whose value needs explaining."""
    is_number: bool | None = None
    """The values are numbers that are already text: align them right, and never wrap them."""

    @property
    def is_text(self) -> bool:
        return self.show in (cells.text, cells.short_id) and not self.is_bar and not self.is_number

    @property
    def is_left_aligned(self) -> bool:
        return (
            self.is_text
            or self.is_bar
            or self.is_drawing
            or self.show in (cells.timestamp, cells.minute)
        )

    def is_worth_showing(self, rows: Sequence[Row]) -> bool:
        if self.only_if:
            return any(map(self.only_if, rows))
        if self.only_if_any:
            return any(row[self.field] for row in rows)
        return not self.drop_rank or any(row[self.field] is not None for row in rows)

    def cells_of(self, rows: Sequence[Row]) -> list[str]:
        values: list[Any] = [row[self.field] for row in rows]
        if self.is_bar:
            largest = max(filter(None, values), default=0)
            return [cells.bar(value, largest, _BAR_WIDTH) for value in values]
        return [self._cell(row, value) for row, value in zip(rows, values, strict=True)]

    def _cell(self, row: Row, value: Any) -> str:
        if label := self.label and self.label(row):
            return cells.text(label)
        return cells.marked(self.mark(row) if self.mark else "", self.show, value)


def tokens_bound(row: Row) -> str:
    """`≥` if a sum of tokens leaves out enough to matter."""
    return "≥" * gaps.lacks_tokens(row)


def cost_bound(row: Row) -> str:
    """`≥` if a sum of costs leaves out enough to matter."""
    return "≥" * gaps.lacks_cost(row)


def bytes_bound(row: Row) -> str:
    """`≥` if a sum of bytes leaves out enough to matter."""
    return "≥" * gaps.lacks_bytes(row)
