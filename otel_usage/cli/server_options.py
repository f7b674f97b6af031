"""What `serve` and `proxy` share: `--host`, `--port`, and the check for the `server` extra."""

import importlib.util
import sys
from collections.abc import Callable

import click

_EXTRA = ("fastapi", "httptools", "uvicorn")


def require_extra(command: str, *, also: str) -> None:
    """Call this before importing anything that comes with the `server` extra."""
    if missing := [name for name in (*_EXTRA, also) if importlib.util.find_spec(name) is None]:
        raise click.ClickException(
            f"`otel-usage {command}` needs the server extra, and {missing[0]} is not installed. "
            f"In your clone of otel-usage, run:\n\n    {sys.executable} -m pip install '.[server]'"
        )


def address_options(port: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """`--host` and `--port`."""
    host_option = click.option(
        "--host",
        metavar="HOST",
        default="127.0.0.1",
        show_default=True,
        help="The address to listen on. Any but loopback needs OTEL_USAGE_TOKEN.",
    )
    port_option = click.option(
        "--port",
        metavar="PORT",
        type=click.IntRange(0, 65_535),
        default=port,
        show_default=True,
        help="0 takes any free port.",
    )
    return lambda command: host_option(port_option(command))
