"""A hand-written agent loop on the LiteLLM SDK, streamed."""

import asyncio
import json

import litellm
import mcp
import trip

OWN_TOOLS = {tool.__name__: tool for tool in (trip.get_time, trip.book_seat)}
CITY = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}
TOOLS = [
    {"type": "function", "function": {"name": name, "parameters": CITY}}
    for name in (*OWN_TOOLS, "get_forecast")
]


async def use_tool(server: mcp.Client, name: str, arguments: dict[str, str]) -> str:
    if name not in OWN_TOOLS:
        return (await server.call_tool(name, arguments)).content[0].text
    try:
        return OWN_TOOLS[name](**arguments)
    except trip.SoldOutError as error:
        return json.dumps({"error": str(error)})


async def answer(
    server: mcp.Client, history: list[object], question: str, **options: object
) -> str:
    history.append({"role": "user", "content": question})
    while True:
        stream = await litellm.acompletion(
            f"openai/{trip.MODEL}", history, tools=TOOLS, stream=True, **options
        )
        message = litellm.stream_chunk_builder([chunk async for chunk in stream]).choices[0].message
        history.append(message.model_dump())
        if not message.tool_calls:
            return message.content
        for call in message.tool_calls:
            result = await use_tool(server, call.function.name, json.loads(call.function.arguments))
            history.append({"role": "tool", "tool_call_id": call.id, "content": result})


async def main() -> None:
    litellm.suppress_debug_info = True
    async with mcp.Client(mcp.StdioServerParameters(**trip.SERVER)) as server:
        history = []
        for question in trip.QUESTIONS:
            print(await answer(server, history, question))
        plan = await answer(server, history, trip.LAST_QUESTION, response_format=trip.Plan)
        print(trip.Plan.model_validate_json(plan))
        try:
            print(await answer(server, [], trip.OTHER_USERS_QUESTION))
        except litellm.InternalServerError:
            print("The provider is down.")


asyncio.run(main())
