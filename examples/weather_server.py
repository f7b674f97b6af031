"""The MCP server that the agents use, over stdio."""

from mcp.server.mcpserver import MCPServer

server = MCPServer("weather", log_level="WARNING")


@server.tool()
def get_forecast(city: str) -> str:
    """Tomorrow's weather in a city."""
    return f"Sunny in {city}"


server.run()
