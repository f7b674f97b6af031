"""`otel-usage export`."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

from otel_usage.cli import errors, source_options
from otel_usage.query.messages import counted, printable

_FORMATS = ("parquet", "csv", "jsonl")


@click.command(
    "export",
    cls=errors.Command,
    examples=[
        "otel-usage export usage.parquet",
        "otel-usage export --month last --agent support november.csv",
        "otel-usage export --since 1h - | jq .model",
    ],
)
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@click.option(
    "--format",
    "kind",
    type=click.Choice(_FORMATS, case_sensitive=False),
    metavar="FORMAT",
    help="parquet, csv or jsonl. [default: from the file's name]",
)
@source_options.add_options
def command(file: Path, kind: str | None, **selection: Any) -> None:
    """Write the spans to Parquet, CSV or JSON lines.

    FILE has one span to a row, and `import` reads it back.
    """
    from otel_usage.import_export import export

    is_piped, name = str(file) == "-", file.name.lower()
    ending = name.removesuffix(".gz").rpartition(".")[2]
    kind = kind or ("jsonl" if is_piped or ending in ("json", "ndjson") else ending)
    if kind not in _FORMATS:
        raise click.UsageError("end the name in .parquet, .csv or .jsonl, or give --format.")
    with tempfile.TemporaryDirectory() as folder:
        # For a pipe or a device, write a temporary file and copy it once the store is closed:
        # the target must not be replaced, and a slow reader must not keep the store open.
        is_stream = is_piped or (file.exists() and not file.is_file())
        target = Path(folder, "export") if is_stream else file.resolve()
        with (
            errors.exit_on(export.ExportError),
            source_options.open_selected(**selection) as source,
        ):
            if source.path and target == source.path.resolve():
                raise click.UsageError(f"{file} is the store itself. Name another file.")
            count = export.write(source, target, kind, is_gzip=name.endswith(".gz"))
            warning = source.retention_warning()
        if is_stream:
            with target.open("rb") as written, click.open_file(str(file), "wb") as out:
                shutil.copyfileobj(written, out)
    where = "" if is_piped else f" to {file}"
    for line in filter(None, [f"Wrote {counted(count, 'span')}{where}.", warning]):
        click.echo(printable(line), file=sys.stderr)
