"""`otel-usage import`."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from otel_usage.cli import errors, options
from otel_usage.query.messages import counted, home_as_tilde, printable

_ERRORS_SHOWN = 5


@click.command(
    "import",
    cls=errors.Command,
    examples=[
        "otel-usage import traces.json traces-*.json.gz",
        "otel-usage import usage.parquet",
    ],
)
@click.argument(
    "files",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, allow_dash=True, path_type=Path),
)
@options.db_file
def command(files: tuple[Path, ...], db: str | None) -> None:
    """Add spans from files.

    FILES have OTLP JSON, or what `export` wrote. No span is added twice.
    """
    from otel_usage.import_export.importer import Importer
    from otel_usage.rendering.progress_bar import show_progress

    store = options.find_store(db)
    importer = Importer(store, options.load_settings(db))
    before = importer.count_stored()
    with tempfile.TemporaryDirectory() as folder:
        for file, name in _regular_files(files, Path(folder, "in")):
            with show_progress(Path(name).name) as on_progress:
                importer.add_file(file, name, on_progress)
    click.echo(
        printable(
            f"Read {counted(importer.spans_read, 'span')}. {home_as_tilde(store)} had "
            f"{before:,}, and now has {importer.count_stored():,}."
        )
    )
    for name in importer.empty_files:
        click.echo(printable(f"Warning: {name} is empty: it has no spans."), err=True)
    if warning := importer.retention_warning():
        click.echo(f"Warning: {warning}", err=True)
    if importer.errors:
        for error in importer.errors[:_ERRORS_SHOWN]:
            click.echo(printable(f"Left out: {error}"), err=True)
        if more := len(importer.errors[_ERRORS_SHOWN:]):
            click.echo(f"Left out: {more:,} more.", err=True)
        sys.exit(1)


def _regular_files(arguments: tuple[Path, ...], copy: Path) -> Iterator[tuple[Path, str]]:
    """Each file to read, with its name for messages. A pipe is first saved to `copy`."""
    for path in arguments:
        if path.is_dir():
            yield from ((f, str(f)) for f in sorted(filter(Path.is_file, path.rglob("[!.]*"))))
        elif path.is_file() and str(path) != "-":
            yield path, str(path)
        else:
            with click.open_file(str(path), "rb") as pipe, copy.open("wb") as out:
                shutil.copyfileobj(pipe, out)
            yield copy, "standard input" if str(path) == "-" else str(path)
