"""`otel-usage report`."""

import itertools
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from otel_usage.cli import completion, errors, options, source_options
from otel_usage.query import times
from otel_usage.query.messages import printable
from otel_usage.rendering import cells, formats
from otel_usage.rendering.screen import Screen

if TYPE_CHECKING:
    from otel_usage.query.reports.lookup import ReportRequest


@click.command(
    "report",
    cls=errors.Command,
    examples=[
        "otel-usage report --since 7d",
        "otel-usage report cost --by user,day --month last",
        "otel-usage report change --month this",
        "otel-usage report runs --status error --sort cost",
        "otel-usage report --format html > usage.html",
    ],
)
@click.argument("name", required=False, shell_complete=completion.reports)
@click.argument("wanted", metavar="[ID]", required=False)
@source_options.add_options
@click.option("--top", type=click.IntRange(0, 10**9), metavar="N", help="How many rows; 0 is all.")
@click.option(
    "--sort", metavar="COLUMN", help="A column such as cost, or COLUMN:asc to put the least first."
)
@click.option("--bucket", metavar="WIDTH", help="For timeline: the step, from 1m to 1d.")
@click.option(
    "--by",
    multiple=True,
    metavar="WHAT",
    shell_complete=completion.dimensions,
    help="For cost: group by model, provider, backend, key, agent, agent_version, step, call_site, "
    "code_version, service, environment, user, session, token_type, day, week, month or tag:NAME. "
    "Takes several. For change: code_version or agent_version.",
)
@click.option("--compare", is_flag=True, help="For cost: set it beside that of the window before.")
@click.option("--baseline", metavar="VERSION", help="For change: the version to compare with.")
@options.format_option("json", "csv", "markdown", "html", remark="html is one file, with charts.")
def command(
    name: str | None,
    wanted: str | None,
    top: int | None,
    sort: str | None,
    bucket: str | None,
    by: tuple[str, ...],
    compare: bool,
    baseline: str | None,
    output_format: str,
    **selection: Any,
) -> None:
    """Show what was spent, by whom, and why.

    Without a NAME it shows an overview, which ends with what wastes money.

    \b
    cost                  spend by model, agent, user, day or tag
    change                why it costs more or less than before
    cache                 what the prompt cache saved, and where it missed
    sinks                 the tools whose results fill the context
    waste                 spend on loops, retries and failed runs
    budgets               shared limits: spent, left, and when they reset
    unmetered             requests that were not read, and what to do
    models|backends|keys  totals and percentiles for each
    agents|users|tools    how each behaves
    sessions|runs|calls   the latest of each
    errors                failed calls, runs and tool calls
    activity              the latest tool and server events
    timeline              totals over time
    call ID               one call, by our id or the provider's
    run ID                one run, as a tree of its agents and calls
    session ID            one session's runs
    VIEW|FILE.sql         a view or a query of your own
    """
    from otel_usage.query.reports import lookup
    from otel_usage.query.reports.details import FINDERS
    from otel_usage.rendering import reports, totals

    if name in FINDERS and not (wanted and wanted.strip()):
        raise click.UsageError(f"give an id: `otel-usage report {name}s` lists them.")
    if name not in FINDERS and wanted is not None:
        raise click.UsageError(f"report {name} takes no id.")
    if (by or compare) and name not in ("cost", "change"):
        raise click.UsageError("--by and --compare are for `otel-usage report cost`.")
    if baseline and name != "change":
        raise click.UsageError("--baseline is for `otel-usage report change`.")
    if name == "budgets":
        from otel_usage.cli import budgets

        if not budgets.is_taken(selection["db"]):
            budgets.report(output_format, top, sort=sort, bucket=bucket, **selection)
            return
    width = bucket and times.parse_bucket(bucket)
    with source_options.open_selected(bucket=width, **selection) as source:
        request = lookup.resolve(
            source,
            name,
            (wanted or "").strip(),
            sort=sort,
            top=top,
            by=by,
            compare=compare,
            baseline=baseline,
        )
        if output_format == "table":
            reports.draw(Screen(), request, source_options.of_store(source, **selection))
            return
        if output_format == "html":
            _write_html(_render_html(request))
        else:
            found = request.fetch()
            formats.write(output_format, *found)
            reports.draw_remarks(Screen(stderr=True), request, found.rows)
        totals.draw_warnings(Screen(stderr=True), source)


def _render_html(request: "ReportRequest") -> str:
    from otel_usage.rendering.html import assets, page

    with errors.exit_on(assets.ChartLibraryMissingError):
        return page.render(request)


def _write_html(page: str) -> None:
    """To standard output, or to a new file if that is a terminal."""
    if not sys.stdout.isatty():
        sys.stdout.write(page)
        return
    stem = f"usage-{datetime.now(UTC):%Y-%m-%d}"
    for number in itertools.count(1):
        path = Path(f"{stem}.html" if number == 1 else f"{stem}-{number}.html")
        try:
            with path.open("x", encoding="ascii") as file:
                file.write(page)
        except FileExistsError:
            continue
        except OSError as error:
            raise click.ClickException(
                f"{path.absolute()} cannot be written ({error.strerror}). Name a file with > FILE."
            ) from None
        click.echo(f"Wrote {printable(str(path.absolute()))} ({cells.size(len(page))}).")
        return
