"""An agent on Pydantic AI."""

import asyncio

import trip
from fastmcp.client.transports import StdioTransport
from pydantic_ai import Agent, ModelHTTPError, ModelRetry
from pydantic_ai.mcp import MCPToolset

server = MCPToolset(StdioTransport(**trip.SERVER, keep_alive=False), init_timeout=60)
agent = Agent(f"openai-chat:{trip.MODEL}", tools=[trip.get_time], toolsets=[server])


@agent.tool_plain
def book_seat(city: str) -> str:
    """Book a seat to a city."""
    try:
        return trip.book_seat(city)
    except trip.SoldOutError as error:
        raise ModelRetry(str(error)) from error


async def main() -> None:
    async with agent:
        history = []
        for question in trip.QUESTIONS:
            result = await agent.run(question, message_history=history)
            history = result.all_messages()
            print(result.output)
        result = await agent.run(trip.LAST_QUESTION, message_history=history, output_type=trip.Plan)
        print(result.output)
        try:
            print((await agent.run(trip.OTHER_USERS_QUESTION)).output)
        except ModelHTTPError:
            print("The provider is down.")


asyncio.run(main())
