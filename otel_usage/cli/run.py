"""`otel-usage run`."""

import contextlib
import dataclasses
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from otel_usage.cli import child_process, completion, errors, options
from otel_usage.query.connect import open_source
from otel_usage.query.errors import QueryError
from otel_usage.query.messages import printable
from otel_usage.query.reports.totals import fetch_totals
from otel_usage.rendering.screen import Screen
from otel_usage_exporter.prices import price_file
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.settings import SettingError

_TRY_PROXY = (
    "If there were some, run `otel-usage doctor`. "
    "For a program that is not Python, such as Claude Code or Codex: otel-usage run --proxy -- …"
)
_NOTHING_PASSED = (
    "If there were some, the command takes its base URL from somewhere else than "
    "ANTHROPIC_BASE_URL, OPENAI_BASE_URL or GOOGLE_GEMINI_BASE_URL. Point that at: otel-usage proxy"
)


@click.command(
    "run",
    cls=errors.Command,
    examples=[
        "otel-usage run -- python app.py",
        "otel-usage run --proxy -- claude",
    ],
    context_settings={"allow_interspersed_args": False},
)
@click.option(
    "--proxy",
    "through_proxy",
    is_flag=True,
    help="Point the command's base URLs at a proxy of its own. For Claude Code, Codex and any "
    "other program that is not Python.",
)
@options.db_file
@click.argument(
    "program", nargs=-1, required=True, metavar="-- COMMAND...", shell_complete=completion.files
)
def command(through_proxy: bool, db: str | None, program: tuple[str, ...]) -> None:
    """Run a command with metering on, and sum up its calls.

    The sum goes to stderr. Signals and the exit code are passed on.
    """
    found, launch_id = options.load_settings(db), os.urandom(8).hex()
    store = found.store
    price_file.given(found)  # fail on a bad price file now, not after the command has run
    settings = {"ENABLED": "1", "DB": str(store or "none"), "LAUNCH_ID": launch_id}
    environment = os.environ | {f"OTEL_USAGE_{k}": v for k, v in settings.items()}
    warnings: list[str] = []
    if through_proxy:
        from otel_usage.cli import proxy

        found = dataclasses.replace(found, launch_id=launch_id)
        with _log_held_back(), proxy.in_front_of(program, environment, found, db) as launch:
            _warn(warnings := launch.warnings)
            code = _run(launch.command, launch.environment)
    else:
        code = _run(program, environment)
    if store is not None:
        with contextlib.suppress(OSError, KeyboardInterrupt):  # the exit code matters more
            _summarize(store, launch_id, _NOTHING_PASSED if through_proxy else _TRY_PROXY)
            _warn(warnings)  # again, beside the total that leaves these calls out
    sys.exit(128 - code if code < 0 else code)


@contextlib.contextmanager
def _log_held_back() -> Iterator[None]:
    """On a terminal, the proxy's warnings wait: they would garble a command that draws on it."""
    logger, held = logging.getLogger("otel_usage"), logging.StreamHandler(text := io.StringIO())
    if sys.stderr.isatty():
        logger.addHandler(held)
    try:
        yield
    finally:
        logger.removeHandler(held)
        with contextlib.suppress(OSError):
            click.echo(text.getvalue(), err=True, nl=False)


def _run(program: Sequence[str], environment: dict[str, str]) -> int:
    try:
        return child_process.run(program, environment)
    except OSError as error:
        click.echo(printable(f"Error: {program[0]} cannot be run: {error.strerror}"), err=True)
        sys.exit(127 if isinstance(error, FileNotFoundError) else 126)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        Screen(stderr=True).say(printable(f"otel-usage: {warning}"), "yellow")


def _summarize(store: Path, launch_id: str, advice: str) -> None:
    from otel_usage.rendering import totals

    screen = Screen(stderr=True)
    try:
        with open_source(store, ZoneInfo("UTC"), {"only_launch": launch_id}) as source:
            total = fetch_totals(source)
    except (SettingError, StoreError, QueryError) as error:
        screen.say(f"otel-usage: no summary: {error}", "yellow")
        return
    if total is None:
        screen.say(f"otel-usage: no model calls were seen. {advice}")
        return
    screen.say("otel-usage: this run", "bold")
    screen.facts(totals.full_facts(total))
    screen.explain()
