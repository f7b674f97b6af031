"""`otel-usage reconcile`."""

import sys
from pathlib import Path
from typing import Any

import click

from otel_usage.cli import errors, options, source_options
from otel_usage.query.messages import printable
from otel_usage.rendering import formats
from otel_usage.rendering.screen import Screen

_OUTSIDE, _FAILED = 1, 2


@click.command(
    "reconcile",
    cls=errors.Command,
    examples=[
        "otel-usage reconcile cost.csv usage.csv --tolerance 1%",
    ],
    hidden_options=["--tz", "--server", "--tool"],
)
@click.argument("files", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--tolerance", metavar="LIMIT", help="Exit with 1 if more differs: 1%, or dollars such as 5.00."
)
@click.option("--all", "shows_all", is_flag=True, help="List the days and models that match too.")
@source_options.add_options
@options.output_format
def command(
    files: tuple[Path, ...],
    tolerance: str | None,
    shows_all: bool,
    output_format: str,
    **selection: Any,
) -> None:
    """Compare OpenAI's or Anthropic's bill with the store.

    FILES are their usage and cost exports, in CSV or JSON. It calls no provider. It exits with 1 if
    outside the tolerance, and 2 if it could not compare.
    """
    from otel_usage.import_export import provider_exports
    from otel_usage.import_export.provider_exports.lines import UnreadableError
    from otel_usage.reconcile import result
    from otel_usage.rendering import reconciliation, totals

    if selection["tz"].strip().upper() != "UTC":
        raise click.BadParameter("the providers' days are in UTC.", param_hint="--tz")
    try:
        limit = None if tolerance is None else result.parse_tolerance(tolerance)
    except ValueError as error:
        raise click.BadParameter(f"{error}.", param_hint="--tolerance") from None
    screen = Screen(stderr=output_format != "table")
    try:
        with errors.as_click_errors(), errors.exit_on(UnreadableError):
            exports = list(map(provider_exports.read, files))
            with source_options.open_selected(**selection) as source:
                found = result.reconcile(source, exports)
                is_within = limit is None or found.is_within(limit)
                if output_format == "table":
                    heading = source.describe()
                    reconciliation.draw(screen, heading, exports, found, shows_all=shows_all)
                else:
                    rows = found.rows()
                    formats.write(output_format, list(rows[0]) if rows else [], rows)
                since = min(export.buckets[0].start for export in exports)
                totals.draw_warnings(screen, source.narrowed(since=since))
    except click.ClickException as error:
        click.echo(printable(f"Error: {error.format_message()}", keep="\n"), err=True)
        sys.exit(_FAILED)
    if not is_within:
        screen.say()
        screen.say(f"The differences are outside the tolerance of {tolerance}.", "red")
        sys.exit(_OUTSIDE)
