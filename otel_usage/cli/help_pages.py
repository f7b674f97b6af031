"""The layout of `--help`: options in sections, examples at the end, and nothing cut off."""

import inspect
import re
from collections.abc import Collection, Sequence
from typing import Any

import click

_WINDOW = ("since", "until", "month", "tz")
_WINDOW_HEADING, _FILTERS_HEADING = "Time window", "Filters"
_RANGE = re.compile(r"(?:; )?\d+<=?x<=\d+")
"""As click writes it. It is only a guard against typing errors, and its error message has it."""


def write_examples(formatter: click.HelpFormatter, examples: Sequence[str]) -> None:
    with formatter.section("Examples"):
        formatter.write_text("\n".join(["\b", *examples]))


class Command(click.Command):
    def __init__(
        self, *args: Any, examples: Sequence[str], hidden_options: Collection[str] = (), **more: Any
    ) -> None:
        """`hidden_options` are shared ones that are still accepted, but are of no use here."""
        super().__init__(*args, **more)
        self.examples = examples
        self.short_help = " ".join(inspect.cleandoc(self.help or "").split("\n\n")[0].split())
        for option in self.params:
            if isinstance(option, click.Option) and option.opts[0] in hidden_options:
                option.hidden = True

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        has_window = any(each.name == "since" for each in options)
        sections: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in ("Options", _WINDOW_HEADING, _FILTERS_HEADING)
        }
        for option in options:
            heading = "Options"
            if has_window and option.name in _WINDOW:
                heading = _WINDOW_HEADING
            elif (option.name or "").startswith("only_"):
                heading = _FILTERS_HEADING
            if record := option.get_help_record(ctx):
                sections[heading].append(
                    (record[0], _RANGE.sub("", record[1]).removesuffix("  []"))
                )
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=22)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, self.examples)
