"""The options that choose a store, a window and filters."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

import click

from otel_usage.cli import options, times
from otel_usage.cli.source import Source, open_source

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
    "conversation": "Only this conversation.",
    "session": "Only this session, or MCP session.",
    "user": "Only this user.",
    "server": "Only this tool server.",
    "tool": "Only this tool.",
}
_STATUSES = click.Choice(
    ["success", "error", "cancelled", "blocked", "incomplete"], case_sensitive=False
)
_OPTIONS = [
    options.db,
    click.option("--since", metavar="TIME", help="From this time on: 24h, 7d, today, 2026-12-01."),
    click.option("--until", metavar="TIME", help="Up to, and without, this time."),
    click.option("--month", metavar="MONTH", help="One calendar month: 2026-09, this or last."),
    options.tz,
    options.archive,
    *(
        click.option(f"--{name.replace('_', '-')}", f"only_{name}", metavar="NAME", help=text)
        for name, text in _FILTERS.items()
    ),
    click.option("--tag", "only_tag", metavar="NAME=VALUE", help="Only what has this tag."),
    click.option("--status", "only_status", type=_STATUSES, help="Only what ended this way."),
]


def add_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@contextlib.contextmanager
def opened(
    db: str | None,
    since: str | None,
    until: str | None,
    month: str | None,
    tz: str,
    archive: bool,
    **filters: Any,
) -> Iterator[Source]:
    zone, now = times.zone(tz), datetime.now(UTC)
    if month is not None and (since or until):
        raise click.UsageError("give either --month, or --since and --until.")
    start, end = (
        times.moment(since, zone, now, "--since"),
        times.moment(until, zone, now, "--until"),
    )
    if month is not None:
        start, end = times.month(month, zone, now)
    if start and end and start >= end:
        raise click.UsageError("--since must be before --until, which the window does not include.")
    if "=" not in (filters["only_tag"] or "="):
        raise click.BadParameter("write it like tenant=acme.", param_hint="--tag")
    with open_source(
        options.find_readable(db),
        zone,
        {"since": start, "until": end, **filters},
        with_archive=archive,
    ) as source:
        yield source
