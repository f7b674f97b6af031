"""`otel-usage reprice`."""

import click

from otel_usage.cli import errors, options
from otel_usage.rendering import formats, price_changes
from otel_usage.rendering.screen import Screen


@click.command(
    "reprice",
    cls=errors.Command,
    examples=[
        "otel-usage reprice --dry-run",
    ],
)
@options.db_file
@click.option("--dry-run", is_flag=True, help="Show the totals, and change nothing.")
@options.output_format
def command(db: str | None, dry_run: bool, output_format: str) -> None:
    """Price all history anew.

    It uses the installed genai-prices, and your own prices. Only rates change. Measured facts and
    reported costs stay as they are.
    """
    from otel_usage.maintenance.reprice import reprice

    heading, rows = reprice(options.find_store(db), options.load_settings(db), dry_run=dry_run)
    if output_format == "table":
        price_changes.draw(Screen(), heading, rows, dry_run=dry_run)
    else:
        formats.write(output_format, list(rows[0]) if rows else [], rows)
