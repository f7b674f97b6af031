"""`otel-usage top`."""

import contextlib
import sys

import click

from otel_usage.cli import errors, options
from otel_usage.live import snapshot, top
from otel_usage.query import times
from otel_usage.query.connect import open_source
from otel_usage.rendering import formats
from otel_usage.rendering.screen import Screen


@click.command(
    "top",
    cls=errors.Command,
    examples=[
        "otel-usage top --window 5m",
        "otel-usage top --once",
    ],
)
@options.db_file
@click.option(
    "--window",
    type=click.Choice(list(top.WINDOWS), case_sensitive=False),
    metavar="LENGTH",
    help=f"What the figures cover: {', '.join(top.WINDOWS)}. [default: 1h, and all with --once]",
)
@click.option("--once", is_flag=True, help="Print one picture, and end.")
@options.tz
@options.format_option("json", remark="json is the snapshot, once.")
def command(db: str | None, window: str | None, once: bool, tz: str, output_format: str) -> None:
    """Watch rates, percentiles and the latest calls, live.

    It covers every app that writes to the store.
    """
    from otel_usage.rendering import full_screen, top_screen

    store, zone = options.find_store(db), times.parse_zone(tz)
    if output_format == "json":
        with open_source(store, zone, {"since": top.start_of(window or "all")}) as source:
            found = snapshot.take(source, options.load_settings(db).ring_size)
        sys.stdout.write(formats.as_json_line(found) + "\n")
    elif once or not sys.stdout.isatty():
        top_screen.draw(Screen(), top.read_figures(store, zone, window or "all"), height=None)
    else:
        with contextlib.suppress(KeyboardInterrupt), full_screen.open_terminal() as terminal:
            top_screen.watch(terminal, top.Monitor(store, zone, window or "1h"))
