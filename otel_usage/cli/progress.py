"""A bar on standard error, for a command that must first bring a large store up to date."""

import sys

import click

_FEWEST_SPANS = 200_000
"""Fewer take a second or two, and need no explanation."""
_WIDTH = 16


def draw(done: int, total: int) -> None:
    """A line that is rewritten on a terminal. Elsewhere it is said once."""
    if total < _FEWEST_SPANS:
        return
    label = f"Summing {total:,} spans once, so that reports are fast"
    if not sys.stderr.isatty():
        if not done:
            click.echo(f"{label}.", err=True)
    elif done < total:
        bar = ("#" * (_WIDTH * done // total)).ljust(_WIDTH, "-")
        click.echo(f"\r{label} [{bar}] {done / total:4.0%}", err=True, nl=False)
    else:
        click.echo("\r\x1b[K", err=True, nl=False)
