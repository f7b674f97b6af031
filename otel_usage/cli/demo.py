"""`otel-usage demo`."""

import tempfile
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from otel_usage.cli import completion, errors, options
from otel_usage.query.connect import open_source
from otel_usage.rendering.screen import Screen


@click.command(
    "demo",
    cls=errors.Command,
    examples=[
        "otel-usage demo",
        "otel-usage demo --db demo.duckdb",
        "otel-usage report runs --db demo.duckdb",
    ],
)
@click.option(
    "--db",
    metavar="FILE",
    shell_complete=completion.files,
    help="Keep the spans in this store. [default: a scratch one]",
)
def command(db: str | None) -> None:
    """See it work on simulated agents, with no key and no network.

    A help desk of three agents talks to a stand-in provider on loopback.
    """
    from otel_usage.demo import tour, traffic

    screen = Screen()
    screen.say("Simulated traffic: a help desk of three agents, and a stand-in provider.", "bold")
    with tempfile.TemporaryDirectory(prefix="otel-usage-") as scratch:
        store = options.find_store(db) if db else Path(scratch, "demo.duckdb")
        succeeded = traffic.record(store)
        with open_source(store, ZoneInfo("UTC"), {}, with_settings=False) as source:
            if not succeeded or not tour.draw(screen, source, ["--db", db] if db else []):
                raise click.ClickException("the demo recorded nothing. Run `otel-usage doctor`.")
    screen.say()
    if not db:
        screen.say("To try these commands, keep the store: otel-usage demo --db demo.duckdb", "dim")
    screen.say(
        "For your own app: OTEL_USAGE_ENABLED=1 python app.py, then otel-usage report", "dim"
    )
