"""The reports about one thing, found by its id."""

import click

import otel_usage_queries as queries
from otel_usage.cli import any_rows, cells
from otel_usage.cli.listings import LISTINGS
from otel_usage.cli.screen import Screen
from otel_usage.cli.source import Result, Source


def find_call(source: Source, wanted: str) -> Result:
    """Several, if the id is a prefix of ours or one that a provider repeats."""
    found = source.select(queries.report("call"), "order by started_at, request_id", id=wanted)
    if not found.rows:
        raise click.ClickException(
            f"no call has the id {wanted!r} in {cells.plain(source.describe())}. "
            "`otel-usage report calls` lists them."
        )
    return found


def draw_call(screen: Screen, source: Source, found: Result) -> None:
    if len(found.rows) > 1:
        screen.say(f"{len(found.rows):,} calls have that id.")
        screen.table(LISTINGS["calls"].columns, found.rows)
        return
    [call] = found.rows
    always = ("input_tokens", "output_tokens")
    known = {name: value for name, value in call.items() if value is not None or name in always}
    screen.facts((name, any_rows.show(value)) for name, value in known.items())
    charges = source.select(queries.report("charges_of_call"), id=call["request_id"])
    if charges.rows:
        screen.say()
        screen.say("Charged beside its own counts:")
        any_rows.draw(screen, charges)
