"""What `otel_usage.pth` runs. It loads nothing more until the process imports an HTTP client."""

import os

from otel_usage._imports import when_imported

CLIENT_MODULES = ("httpx", "httpx2")
MCP_MODULES = ("mcp.client.session", "mcp.client.streamable_http")

armed = False
"""The environment may ask for metering, and nothing has switched it on or off yet."""
folder: str | None = None
"""The working directory at start-up, where relative paths in settings begin."""


def working_folder() -> str | None:
    try:
        return os.getcwd()  # noqa: PTH109
    except OSError:  # it was deleted
        return None


def arm() -> None:
    global armed, folder
    if os.environ.get("OTEL_USAGE_ENABLED", "").strip().lower() in ("0", "false", "no", "off"):
        return
    armed = True
    folder = working_folder()
    for name in (*CLIENT_MODULES, *MCP_MODULES):
        when_imported(name, wake)


def wake(_: object = None) -> None:
    if armed:
        from otel_usage._switch import start_if_enabled

        start_if_enabled()
