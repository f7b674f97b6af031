"""`otel-usage sql`."""

import sys
from pathlib import Path

import click

from otel_usage.cli import completion, errors, options
from otel_usage.query import times, user_sql
from otel_usage.query.connect import open_source
from otel_usage.query.messages import counted, printable
from otel_usage.rendering import formats, raw_table
from otel_usage.rendering.screen import Screen


@click.command(
    "sql",
    cls=errors.Command,
    examples=[
        'otel-usage sql "select model, sum(cost_usd) from calls group by all"',
        'otel-usage sql "show tables"',
        'otel-usage sql "describe calls"',
    ],
)
@click.argument("query", required=False, shell_complete=completion.files)
@click.option("--file", "-f", type=click.Path(path_type=Path), help="Read the query from a file.")
@options.db
@options.tz
@options.archive
@options.output_format
def command(
    query: str | None, file: Path | None, db: str | None, tz: str, archive: bool, output_format: str
) -> None:
    """Run a read-only SQL query.

    QUERY is SQL, a .sql file, or - for standard input.
    """
    if (query is None) == (file is None):
        raise click.UsageError("give either a query or --file.")
    if (
        query
        and query.lower().endswith(".sql")
        and (Path(query[-250:]).exists() or " " not in query)
    ):
        file = Path(query)
    if file is not None:
        text = user_sql.read_file(file)
    else:
        text = sys.stdin.read().removeprefix("\ufeff") if query == "-" else query or ""
    with open_source(
        options.find_readable(db), times.parse_zone(tz), {}, with_archive=archive
    ) as source:
        statement = user_sql.read_only_statement(source, text)
        if source.key_names:
            source.filter_stored_views()
        result = source.execute(statement)
    if output_format != "table":
        formats.write(output_format, *result)
        return
    screen = Screen()
    if result.names == ["explain_key", "explain_value"]:
        click.echo(printable(result.rows[0]["explain_value"], keep="\n"))
        return
    raw_table.draw(screen, result)
    screen.say(f"{counted(len(result.rows), 'row')} · {source.describe()}", "dim")
