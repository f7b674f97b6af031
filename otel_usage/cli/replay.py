"""`otel-usage replay`."""

import tempfile
from pathlib import Path
from typing import Any

import click

from otel_usage.cli import errors, options, source_options
from otel_usage.query.messages import counted, printable
from otel_usage.rendering import cells


@click.command(
    "replay",
    cls=errors.Command,
    examples=[
        "otel-usage replay http://collector:4318",
        "otel-usage replay --since 6h",
    ],
    hidden_options=["--prices"],
)
@click.argument("endpoint", required=False)
@click.option("--restart", is_flag=True, help="Begin anew, even if a replay was interrupted.")
@source_options.add_options_for_a_file
def command(endpoint: str | None, restart: bool, **selection: Any) -> None:
    """Send the stored spans to an OTLP endpoint.

    They keep their own ids and times. ENDPOINT defaults to the one that apps ship to. The same
    command again goes on from where an interruption left it.
    """
    from otel_usage.import_export import export, replay
    from otel_usage.rendering.progress_bar import show_progress

    store, settings = options.find_store(selection["db"]), options.load_settings(selection["db"])
    collector = replay.choose_collector(endpoint, settings)
    bookmark = replay.Bookmark(store, collector, selection)
    with (
        tempfile.TemporaryDirectory() as folder,
        errors.exit_on(export.ExportError, replay.ReplayError),
    ):
        job = replay.Replay(collector, bookmark, Path(folder), with_content=settings.otlp_content)
        with source_options.open_selected(**selection) as source:
            if not restart and (reached := bookmark.read()):
                click.echo(f"Going on from {cells.timestamp(reached.astimezone(source.zone))}.")
                source.parameters["since"] = reached
            job.copy_spans(source)
        with show_progress(str(collector)) as on_progress:
            sent = job.send(on_progress)
    click.echo(printable(f"Sent {counted(sent, 'span')} to {collector}."))
