"""Draws headings and tables that fit the terminal, or 80 columns in a pipe."""

import functools
import os
import re
import shutil
import sys
from collections.abc import Iterable, Sequence

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from otel_usage.query.messages import printable
from otel_usage.query.source import Row
from otel_usage.rendering.columns import Column
from otel_usage.rendering.legend import Legend

_GAP = 2
_RANKS_WORTH_NARROW_GAPS = (1, 2, 3)
"""Columns of these drop ranks are kept if gaps of one space make room for them."""
_ROOMY, _CRAMPED, _NARROWEST = 28, 16, 12
"""How narrow a column of text may be wrapped: to keep any other column, to keep one of drop rank
1 or 2, and to fit the table at all."""
_TO_ASCII = {"─": "-", "·": "|", "≤": "<", "≥": ">", "→": ">", "▒": ":"} | dict.fromkeys(
    "█▏▎▍▌▋▊▉", "#"
)


class Screen:
    """Standard output or error. Subclasses collect the same output for `top` and for HTML."""

    def __init__(self, *, stderr: bool = False) -> None:
        stream = sys.stderr if stderr else sys.stdout
        is_sized = stream.isatty() or "COLUMNS" in os.environ
        self.width = max(40, shutil.get_terminal_size().columns) if is_sized else 80
        colors = None if os.environ.get("NO_COLOR") else "auto"
        self._console = Console(file=stream, width=self.width, color_system=colors)  # type: ignore[arg-type]
        is_unicode = self._console.encoding.startswith("utf")
        self._glyphs = {} if is_unicode else str.maketrans(_TO_ASCII)

    @functools.cached_property
    def legend(self) -> Legend:
        return Legend()

    def explain(self) -> None:
        """Print the legend of what was drawn since the last one."""
        for line in self.legend.take_lines():
            self.say(line, "dim")

    def line(self, *parts: str | tuple[str, str]) -> None:
        """Print texts, or pairs of text and style, on one line. The caller escapes them."""
        pairs = [(part, "") if isinstance(part, str) else part for part in parts]
        line = Text.assemble(*((text.translate(self._glyphs), style) for text, style in pairs))
        line.rstrip()
        self._print(line)

    def _print(self, line: Text) -> None:
        self._console.print(line, soft_wrap=True)

    def say(self, text: str = "", style: str = "") -> None:
        """Print text, escaped and wrapped to the screen's width."""
        for line in self._wrap(printable(text), self.width):
            self.line((line, style))

    def facts(self, pairs: Iterable[tuple[str, str]], styles: dict[str, str] | None = None) -> None:
        """Print a list of labels, each with its value beside it. `styles` is by label."""
        pairs = list(pairs)
        width = max(len(label) for label, _ in pairs) + _GAP
        for label, value in pairs:
            self.legend.add_text(value)
            for number, line in enumerate(self._wrap(printable(value), self.width - width)):
                name = ("" if number else label).ljust(width)
                self.line((name, "dim"), (line, (styles or {}).get(label, "")))

    def _wrap(self, text: str, width: int) -> list[str]:
        if cell_len(text) <= width:
            return [text]
        return [line.plain.rstrip() for line in Text(text).wrap(self._console, width)]

    def table(self, columns: Sequence[Column], rows: Sequence[Row]) -> None:
        columns = [column for column in columns if column.is_worth_showing(rows)]
        texts = [
            [*column.title.rpartition("\n")[::2], *column.cells_of(rows)] for column in columns
        ]
        natural = [max(map(cell_len, column)) for column in texts]
        gap, widths = _GAP, _fit_widths(columns, list(natural), self.width, _GAP)
        if any(
            column.drop_rank in _RANKS_WORTH_NARROW_GAPS and not width
            for column, width in zip(columns, widths, strict=True)
        ):
            needed = [
                0 if column.drop_rank > max(_RANKS_WORTH_NARROW_GAPS) else width
                for column, width in zip(columns, natural, strict=True)
            ]
            tight = _fit_widths(columns, needed, self.width, 1)
            if tight.count(0) < widths.count(0):
                gap, widths = 1, tight
        shown = [index for index, width in enumerate(widths) if width]
        self.legend.add_table((columns[index] for index in shown), rows)
        for number in range(len(rows) + 2):
            if number == 0 and not any(texts[index][0] for index in shown):
                continue
            if number == 2:
                self.line(("─" * (sum(widths) + gap * (len(shown) - 1)), "dim"))
            if widths[0] < cell_len(texts[0][number]) <= self.width and number >= 2:
                self.line(texts[0][number])  # a long name gets its own line, unwrapped
                texts[0][number] = ""
            lines = {index: _wrap_cell(texts[index][number], widths[index]) for index in shown}
            for depth in range(max(map(len, lines.values()))):
                parts = []
                for index, wrapped in lines.items():
                    column, text = columns[index], "".join(wrapped[depth : depth + 1])
                    space = " " * (widths[index] - cell_len(text))
                    style = "bold" if number < 2 else _style(column, rows[number - 2])
                    padded = text + space if column.is_left_aligned else space + text
                    parts += [(padded, style), (" " * gap, "")]
                self.line(*parts)


def _style(column: Column, row: Row) -> str:
    return (
        "cyan"
        if column.is_bar or column.is_drawing
        else "red"
        if column.alarm and column.alarm(row)
        else ""
    )


def _fit_widths(columns: Sequence[Column], widths: list[int], room: int, gap: int) -> list[int]:
    """Drop columns by rank, which sets their width to 0, then narrow those of text.

    Numbers are never cut.
    """

    def excess(cap: int) -> int:
        used = [min(w, cap) if c.is_text else w for c, w in zip(columns, widths, strict=True) if w]
        return sum(used) + gap * (len(used) - 1) - room

    for index in sorted(range(len(columns)), key=lambda index: -columns[index].drop_rank):
        if (
            columns[index].drop_rank
            and excess(_ROOMY if columns[index].drop_rank > 2 or gap > 1 else _CRAMPED) > 0
        ):
            widths[index] = 0
    cap = next((cap for cap in range(room, _NARROWEST, -1) if excess(cap) <= 0), _NARROWEST)
    return [min(w, cap) if c.is_text else w for c, w in zip(columns, widths, strict=True)]


def _wrap_cell(text: str, width: int) -> list[str]:
    """Break a long name over lines, after a separator if possible."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"[^-/:._ ]*[-/:._ ]?", text):
        for piece in chop_cells(word, width):
            if cell_len(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] += piece
    return lines
