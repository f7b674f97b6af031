"""`otel-usage proxy`."""

import contextlib
import dataclasses
import importlib.util
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from otel_usage import listening
from otel_usage.calls import run_proxy
from otel_usage.cli import errors, options, server_options
from otel_usage.query.messages import home_as_tilde, printable
from otel_usage.rendering.screen import Screen
from otel_usage_exporter import settings
from otel_usage_exporter.runtime import problems
from otel_usage_exporter.schema import attributes
from otel_usage_exporter.settings.reload import SettingsFile
from otel_usage_exporter.settings.tables import NamedBackend, parse_backends

if TYPE_CHECKING:
    from otel_usage.calls.meter import Meter
    from otel_usage.proxy.base_urls import Launch

MAX_CONNECTIONS = 4000
_TIMEOUT_SECONDS = 600
_reloading = problems.Guard("not_started", "the edited settings could not be applied")


@click.command(
    "proxy",
    cls=errors.Command,
    examples=[
        "otel-usage proxy --upstream openai=https://api.openai.com/v1",
        "OPENAI_BASE_URL=http://127.0.0.1:4319/openai node agent.js",
    ],
)
@click.option(
    "--upstream",
    "upstreams",
    multiple=True,
    metavar="NAME=URL",
    help="Forward /NAME/… to URL. Takes several, and adds to the setting `backends`.",
)
@server_options.address_options(port=4319)
@click.option(
    "--timeout",
    type=click.FloatRange(0, 10**6, min_open=True),
    default=_TIMEOUT_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="How long an upstream may be silent.",
)
@options.db_file
def command(
    upstreams: tuple[str, ...], host: str, port: int, timeout: float, db: str | None
) -> None:
    """Meter a program in any language, by changing its base URL.

    It needs the server extra.
    """
    server_options.require_extra("proxy", also="httpx")
    from otel_usage.proxy.forwarding import Proxy

    try:
        given = parse_backends(list(upstreams))
    except ValueError as error:
        raise click.BadParameter(printable(f"{error}."), param_hint="--upstream") from None
    found = _with_upstreams(options.load_settings(db), given)
    if not found.backends:
        raise click.UsageError("name an upstream: --upstream openai=https://api.openai.com/v1")
    with errors.exit_on(listening.ListenError):
        listener = listening.listen(host, port, found.token)
    app = Proxy(_metering(found, given, db), listener, timeout)
    listening.raise_open_file_limit(2 * MAX_CONNECTIONS)  # a client's socket, and the upstream's
    _print_urls(listener, found)
    listening.run(app, listener, **_server_options())


@contextlib.contextmanager
def in_front_of(
    program: Sequence[str], environment: dict[str, str], found: settings.Settings, db: str | None
) -> Iterator["Launch"]:
    """The proxy of `run --proxy`. Gives the command and the environment that lead to it."""
    server_options.require_extra("run --proxy", also="httpx")
    from otel_usage.proxy.base_urls import Launch
    from otel_usage.proxy.forwarding import Proxy

    token = run_proxy.TOKEN_PREFIX + os.urandom(8).hex()
    with errors.exit_on(listening.ListenError):
        listener = listening.listen("127.0.0.1", 0, token)
    launch = Launch(program, environment, Path.cwd(), f"{listener.url}/~{token}", found.backends)
    meter = _metering(_with_upstreams(found, launch.upstreams), launch.upstreams, db)
    app = Proxy(meter, listener, _TIMEOUT_SECONDS, launch.for_chatgpt)
    # The terminal is the command's. What goes wrong with a call is in its answer and its row.
    with listening.in_background(app, listener, log_level="critical", **_server_options()):
        yield launch


def _server_options() -> dict[str, Any]:
    from otel_usage.proxy.admission import MAX_BODY_BYTES

    return {
        "lifespan": "off",
        "date_header": False,
        "limit_concurrency": MAX_CONNECTIONS,
        "ws": "auto" if importlib.util.find_spec("websockets") else "none",
        "ws_max_size": MAX_BODY_BYTES,
        "ws_ping_interval": None,  # a client that is busy with a tool may not answer
        "ws_per_message_deflate": False,
    }


def _with_upstreams(found: settings.Settings, given: dict[str, NamedBackend]) -> settings.Settings:
    """Add the `--upstream` backends to the settings.

    One that gives a configured name another URL replaces that backend whole, so that its API key
    is not sent to the new URL.
    """
    known = found.backends
    new = {name: b for name, b in given.items() if name not in known or known[name].url != b.url}
    return dataclasses.replace(found, backends={**known, **new})


def _metering(
    found: settings.Settings, given: dict[str, NamedBackend], db: str | None
) -> Callable[[], "Meter"]:
    """Gives the meter, which is made anew after an edit of the settings."""
    from otel_usage.calls.meter import Meter, ProcessState
    from otel_usage.plugins.loading import PluginError

    if "service.name=" not in os.environ.get("OTEL_RESOURCE_ATTRIBUTES", ""):
        os.environ.setdefault("OTEL_SERVICE_NAME", "proxy")
    file = settings.config_file(None)
    watched = file and SettingsFile(file, {"db": db}, None)
    meter = Meter(found, ProcessState(), seen_by=attributes.PROXY)
    meter.prepare()
    try:
        meter.chain.load(strict=True)
    except PluginError as error:
        raise click.ClickException(printable(str(error))) from None

    def current() -> Meter:
        nonlocal meter
        with _reloading:
            if watched and (new := watched.changed()):
                new = dataclasses.replace(new, launch_id=found.launch_id)
                meter = Meter(_with_upstreams(new, given), meter.state, seen_by=attributes.PROXY)
        return meter

    return current


def _print_urls(listener: listening.Listener, found: settings.Settings) -> None:
    screen, base = Screen(), listener.url + "/~$OTEL_USAGE_TOKEN" * bool(listener.token)
    width = max(map(len, found.backends))
    screen.line(("Use these base URLs:", "dim"))
    for name, backend in found.backends.items():
        screen.line(f"  {base}/{name:{width}}", (f"  in place of {backend.url}", "dim"))
    store = found.store
    screen.line(("Store: ", "dim"), printable(home_as_tilde(store)) if store else "none")
