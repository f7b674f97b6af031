"""What `serve` and `proxy` share: the socket, who may use it, and the ASGI server."""

import contextlib
import dataclasses
import errno
import functools
import gc
import hmac
import ipaddress
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from otel_usage.query.messages import printable

if TYPE_CHECKING:
    import uvicorn
    from starlette.types import ASGIApp

_BACKLOG = 2048
_SHUTDOWN_SECONDS = 5
_OBJECTS_PER_COLLECTION = 5000
"""Fewer than other commands allow, since a server's garbage can hold whole bodies."""

Headers = dict[bytes, bytes]


class ListenError(Exception):
    """The address cannot be listened on. The message says why, and what to do."""


@dataclasses.dataclass(frozen=True)
class Listener:
    """A bound socket, and the checks on who may use it."""

    socket: socket.socket
    host: str
    """As the user gave it."""
    port: int
    token: str | None = dataclasses.field(repr=False)

    @property
    def url(self) -> str:
        """Where a client on this machine reaches it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    def is_token(self, offered: bytes) -> bool:
        return self.token is not None and hmac.compare_digest(offered, self.token.encode())

    def has_bearer(self, headers: Headers) -> bool:
        scheme, _, offered = headers.get(b"authorization", b"").partition(b" ")
        return scheme.lower() == b"bearer" and self.is_token(offered.strip())

    def foreign_site(self, headers: Headers) -> tuple[str, str] | None:
        """The header at fault and why, if another site's page may have sent the request."""
        host = headers.get(b"host", b"").decode("latin-1").lower()
        # DNS rebinding: a site can point its own host name at loopback. It cannot know the
        # token, so a server that has one accepts any host name.
        if self.token is None and not _is_own_host_name(host, self.host):
            return "Host", "use localhost, or set OTEL_USAGE_TOKEN to serve under another name"
        site = headers.get(b"sec-fetch-site")
        if site == b"same-origin":  # true even behind a reverse proxy that rewrites Host
            return None
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        if origin and origin not in (f"http://{host}", f"https://{host}"):
            return "Origin", "another site's page may not use this server"
        # Images and scripts are fetched without an Origin. Following a link is allowed.
        if site in (b"cross-site", b"same-site") and headers.get(b"sec-fetch-dest") != b"document":
            return "Sec-Fetch-Site", "another site's page may not use this server"
        return None


@functools.lru_cache(maxsize=16)
def _is_own_host_name(host: str, listening_on: str) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    return "@" not in host and (
        name in ("localhost", listening_on.lower())
        or name.endswith(".localhost")
        or _is_loopback(name)
    )


def _is_loopback(address: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(address).is_loopback
    return False


def listen(host: str, port: int, token: str | None) -> Listener:
    """Bind at once, so that a mistake shows before anything else starts."""
    host = host.strip().removeprefix("[").removesuffix("]")
    if token is not None and not (token.isascii() and token.isprintable()):
        raise ListenError("OTEL_USAGE_TOKEN travels in a header: use printable ASCII.")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise ListenError(
            f"--host {printable(host)!r} is not a known name or address. "
            "Give it without a port, as in 127.0.0.1."
        ) from None
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    if token is None and not _is_loopback(str(address[0])):
        raise ListenError(
            f"other machines can reach {printable(host)}, so it needs a token. "
            "Set OTEL_USAGE_TOKEN to a long random text, such as the output of "
            "`openssl rand -hex 24`."
        )
    try:
        bound = socket.create_server(address, family=family, backlog=_BACKLOG)
    except OSError as error:
        why = {
            errno.EADDRINUSE: f"port {port} is taken. Choose another with --port; 0 takes any",
            errno.EADDRNOTAVAIL: "this machine does not have that address",
            errno.EACCES: f"you may not use port {port}. Choose one above 1023 with --port",
        }.get(error.errno or 0, error.strerror)
        raise ListenError(f"cannot listen on {printable(host)}: {why}.") from None
    # Connections inherit TCP_NODELAY. asyncio sets it only on sockets that it made itself.
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Listener(bound, host, bound.getsockname()[1], token)


def raise_open_file_limit(wanted: int) -> None:
    """Raise the process's limit, usually 1,024, as far towards `wanted` as the system allows."""
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            allowed = wanted if hard < 0 else min(hard, wanted)
            if 0 < soft < allowed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def run(
    app: "ASGIApp",
    listener: Listener,
    *,
    on_stop: Callable[[], None] = lambda: None,
    **config: Any,
) -> None:
    """Serve until SIGINT or SIGTERM, and then return, so that exit hooks run.

    `on_stop` is called from the signal handler, to end responses that would never end by
    themselves, such as event streams. `config` goes to uvicorn.
    """
    import uvicorn

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            self.force_exit = self.should_exit
            self.should_exit = True
            on_stop()

    with listener.socket:
        Server(_configured(app, config)).run([listener.socket])


@contextlib.contextmanager
def in_background(app: "ASGIApp", listener: Listener, **config: Any) -> Iterator[None]:
    """Serve from a thread until the block ends. Signals stay with the main thread."""
    import uvicorn

    server = uvicorn.Server(_configured(app, config))
    thread = threading.Thread(target=server.run, args=[[listener.socket]], daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        with contextlib.suppress(KeyboardInterrupt):
            thread.join()
            listener.socket.close()


def _configured(app: "ASGIApp", config: dict[str, Any]) -> "uvicorn.Config":
    import uvicorn

    from otel_usage.listening.http_protocol import LimitedProtocol

    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    defaults: dict[str, Any] = {
        "http": LimitedProtocol,
        "ws": "none",
        "log_level": "warning",
        "access_log": False,
        "server_header": False,
        "proxy_headers": False,
        "timeout_graceful_shutdown": _SHUTDOWN_SECONDS,
    }
    return uvicorn.Config(app, **defaults | config)
