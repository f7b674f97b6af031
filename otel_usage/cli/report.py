"""`otel-usage report`."""

import difflib
import os
from pathlib import Path
from typing import Any

import click

import otel_usage_queries as queries
from otel_usage.cli import (
    any_rows,
    causes,
    cells,
    cost,
    details,
    formats,
    options,
    overview,
    selection,
    times,
    totals,
    user_sql,
    waterfall,
)
from otel_usage.cli.listing import Listing, UsersOwn
from otel_usage.cli.listings import LISTINGS
from otel_usage.cli.screen import Screen
from otel_usage.cli.source import Source

_LISTINGS = LISTINGS | causes.CAUSES
_DETAILS = {
    "call": (details.find_call, details.draw_call),
    "run": (details.find_run, waterfall.draw),
    "session": (details.find_session, details.draw_session),
}


@click.command("report")
@click.argument("name", required=False)
@click.argument("wanted", metavar="[ID]", required=False)
@selection.add_options
@click.option("--top", type=click.IntRange(0, 10**9), metavar="N", help="How many rows; 0 is all.")
@click.option("--sort", metavar="COLUMN", help="A column, or COLUMN:asc to put the least first.")
@click.option("--bucket", metavar="WIDTH", help="The timeline's step, from 1m to 1d.")
@click.option(
    "--by",
    multiple=True,
    metavar="WHAT",
    help="Group cost by model, agent, user, session, key, day or tag:NAME. Takes several.",
)
@click.option("--compare", is_flag=True, help="Set cost beside that of the window before.")
@options.output_format
def command(
    name: str | None,
    wanted: str | None,
    top: int | None,
    sort: str | None,
    bucket: str | None,
    by: tuple[str, ...],
    compare: bool,
    output_format: str,
    **chosen: Any,
) -> None:
    """Show cost, calls, tokens, bytes, latency and time to first byte.

    \b
    report                        a one-screen overview
    report cost                   spend by model, agent, user, day or tag
    report cache|sinks|waste      why it cost that
    report models|backends|keys   totals and percentiles for each
    report calls|errors           the latest calls; failures by kind
    report agents|sessions|runs   how each behaves
    report tools|activity         the top tools; the latest tool and server events
    report timeline               totals over time
    report call ID                one call, by our id or the provider's
    report run ID                 one run, as a waterfall
    report session ID             one session's runs
    report VIEW|FILE.sql          a view or a query of your own
    """
    _check_names(name, wanted)
    if (by or compare) and name != "cost":
        raise click.UsageError("--by and --compare are for `otel-usage report cost`.")
    with selection.opened(bucket=bucket and times.bucket(bucket), **chosen) as source:
        if name in _DETAILS:
            _show_one(source, name, wanted or "", output_format)
        elif name is not None:
            if name == "timeline" and not bucket:
                _choose_bucket(source)
            listing = cost.listing(source, by, compare) if name == "cost" else _LISTINGS.get(name)
            _show_listing(
                source, name, listing or _users_own(source, name), sort, top, output_format
            )
        elif output_format == "table":
            overview.draw(Screen(), source, top, sort)
        else:
            formats.write(output_format, *source.select("select * from totals"))
        totals.warn_of_gaps(Screen(stderr=output_format != "table"), source)


def _check_names(name: str | None, wanted: str | None) -> None:
    if name in _DETAILS and not (wanted and wanted.strip()):
        raise click.UsageError(f"give an id: `otel-usage report {name}s` lists them.")
    if name not in _DETAILS and wanted is not None:
        raise click.UsageError(f"report {name} takes no id.")


def _users_own(source: Source, name: str) -> Listing:
    views = source.execute(queries.statement("relations")).rows
    names = {row["table_name"].lower(): row["table_name"] for row in views}
    if name.lower().endswith(".sql"):
        select = user_sql.checked(source, user_sql.read_file(Path(name)))
    elif name.lower() in names:
        select = f"select * from {queries.quoted(names[name.lower()])}"
    elif os.path.isfile(f"{name}.sql"):  # noqa: PTH113
        return _users_own(source, f"{name}.sql")
    else:
        known = ["cost", *_LISTINGS, *_DETAILS]
        close = difflib.get_close_matches(name, [*known, *names], n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
        raise click.UsageError(
            f"there is no report, view or file named {name!r}. {cells.plain(hint)}"
        )
    source.narrow_views()
    return UsersOwn(select, None, table_rows=0)


def _choose_bucket(source: Source) -> None:
    if total := totals.fetch(source):
        start = source.given.get("since") or total["first_used"]
        end = source.given.get("until") or total["last_used"]
        source.given["bucket"] = times.bucket_for(end - start)


def _show_one(source: Source, name: str, wanted: str, output_format: str) -> None:
    find, draw = _DETAILS[name]
    found = find(source, wanted.strip())
    if output_format != "table":
        formats.write(output_format, *found)
        return
    screen = Screen()
    screen.say(source.describe(), "dim")
    screen.say()
    draw(screen, source, found)


def _show_listing(
    source: Source,
    name: str,
    listing: Listing,
    sort: str | None,
    top: int | None,
    output_format: str,
) -> None:
    if output_format != "table":
        formats.write(output_format, *listing.fetch(source, sort, top or 0))
        return
    top = listing.table_rows if top is None else top
    found, is_cut = listing.first(source, sort, top)
    screen, total = Screen(), totals.fetch(source)
    screen.say(source.describe(), "dim")
    if isinstance(listing, cost.Costs) and listing.earlier:
        start, end = (cells.minute(moment.astimezone(source.zone)) for moment in listing.earlier)
        screen.say(f"before: {start} → {end}", "dim")
    totals.say_prices(screen, source)
    screen.say()
    if total is None and not found.rows:
        totals.explain_emptiness(screen, source)
        return
    if not listing.columns:
        any_rows.draw(screen, found)
    elif found.rows:
        screen.table(listing.columns, found.rows)
    else:
        screen.say(f"There is nothing to show for {cells.plain(name)} here.")
    if is_cut:
        screen.say(f"The first {top:,} rows. --top 0 shows all.", "dim")
    if listing.note and found.rows:
        screen.say(listing.note, "dim")
    if (more := listing.appendix) and (rows := more.fetch(source, top=more.table_rows).rows):
        screen.say()
        screen.say(more.note)
        screen.table(more.columns, rows)
    if total is not None and listing.columns:
        screen.say()
        screen.facts(totals.in_two_lines(total))
