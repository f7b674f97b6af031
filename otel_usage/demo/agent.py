"""A help desk of three agents, which is run as a script.

It declares its runs, users and tools, as an agent framework would. It has three costly faults for
the overview to find: `fetch_page` returns whole pages, `billing` has the time in its system prompt,
and `billing` asks for one refund's status again and again.
"""

import json
import sys
import time
from datetime import UTC, datetime
from typing import Any, NamedTuple

import httpx

from otel_usage.api.runs import run, session
from otel_usage.api.tools import tool


class _Agent(NamedTuple):
    model: str
    prompt_size: int
    tools: tuple[str, ...]


_AGENTS = {
    "support": _Agent("gpt-4.1-mini", 5_000, ("find_order", "ask_researcher", "ask_billing")),
    "researcher": _Agent("gpt-4.1", 2_000, ("search_docs", "fetch_page")),
    "billing": _Agent("gpt-5", 28_000, ("find_order", "refund_status")),
}
# For each tool that is no agent: how many seconds it takes, and the size of its result.
_TOOLS = {
    "find_order": (0.01, 400),
    "refund_status": (0.02, 120),
    "search_docs": (0.03, 1_500),
    "fetch_page": (0.08, 60_000),
}
# Each ticket's user, their tenant, and what they ask.
_TICKETS = [
    ("ana", "acme", ["Where is my order?", "Can I return it from abroad?"]),
    ("ben", "acme", ["Where is my refund?"]),
    ("chloe", "globex", ["How do I set up single sign-on?", "Thanks!"]),
    ("ana", "acme", ["Why was I charged twice?"]),
]


def _filler(size: int) -> str:
    return ("lorem ipsum " * size)[:size]


def _system_prompt(agent: str) -> dict[str, Any]:
    clock = f"It is {datetime.now(UTC):%H:%M:%S.%f}. " if agent == "billing" else ""
    text = f"{clock}You are {agent}. {_filler(_AGENTS[agent].prompt_size)}"
    return {"role": "system", "content": text}


def _ask_model(client: httpx.Client, agent: str, history: list[dict[str, Any]]) -> dict[str, Any]:
    model, _, tools = _AGENTS[agent]
    request = {
        "model": model,
        "stream": agent == "support",
        "tools": [{"type": "function", "function": {"name": name}} for name in tools],
        "messages": [_system_prompt(agent), *history],
    }
    response = client.post("/chat/completions", json=request).raise_for_status()
    [choice] = json.loads(response.text.partition("\n")[0].removeprefix("data:"))["choices"]
    return dict(choice.get("message") or choice["delta"])


def _use_tool(client: httpx.Client, call: dict[str, Any]) -> str:
    name, arguments = call["function"]["name"], json.loads(call["function"]["arguments"])
    with tool(name, call_id=call["id"], arguments=arguments) as execution:
        if name in _TOOLS:
            seconds, size = _TOOLS[name]
            time.sleep(seconds)
            result = _filler(size)
        else:
            try:
                result = _answer(client, name.removeprefix("ask_"), arguments["query"], [])
            except httpx.HTTPStatusError:
                execution.fail("sub_agent_failed")
                result = "That did not work."
        execution.set_result(result)
    return result


def _answer(client: httpx.Client, agent: str, question: str, history: list[dict[str, Any]]) -> str:
    with run(agent):
        history.append({"role": "user", "content": question})
        while history[-1]["role"] != "assistant":
            history.append(_ask_model(client, agent, history))
            for call in history[-1].get("tool_calls", []):
                result = _use_tool(client, call)
                history.append({"role": "tool", "tool_call_id": call["id"], "content": result})
        return str(history[-1]["content"])


def main(url: str) -> None:
    with httpx.Client(base_url=url, trust_env=False) as client:
        for number, (user, tenant, questions) in enumerate(_TICKETS, 101):
            with session(
                f"ticket-{number}", user_id=user, title=questions[0], tags={"tenant": tenant}
            ):
                history: list[dict[str, Any]] = []
                for question in questions:
                    _answer(client, "support", question, history)


if __name__ == "__main__":
    main(*sys.argv[1:])
