"""A real MCP server: over stdio, or over HTTP on the socket whose descriptor is its argument."""

import os
import sys

from mcp import MCPError
from mcp.server.mcpserver import Context, MCPServer
from mcp.types import InputRequiredResult

server = MCPServer("kit", log_level="CRITICAL")


@server.tool(structured_output=False)
def echo(text: str) -> str:
    return text


@server.tool()
def fail() -> str:
    raise ValueError("no")


@server.tool()
def refuse() -> str:
    raise MCPError(-32602, "no")


@server.tool()
def grow() -> str:
    server.add_tool(lambda: "new", name="new")
    return "grown"


@server.tool()
def twice(ctx: Context) -> str | InputRequiredResult:
    return "done" if ctx.request_state else InputRequiredResult(request_state="again")


@server.tool()
def crash() -> str:
    os._exit(1)


if len(sys.argv) > 1:
    import socket

    import uvicorn

    config = uvicorn.Config(server.streamable_http_app(), log_level="critical")
    uvicorn.Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
else:
    server.run()
