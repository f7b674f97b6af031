"""A screen that draws HTML in place of terminal lines, so that every report has both forms."""

from collections.abc import Iterable, Sequence
from html import escape

from otel_usage.query.messages import printable
from otel_usage.query.source import Row
from otel_usage.rendering.columns import Column
from otel_usage.rendering.screen import Screen

_BAR_STEPS = 1000
_LABELS_OF_TOTALS = ("Cost", "Before")


def as_html(words: str) -> str:
    return escape(printable(words))


class Document(Screen):
    """Collects blocks of HTML, and keeps the tables' rows for charts to be made from."""

    def __init__(self) -> None:
        self.width = 10**6
        self.blocks: list[str] = []
        self.tables: list[tuple[Sequence[Column], Sequence[Row]]] = []
        self._first_table_at: int | None = None
        self._totals_at: int | None = None

    def in_reading_order(self, charts: str) -> list[str]:
        """The blocks, with the totals and then the charts before the first table.

        A terminal has the totals last, where its reader is left. A page is read from the top.
        """
        blocks, at = list(self.blocks), self._first_table_at
        if at is None:
            return [*blocks, charts]
        is_late = self._totals_at is not None and self._totals_at > at
        totals = [blocks.pop(self._totals_at or 0)] if is_late else []
        return [*blocks[:at], *totals, charts, *blocks[at:]]

    def line(self, *parts: str | tuple[str, str]) -> None:
        words = "".join(part if isinstance(part, str) else part[0] for part in parts)
        if self.blocks and self.blocks[-1].endswith("</dl>"):  # such as a finding's command
            more = f"<dt></dt><dd><code>{as_html(words.strip())}</code></dd></dl>"
            self.blocks[-1] = self.blocks[-1].removesuffix("</dl>") + more
        else:
            self.blocks.append(f"<pre>{as_html(words)}</pre>")

    def say(self, text: str = "", style: str = "") -> None:
        if text:
            kind = {"dim": "note", "yellow": "notice", "bold": "heading"}.get(style, "said")
            self.blocks.append(f'<p class="{kind}">{as_html(text)}</p>')

    def facts(self, pairs: Iterable[tuple[str, str]], styles: dict[str, str] | None = None) -> None:
        pairs = list(pairs)
        if any(label in _LABELS_OF_TOTALS for label, _ in pairs):
            self._totals_at = len(self.blocks)
        for _, value in pairs:
            self.legend.add_text(value)
        items = "".join(
            f"<dt>{as_html(label)}</dt><dd>{as_html(value)}</dd>" for label, value in pairs
        )
        self.blocks.append(f'<dl class="card summary">{items}</dl>')

    def table(self, columns: Sequence[Column], rows: Sequence[Row]) -> None:
        self.tables.append((columns, rows))
        if self._first_table_at is None:
            self._first_table_at = len(self.blocks)
        columns = [column for column in columns if column.is_worth_showing(rows)]
        self.legend.add_table(columns, rows)
        head = "".join(
            f'<th class="{_css_class(c)}">{as_html(title(c, columns))}</th>' for c in columns
        )
        lines = zip(*(_cells(column, rows) for column in columns), strict=True)
        body = "\n".join(f"<tr>{''.join(line)}</tr>" for line in lines)
        self.blocks.append(
            f'<section class="card scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
            f"<tbody>\n{body}\n</tbody></table></section>"
        )


def title(column: Column, columns: Sequence[Column]) -> str:
    """On one line. In a terminal, `p95` shares the upper line of `latency p50` beside it."""
    before = dict(zip(columns[1:], columns, strict=False)).get(column)
    if column.title == "p95" and before and before.title.endswith("\np50"):
        return before.title.replace("\np50", " p95")
    return column.title.replace("\n", " ")


def _css_class(column: Column) -> str:
    if column.is_bar:
        return "meter"
    return "name" if column.is_text else "" if column.is_left_aligned else "number"


def _cells(column: Column, rows: Sequence[Row]) -> list[str]:
    if column.is_bar:
        # The sum of all other tools would flatten the bars of those that are named.
        values = [None if row.get("is_other") else max(row[column.field] or 0, 0) for row in rows]
        largest = max(filter(None, values), default=1)
        return [
            '<td class="meter"></td>'
            if value is None
            else f'<td class="meter"><progress aria-hidden="true" max="{_BAR_STEPS}" '
            f'value="{round(_BAR_STEPS * value / largest)}"></progress></td>'
            for value in values
        ]
    tones = [" bad" if column.alarm and column.alarm(row) else "" for row in rows]
    return [
        f'<td class="{_css_class(column)}{tone}">{as_html(shown)}</td>'
        for tone, shown in zip(tones, column.cells_of(rows), strict=True)
    ]
