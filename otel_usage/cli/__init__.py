"""The `otel-usage` command."""

import sys
from typing import Any

import click

from otel_usage import __version__, _startup
from otel_usage.cli import check, demo, doctor, prune, report, reprice, run, sql
from otel_usage.cli.cells import plain
from otel_usage_exporter.errors import StoreError
from otel_usage_exporter.settings import SettingError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a name need not fit the terminal's encoding
                stream.reconfigure(errors="replace")
        try:
            return super().invoke(ctx)
        except (SettingError, StoreError) as error:
            raise click.ClickException(plain(str(error), keep="\n")) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="otel-usage")
def main() -> None:
    """A usage meter for LLM agents.

    \b
    OTEL_USAGE_ENABLED=1 python app.py
    otel-usage report
    """
    _startup.armed = False  # the price library imports httpx2, and a command is no app to meter


for _module in (report, sql, check, reprice, prune, run, demo, doctor):
    main.add_command(_module.command)
