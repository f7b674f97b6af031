"""Writes the reference of views, settings and commands: `python docs/generate.py`.

Each page keeps what stands above its marker. What follows the marker comes from the code.
"""

import ast
import dataclasses
import inspect
import itertools
import os
import re
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import click

from otel_usage.cli import main
from otel_usage_exporter import settings
from otel_usage_exporter.journal.policy import Policy
from otel_usage_exporter.store import database
from otel_usage_queries import descriptions, files

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs/reference"
MARKER = "<!-- The rest of this page is written by `python docs/generate.py`. Do not edit it. -->"

_FIRST_VIEWS = ("calls", "tool_calls", "runs", "totals")
_SHARED_FROM = 4
"""An option that this many commands take is described once, at the end of the page."""
_PAGE = re.compile(r"See (docs/[\w/-]+\.md)(#[\w-]+)?\.")


class MissingDescriptionError(Exception):
    pass


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in line) + " |"
        for line in lines
    )


def view_columns() -> dict[str, dict[str, str]]:
    """Each public view's columns, with their types."""
    names = sorted({*files.public_views()} - {*_FIRST_VIEWS}, key=lambda n: (n == "records", n))
    with database.open_empty() as connection:
        return {
            name: {
                column: _plain_type(kind)
                for column, kind, *_ in connection.sql(
                    f"describe from {name}({'1' * (name == 'top_tools')})"
                ).fetchall()
            }
            for name in (*_FIRST_VIEWS, *names)
        }


def _plain_type(kind: str) -> str:
    kind = kind.lower().replace("timestamp with time zone", "timestamptz")
    return kind.partition("(")[0]


def views() -> Iterator[str]:
    found = view_columns()
    missing = [
        f"{view}.{column}"
        for view, columns in found.items()
        for column in columns
        if not descriptions.describe_column(view, column)
    ]
    if missing:
        raise MissingDescriptionError(
            f"These columns have no description: {', '.join(missing)}. Add a line for each to "
            "queries/otel_usage_queries/columns.toml, under its view's name."
        )
    yield table(
        ["view", "rows"], ([f"[`{n}`](#{n})", descriptions.describe_view(n)] for n in found)
    )
    listed: dict[str, list[tuple[str, str, str]]] = {}
    for view, columns in found.items():
        rows = [
            (f"`{column}`", kind, descriptions.describe_column(view, column) or "")
            for column, kind in columns.items()
        ]
        yield f"## `{view}`"
        yield descriptions.describe_view(view)
        if within := next((name for name in listed if {*listed[name]} <= {*rows}), None):
            yield f"It has every column of [`{within}`](#{within}), and also:"
            rows = [row for row in rows if row not in listed[within]]
        else:
            listed[view] = rows
        yield table(["column", "type", "meaning"], rows)


def setting_rows() -> Iterator[str]:
    [definition] = ast.parse(inspect.getsource(settings.Settings)).body
    texts = {
        field.target.id: after.value.value
        for field, after in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    names = sorted(settings._PARSERS)  # noqa: SLF001
    if missing := [name for name in names if name not in texts]:
        raise MissingDescriptionError(
            f"These settings have no description: {', '.join(missing)}. Put a docstring below "
            "each field of `Settings`, in exporter/otel_usage_exporter/settings/__init__.py."
        )
    policy = Policy()
    defaults = dataclasses.asdict(settings.Settings())
    defaults |= {name: getattr(policy, name) for name in policy.__struct_fields__}
    yield table(
        ["variable", "default", "meaning"],
        (
            [f"`{settings.PREFIX}{name.upper()}`", _default(defaults[name]), _linked(texts[name])]
            for name in names
        ),
    )


def _default(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple) and value and isinstance(value[0], Decimal):
        value = ",".join(f"{share:.0%}" for share in value)
    return f"`{str(value).removesuffix('.0')}`" if value else ""


def _linked(text: str) -> str:
    """`See docs/….md.` becomes a link, under that page's title."""

    def link(found: re.Match[str]) -> str:
        page = ROOT / found[1]
        title = page.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        return f"See [{title}]({os.path.relpath(page, FOLDER)}{found[2] or ''})."

    return _PAGE.sub(link, " ".join(text.split()))


class _Help(click.HelpFormatter):
    """Collects what `--help` would print, as Markdown blocks and as lists of table rows."""

    def __init__(self, command: click.Command, path: str) -> None:
        super().__init__(width=100)
        self.blocks: list[str | tuple[str, list[tuple[str, str]]]] = []
        self._heading = ""
        command.format_help(click.Context(command, info_name=path), self)

    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        self.blocks.append(f"`{prog} {args}`")

    def write_heading(self, heading: str) -> None:
        self._heading = heading

    def write_paragraph(self) -> None:
        return

    def write(self, string: str) -> None:
        self.write_text(f"\b\n{string}")

    def write_text(self, text: str) -> None:
        if self._heading:
            self.blocks.append(f"{self._heading}:")
            self._heading = ""
        for paragraph in filter(str.strip, text.split("\n\n")):
            first, _, rest = paragraph.strip("\n").partition("\n")
            if first.strip() == "\b":
                self.blocks.append(f"```text\n{textwrap.dedent(rest)}\n```")
            else:
                self.blocks.append(" ".join(paragraph.split()))

    def write_dl(self, rows: Iterable[tuple[str, str]], *_: int, **__: int) -> None:
        kept = [(name, text) for name, text in rows if not name.endswith("--help")]
        self.blocks.append((self._heading.lower(), kept))
        self._heading = ""


def commands() -> Iterator[str]:
    context = click.Context(main)
    found = {name: main.get_command(context, name) for name in main.list_commands(context)}
    missing = [
        f"{name} {option.opts[0]}"
        for name, command in found.items()
        for option in command.params
        if isinstance(option, click.Option) and not (option.help or option.hidden)
        if not isinstance(option.type, click.Choice)  # its values speak for it
    ]
    if missing:
        raise MissingDescriptionError(
            f"These options have no description: {', '.join(missing)}. Give each a `help=`."
        )
    helps = {name: _Help(command, f"otel-usage {name}").blocks for name, command in found.items()}
    takers = defaultdict(list)
    for name, blocks in helps.items():
        for block in blocks:
            for row in block[1] if isinstance(block, tuple) else ():
                takers[row].append(name)
    shared = {row: names for row, names in takers.items() if len(names) >= _SHARED_FROM}
    yield table(
        ["command", "what it does"],
        ([f"[`{n}`](#otel-usage-{n})", c.get_short_help_str(200)] for n, c in found.items()),
    )
    for name, blocks in helps.items():
        yield f"## `otel-usage {name}`"
        for block in blocks:
            if isinstance(block, str):
                yield block
            elif own := [row for row in block[1] if row not in shared]:
                yield _options(block[0], own)
        if flags := [f"`{row[0].split()[0]}`" for row in shared if name in shared[row]]:
            yield f"It takes these [shared options](#shared-options): {', '.join(flags)}."
    yield "## Shared options"
    yield _options("option", list(shared))


def _options(title: str, rows: list[tuple[str, str]]) -> str:
    return table([title, "meaning"], ([f"`{name}`", text] for name, text in rows))


PAGES = {"views.md": views, "settings.md": setting_rows, "commands.md": commands}


def render(page: str) -> str:
    """The page as it should be now."""
    head = (FOLDER / page).read_text(encoding="utf-8").partition(MARKER)[0]
    return "\n\n".join([head.rstrip(), MARKER, *PAGES[page]()]) + "\n"


if __name__ == "__main__":
    try:
        for each in PAGES:
            (FOLDER / each).write_text(render(each), encoding="utf-8")
    except MissingDescriptionError as error:
        sys.exit(str(error))
