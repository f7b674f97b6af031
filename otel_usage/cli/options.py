"""Options that several commands share."""

from pathlib import Path

import click

from otel_usage_exporter import settings

db = click.option("--db", metavar="FILE", help="The store. [default: OTEL_USAGE_DB]")
output_format = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json", "csv", "markdown"], case_sensitive=False),
    default="table",
    show_default=True,
)
archive = click.option("--archive", is_flag=True, help="Include the spans that were archived.")
tz = click.option(
    "--tz", default="UTC", show_default=True, help="A zone such as Europe/Paris, or local."
)


def load_settings(db: str | None) -> settings.Settings:
    return settings.load({"db": db}, strict=True)


def find_store(db: str | None) -> Path:
    store = load_settings(db).store
    if store is None:
        raise click.ClickException(
            "the store is set to none, so spans go to OTLP alone. Name a store with --db."
        )
    return store
