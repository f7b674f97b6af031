"""An agent on LangGraph."""

import asyncio

import openai
import trip
from langchain.agents import create_agent
from langchain.agents.middleware import ToolErrorMiddleware
from langchain.agents.structured_output import ToolStrategy
from langchain.mcp import MCPAdapter


async def main() -> None:
    async with MCPAdapter({"mcpServers": {"weather": trip.SERVER}}) as server:
        tools = [trip.get_time, trip.book_seat, *await server.list_tools()]
        tell_the_model = ToolErrorMiddleware(
            lambda error, _: f"Error: {error}\n Please fix your mistakes."
        )
        agent = create_agent(f"openai:{trip.MODEL}", tools, middleware=[tell_the_model])
        history = []
        for question in trip.QUESTIONS:
            history = (await agent.ainvoke({"messages": [*history, ("user", question)]}))[
                "messages"
            ]
            print(history[-1].text)
        planner = create_agent(
            f"openai:{trip.MODEL}", tools, response_format=ToolStrategy(trip.Plan)
        )
        result = await planner.ainvoke({"messages": [*history, ("user", trip.LAST_QUESTION)]})
        print(result["structured_response"])
        try:
            result = await agent.ainvoke({"messages": [("user", trip.OTHER_USERS_QUESTION)]})
            print(result["messages"][-1].text)
        except openai.InternalServerError:
            print("The provider is down.")


asyncio.run(main())
