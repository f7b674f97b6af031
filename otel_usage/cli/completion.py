"""What the shell offers for the values that click cannot work out by itself."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

Completer = Callable[[click.Context, click.Parameter, str], list[str]]


def files(ctx: click.Context, param: click.Parameter, start: str) -> "list[CompletionItem]":
    return click.Path().shell_complete(ctx, param, start)


def _starting(words: Iterable[str], start: str) -> list[str]:
    return [word for word in words if word.startswith(start)]


def words(*offered: str) -> Completer:
    return lambda ctx, param, start: _starting(offered, start)


def reports(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
    from otel_usage.query.reports import lookup

    return _starting(lookup.builtin_names(), start)


def dimensions(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
    """For `--by`, which takes a list with commas."""
    from otel_usage.query.reports.cost import DIMENSIONS

    earlier = start[: start.rfind(",") + 1]
    return _starting((earlier + name for name in DIMENSIONS), start)


def zones(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
    import zoneinfo

    return _starting(["local", *sorted(zoneinfo.available_timezones())], start)
