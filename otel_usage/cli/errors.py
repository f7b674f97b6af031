"""Turns the exceptions of the parts below into click's, which print and set the exit code."""

import contextlib
from collections.abc import Iterator
from typing import Any

import click

from otel_usage.cli import help_pages
from otel_usage.query.errors import ArgumentError, QueryError
from otel_usage.query.messages import printable
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.settings import SettingError


@contextlib.contextmanager
def as_click_errors(context: click.Context | None = None) -> Iterator[None]:
    """A bad argument exits with 2, after the usage line of `context`. Other errors exit with 1."""
    try:
        yield
    except ArgumentError as error:
        if error.option is None:
            raise click.UsageError(str(error), context) from None
        raise click.BadParameter(str(error), context, param_hint=error.option) from None
    except QueryError as error:
        raise click.ClickException(str(error)) from None
    except (SettingError, StoreError) as error:
        raise click.ClickException(printable(str(error), keep="\n")) from None


@contextlib.contextmanager
def exit_on(*kinds: type[Exception]) -> Iterator[None]:
    """For the errors of one command's own service: print the message, and exit with 1."""
    try:
        yield
    except kinds as error:
        raise click.ClickException(str(error)) from None


class Command(help_pages.Command):
    """The class of every command, so that errors of queries, settings and stores are handled."""

    def invoke(self, ctx: click.Context) -> Any:
        with as_click_errors(ctx):
            return super().invoke(ctx)
