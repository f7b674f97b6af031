"""An app that names its agent, session and user, and refuses a tool."""

import os

from openai import OpenAI

import otel_usage

client, model = OpenAI(), os.environ.get("MODEL", "gpt-5-mini")


@otel_usage.tool
def find_order(number: int) -> dict[str, str]:
    return {"state": f"order {number} is on its way"}


@otel_usage.run("support", agent_version="2")
def answer(question: str) -> str | None:
    with otel_usage.step("look up"):
        order = find_order(42)
    with otel_usage.tool("refund") as refund:
        refund.block("refunds need a person")
    messages = [{"role": "user", "content": f"{question}\n{order}"}]
    return client.chat.completions.create(model=model, messages=messages).choices[0].message.content


with otel_usage.session("ticket-1", user_id="customer-7"):
    print(answer("Where is my order?"))
