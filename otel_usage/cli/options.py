"""Options that several commands share, and the store and settings that `--db` leads to."""

from collections.abc import Callable
from pathlib import Path

import click

from otel_usage.cli import completion
from otel_usage.query.clickhouse import address
from otel_usage.query.clickhouse.address import Address
from otel_usage_exporter import settings

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _db(metavar: str, what: str) -> Decorator:
    text = f"{what} [default: OTEL_USAGE_DB]"
    return click.option("--db", metavar=metavar, help=text, shell_complete=completion.files)


def format_option(*formats: str, remark: str = "") -> Decorator:
    """`--format`, which is `table` unless it is one of `formats`."""
    first = ", ".join(["table (the default)", *formats[:-1]])
    return click.option(
        "--format",
        "output_format",
        type=click.Choice(["table", *formats], case_sensitive=False),
        default="table",
        metavar="FORMAT",
        help=f"{first} or {formats[-1]}. {remark}".strip(),
    )


db = _db("STORE", "The store's file, or a ClickHouse address.")
db_file = _db("FILE", "The store's file.")
db_address = _db("ADDRESS", "The ClickHouse address.")
output_format = format_option("json", "csv", "markdown")
archive = click.option("--archive", is_flag=True, help="Include the spans that were archived.")
tz = click.option(
    "--tz",
    default="UTC",
    metavar="ZONE",
    show_default=True,
    help="Such as Europe/Paris, or local.",
    shell_complete=completion.zones,
)


_ADVICE_FOR_CLICKHOUSE = {
    "prune": "Set a TTL on the table, or `ttl` in the collector's exporter.",
    "reprice": "Every report on it uses today's prices and overrides already.",
    "import": "Import into a file, and send that to the collector with `otel-usage replay`.",
    "replay": "Name the file to send with --db.",
    **dict.fromkeys(
        ["tail", "top"], "Use `otel-usage report calls --since 5m`, or `otel-usage serve`."
    ),
    **dict.fromkeys(
        ["run", "proxy", "demo"],
        "Spans get there through a collector: set OTEL_EXPORTER_OTLP_ENDPOINT, and --db to a "
        "file or none.",
    ),
}
"""What to do instead, for each command that needs a file."""


def find_address(db: str | None) -> Address | None:
    """The ClickHouse that `--db` or the settings name, if they name one."""
    text = settings.as_written("db", {"db": db})
    return address.parse(text) if address.is_address(text) else None


def load_settings(db: str | None, *, may_be_remote: bool = False) -> settings.Settings:
    """A ClickHouse address is an error unless `may_be_remote`, and then `store` is None."""
    if (found := find_address(db)) and not may_be_remote:
        context = click.get_current_context(silent=True)
        name = (context and context.command.name) or "this"
        instead = _ADVICE_FOR_CLICKHOUSE.get(name, "Name a file with --db.")
        raise click.ClickException(
            f"{name} needs a local store, and {found} is ClickHouse. {instead}"
        )
    return settings.load({"db": "none" if found else db}, strict=True)


def find_store(db: str | None) -> Path:
    """The store's path, for a command that cannot work on ClickHouse."""
    store = load_settings(db).store
    if store is None:
        raise click.ClickException(
            "the store is set to none, so spans go to OTLP alone. Name a store with --db."
        )
    return store


def find_readable(db: str | None) -> Path | Address:
    """The store's path or ClickHouse address, for a command that only runs queries."""
    return find_address(db) or find_store(db)


def has_store(db: str | None) -> bool:
    return bool(find_address(db) or load_settings(db).store)
