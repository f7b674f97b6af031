"""`otel-usage doctor`."""

import sys
from pathlib import Path

import click

from otel_usage._version import __version__
from otel_usage.cli import errors, options
from otel_usage.query.messages import home_as_tilde
from otel_usage.rendering import formats
from otel_usage.rendering.screen import Screen

_STYLES = {"ok": "green", "note": "yellow", "problem": "red"}


@click.command(
    "doctor",
    cls=errors.Command,
    examples=[
        "OTEL_USAGE_ENABLED=1 otel-usage doctor",
    ],
)
@options.db_file
@options.output_format
def command(db: str | None, output_format: str) -> None:
    """Check that metering works, and say what to fix.

    It checks the start-up hook, integrations, store and shipping, and exits with 1 if metering
    cannot work. Run it with the app's Python and variables.
    """
    from otel_usage.maintenance.doctor import Finding, diagnose

    settings = options.load_settings(db)
    findings = diagnose(settings)
    if output_format == "table":
        screen = Screen()
        screen.say(f"otel-usage {__version__} in {home_as_tilde(Path(sys.executable))}", "dim")
        screen.say()
        labelled = [(f"{found.state:8}{found.check}", found) for found in findings]
        screen.facts(
            [(label, found.detail) for label, found in labelled],
            {label: _STYLES[found.state] for label, found in labelled},
        )
    else:
        formats.write(output_format, Finding._fields, [found._asdict() for found in findings])
    sys.exit(int(any(found.state == "problem" for found in findings)))
