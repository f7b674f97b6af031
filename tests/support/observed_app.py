"""An app under one family of other instrumentations: first alone, and then beside our meter."""

import contextlib
import importlib
import os
import sys
import time

import anthropic
import openai
from langchain.agents import create_agent
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

import otel_usage

family, plain, receiver = sys.argv[1:]
provider = TracerProvider(resource=Resource({"service.name": "shop"}))
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(receiver)))
trace.set_tracer_provider(provider)
for library in ("openai", "anthropic", "langchain"):
    module = vars(importlib.import_module(f"{family}.{library}"))
    [name] = [name for name in module if name.lower() == f"{library}instrumentor"]
    module[name]().instrument(tracer_provider=provider)


def get_time(city: str) -> str:
    """The time in a city."""
    return "hunter2"


def get_forecast(city: str) -> str:
    """The weather in a city."""
    return "Rain"


def work():
    ask = {"model": "gpt-4.1-mini", "messages": [{"role": "user", "content": "hunter2"}]}
    client = openai.OpenAI(base_url=f"{plain}/v1")
    client.chat.completions.create(**ask)
    list(client.chat.completions.create(**ask, stream=True))
    ask |= {"model": "claude-haiku-4-5", "max_tokens": 5}
    claude = anthropic.Anthropic(base_url=plain, api_key=os.environ["OPENAI_API_KEY"])
    claude.messages.create(**ask)
    list(claude.messages.create(**ask, stream=True))
    agent = create_agent("openai:gpt-4.1-mini", [get_time, get_forecast], name="trips")
    for city in ("Oslo", "Lima"):
        with contextlib.suppress(openai.InternalServerError):
            agent.invoke({"messages": [("user", city)]}, {"configurable": {"thread_id": "t1"}})
    provider.force_flush()


work()
print(time.time())
otel_usage.instrument(db="none", otlp_endpoint=receiver)
work()
assert otel_usage.flush()
