"""A screen that draws HTML in place of terminal lines, so that every report has both forms."""

from collections.abc import Iterable, Sequence
from html import escape

from otel_usage.query.messages import printable
from otel_usage.query.source import Row
from otel_usage.rendering.columns import Column
from otel_usage.rendering.screen import Screen

_BAR_STEPS = 1000


def as_html(words: str) -> str:
    return escape(printable(words))


class Document(Screen):
    """Collects blocks of HTML, and keeps the tables' rows for charts to be made from."""

    def __init__(self) -> None:
        self.width = 10**6
        self.blocks: list[str] = []
        self.tables: list[tuple[Sequence[Column], Sequence[Row]]] = []
        self.first_table_at: int | None = None

    def line(self, *parts: str | tuple[str, str]) -> None:
        words = "".join(part if isinstance(part, str) else part[0] for part in parts)
        self.blocks.append(f"<pre>{as_html(words)}</pre>")

    def say(self, text: str = "", style: str = "") -> None:
        if text:
            kind = {"dim": "note", "yellow": "notice"}.get(style, "said")
            self.blocks.append(f'<p class="{kind}">{as_html(text)}</p>')

    def facts(self, pairs: Iterable[tuple[str, str]], styles: dict[str, str] | None = None) -> None:
        pairs = list(pairs)
        for _, value in pairs:
            self.legend.add_text(value)
        items = "".join(
            f"<dt>{as_html(label)}</dt><dd>{as_html(value)}</dd>" for label, value in pairs
        )
        self.blocks.append(f'<dl class="card summary">{items}</dl>')

    def table(self, columns: Sequence[Column], rows: Sequence[Row]) -> None:
        self.tables.append((columns, rows))
        if self.first_table_at is None:
            self.first_table_at = len(self.blocks)
        columns = [column for column in columns if column.is_worth_showing(rows)]
        self.legend.add_table(columns, rows)
        head = "".join(f'<th class="{_css_class(c)}">{as_html(title(c))}</th>' for c in columns)
        lines = zip(*(_cells(column, rows) for column in columns), strict=True)
        body = "\n".join(f"<tr>{''.join(line)}</tr>" for line in lines)
        self.blocks.append(
            f'<section class="card scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
            f"<tbody>\n{body}\n</tbody></table></section>"
        )


def title(column: Column) -> str:
    return column.title.replace("\n", " ")


def _css_class(column: Column) -> str:
    return "name" if column.is_text else "" if column.is_left_aligned else "number"


def _cells(column: Column, rows: Sequence[Row]) -> list[str]:
    if column.is_bar:
        values = [max(row[column.field] or 0, 0) for row in rows]
        largest = max(values, default=0) or 1
        return [
            f'<td><progress aria-hidden="true" max="{_BAR_STEPS}" '
            f'value="{round(_BAR_STEPS * value / largest)}"></progress></td>'
            for value in values
        ]
    tones = [" bad" if column.alarm and column.alarm(row) else "" for row in rows]
    return [
        f'<td class="{_css_class(column)}{tone}">{as_html(shown)}</td>'
        for tone, shown in zip(tones, column.cells_of(rows), strict=True)
    ]
