"""`otel-usage demo`."""

import tempfile
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from otel_usage.cli import errors, options
from otel_usage.query.connect import open_source
from otel_usage.rendering.screen import Screen


@click.command("demo", cls=errors.Command)
@click.option("--db", metavar="FILE", help="Keep the spans in this store. [default: a scratch one]")
def command(db: str | None) -> None:
    """Meter a small agent against a simulated provider. Needs no key and no network."""
    from otel_usage.demo import traffic
    from otel_usage.rendering import overview

    screen = Screen()
    screen.say("Simulated traffic: a help desk of three agents, and a stand-in provider.", "bold")
    with tempfile.TemporaryDirectory(prefix="otel-usage-") as scratch:
        store = options.find_store(db) if db else Path(scratch, "demo.duckdb")
        succeeded = traffic.record(store)
        with open_source(store, ZoneInfo("UTC"), {}, with_settings=False) as source:
            if not succeeded or source.select_one("select 1 from calls limit 1") is None:
                raise click.ClickException("the demo recorded nothing. Run `otel-usage doctor`.")
            overview.draw(screen, source)
    screen.say()
    screen.say(
        "For your own app: OTEL_USAGE_ENABLED=1 python app.py, then otel-usage report", "dim"
    )
