"""`otel-usage setup`."""

import click

from otel_usage.cli import errors, options
from otel_usage.query.clickhouse import address
from otel_usage.query.messages import printable
from otel_usage_exporter.prices import price_file


@click.command(
    "setup",
    cls=errors.Command,
    examples=[
        "otel-usage setup --db clickhouse://localhost:8123/otel --dry-run",
    ],
)
@options.db_address
@click.option("--cluster", metavar="NAME", help="Use ON CLUSTER, with replicated tables.")
@click.option("--dry-run", is_flag=True, help="Print the statements, and change nothing.")
def command(db: str | None, cluster: str | None, dry_run: bool) -> None:
    """Make reports on ClickHouse fast, and add views for Grafana.

    It adds a typed copy of the spans and totals that ClickHouse keeps current, and leaves the
    collector's table as it is. Run it again to bring the views' prices up to date.
    """
    if (found := options.find_address(db)) is None:
        raise click.UsageError("only ClickHouse needs this. Give --db clickhouse://host:8123/otel.")
    address.require_extra(found)
    from otel_usage.query.clickhouse import setting_up
    from otel_usage.query.clickhouse.fleet import Fleet

    fleet = Fleet(found, price_file.given(options.load_settings(db, may_be_remote=True)))
    last = None
    for purpose, statement in setting_up.steps(fleet, cluster, is_dry_run=dry_run):
        if dry_run:
            click.echo(printable(f"-- {purpose}\n{statement};\n", keep="\n"))
            continue
        if purpose != last:
            click.echo(last := purpose)
        fleet.client.run(statement)
