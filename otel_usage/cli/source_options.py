"""The options that choose a store, a window and filters."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from otel_usage.cli import completion, options, progress
from otel_usage.query import filters, times
from otel_usage.query.connect import open_source
from otel_usage.query.source import Source

_FILTERS = {
    "service": "Only this service.",
    "environment": "Only this deployment environment.",
    "provider": "Only this provider, such as openai.",
    "backend": "Only this backend, or host.",
    "model": "Only this model, as asked for or as it answered.",
    "key": "Only this key fingerprint.",
    "operation": "Only this operation, such as chat or embeddings.",
    "agent": "Only this agent.",
    "agent_version": "Only this version of an agent.",
    "step": "Only this step, such as a graph's node.",
    "call_site": "Only calls from this function, such as shop.support:answer.",
    "code_version": "Only this service.version or git commit.",
    "conversation": "Only this conversation.",
    "session": "Only this session, or MCP session.",
    "user": "Only this user.",
    "server": "Only this tool server.",
    "tool": "Only this tool.",
}
_STATUSES = click.Choice(
    ["success", "error", "cancelled", "blocked", "incomplete"], case_sensitive=False
)
_TIMES = completion.words("1h", "24h", "7d", "30d", "today", "yesterday")
_OPTIONS = [
    click.option(
        "--since",
        metavar="TIME",
        shell_complete=_TIMES,
        help="From this time on: 24h, 7d, today, 2026-12-01.",
    ),
    click.option(
        "--until", metavar="TIME", shell_complete=_TIMES, help="Up to, and without, this time."
    ),
    click.option(
        "--month",
        metavar="MONTH",
        shell_complete=completion.words("this", "last"),
        help="One calendar month: 2026-09, this or last.",
    ),
    options.tz,
    options.archive,
    click.option(
        "--prices",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="FILE",
        help="Try the prices in this file, without storing them.",
    ),
    *(
        click.option(
            f"--{name.replace('_', '-')}", f"only_{name}", metavar="NAME", multiple=True, help=text
        )
        for name, text in _FILTERS.items()
    ),
    click.option(
        "--tag",
        "only_tag",
        metavar="NAME=VALUE",
        multiple=True,
        help="Only what has this tag. Repeat a filter for any of its values, or for several tags.",
    ),
    click.option(
        "--status",
        "only_status",
        type=_STATUSES,
        multiple=True,
        metavar="STATUS",
        help="Only success, error, cancelled or blocked, or runs that are incomplete.",
    ),
]


def add_options(
    command: Callable[..., None], db: options.Decorator = options.db
) -> Callable[..., None]:
    for option in reversed([db, *_OPTIONS]):
        command = option(command)
    return command


def add_options_for_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """For a command that cannot read ClickHouse."""
    return add_options(command, options.db_file)


def open_selected(
    db: str | None, tz: str, archive: bool, prices: Path | None, **window_and_filters: Any
) -> AbstractContextManager[Source]:
    """Open the source that the options of `add_options` select."""
    zone = times.parse_zone(tz)
    parameters = filters.parse(zone, **window_and_filters)
    store = options.find_readable(db)
    return open_source(
        store, zone, parameters, with_archive=archive, trial_prices=prices, progress=progress.draw
    )


def of_store(source: Source, db: str | None, prices: Path | None, **_: Any) -> list[str]:
    """The options that lead another command to this store and these prices, without a password."""
    words = ["--db", db if source.path else source.store_name()] if db else []
    return words + (["--prices", str(prices)] if prices else [])
