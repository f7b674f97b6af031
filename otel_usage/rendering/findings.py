"""Draws the findings, each with its cost and the command that shows more."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from otel_usage.query import filters
from otel_usage.query.findings import Findings
from otel_usage.query.messages import printable
from otel_usage.query.source import Source
from otel_usage.rendering import cells
from otel_usage.rendering.screen import Screen
from otel_usage.rendering.totals import in_words


def draw(screen: Screen, source: Source, found: Findings, store_options: Sequence[str]) -> None:
    if not found.items:
        return
    costs = [in_words(each.sign, cells.money, each.cost_usd) for each in found.items]
    width = max(map(len, costs))
    remarks = ["~ is an estimate"] * any(each.sign == "~" for each in found.items)
    if sum(each.cost_usd is not None for each in found.items) > 1:
        remarks.append("amounts may overlap")
    if found.since:
        remarks.insert(0, f"amounts since {cells.minute(found.since.astimezone(source.zone))}")
    screen.say()
    screen.say("Findings" + f" ({'; '.join(remarks)})" * bool(remarks), "bold")
    for cost, each in zip(costs, found.items, strict=True):
        options = [*_options(each.parameters, source.zone), *["--archive"] * source.with_archive]
        screen.facts([(cost.rjust(width), each.text)])
        indent = " " * (width + 2)
        words = [printable(shlex.quote(word)) for word in (*options, *store_options)]
        for line in _shell_lines(f"otel-usage {each.command}", words, screen.width - len(indent)):
            screen.line(indent, (line, "cyan"))


def _shell_lines(command: str, words: Sequence[str], width: int) -> list[str]:
    """A command that can be copied: it breaks only between words, with a backslash."""
    lines = [command]
    for word in words:
        if len(f"{lines[-1]} {word} \\") > width:
            lines[-1] += " \\"
            lines.append(" ")
        lines[-1] += f" {word}"
    return lines


def _options(parameters: Mapping[str, Any], zone: ZoneInfo) -> Iterator[str]:
    """The options that select a window and filters."""
    for name, wanted in parameters.items():
        if name in ("since", "until") and wanted:
            yield from (f"--{name}", _time(wanted.astimezone(zone)))
        elif name.startswith("only_"):
            for value in filters.values_of(wanted):
                yield from (f"--{name.removeprefix('only_').replace('_', '-')}", value)
    if zone.key != "UTC":
        yield from ("--tz", zone.key)


def _time(moment: datetime) -> str:
    """As short as it can be. It has an offset only in the hour that a clock change repeats."""
    is_repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    if is_repeated:
        return moment.isoformat(timespec="seconds")
    return f"{moment:%Y-%m-%dT%H:%M:%S}".removesuffix(":00").removesuffix("T00:00")
