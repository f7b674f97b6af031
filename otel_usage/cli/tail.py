"""`otel-usage tail`."""

import contextlib
import sys
import time
from typing import Any

import click

from otel_usage.cli import errors, options
from otel_usage.live.events import Event
from otel_usage.live.follower import POLL_SECONDS
from otel_usage.live.tail import FILTERS, TYPES, EventFilter, Tail
from otel_usage.query import times
from otel_usage.query.messages import home_as_tilde, printable
from otel_usage.rendering import event_lines, formats
from otel_usage.rendering.screen import Screen
from otel_usage_exporter.prices import price_file
from otel_usage_exporter.runtime.errors import StoreError


def _filter_options(command: Any) -> Any:
    for name in reversed(FILTERS):
        command = click.option(
            f"--{name}", metavar="NAME", multiple=True, help=f"Only this {name}."
        )(command)
    return command


@click.command(
    "tail",
    cls=errors.Command,
    examples=[
        "otel-usage tail",
        "otel-usage tail --type tool_call --status error",
    ],
)
@options.db_file
@click.option(
    "--type",
    "types",
    type=click.Choice(TYPES),
    metavar="TYPE",
    multiple=True,
    help=f"Only these: {', '.join(TYPES)}.",
)
@_filter_options
@click.option(
    "--status",
    type=click.Choice(["success", "error", "cancelled", "blocked"]),
    multiple=True,
    metavar="STATUS",
    help="Only success, error, cancelled or blocked.",
)
@click.option(
    "-n",
    "--last",
    type=click.IntRange(0, 1000),
    metavar="N",
    default=10,
    show_default=True,
    help="Begin with this many of the last hour.",
)
@options.tz
@options.format_option("json", remark="json is one event on each line.")
def command(
    db: str | None,
    types: tuple[str, ...],
    status: tuple[str, ...],
    last: int,
    tz: str,
    output_format: str,
    **names: tuple[str, ...],
) -> None:
    """Follow model calls and tool calls as they happen.

    Ctrl-C ends it.
    """
    store, zone = options.find_store(db), times.parse_zone(tz)
    screen, stderr, is_json = Screen(), Screen(stderr=True), output_format == "json"
    prices = price_file.given(options.load_settings(db))
    tail = Tail(store, prices, EventFilter(types, status, names), with_starts=is_json)

    def show(events: list[Event]) -> None:
        for event in events:
            if is_json:
                sys.stdout.write(formats.as_json_line(event.as_json()) + "\n")
            else:
                screen.line(*event_lines.line_of(event, zone))
        sys.stdout.flush()

    with contextlib.closing(tail), contextlib.suppress(KeyboardInterrupt):
        try:
            show(tail.read_history(last, zone))
        except StoreError as error:
            stderr.say(f"Earlier events are not shown: {error}", "yellow")
        stderr.line((f"Following {printable(home_as_tilde(store))}. Ctrl-C ends it.", "dim"))
        while True:
            for batch in tail.poll():
                show(batch)
            if tail.take_lapses():
                stderr.say("Paused for too long: some events may be missing here.", "yellow")
            time.sleep(POLL_SECONDS)
