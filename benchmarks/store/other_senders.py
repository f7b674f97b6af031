"""Made-up traces in the forms of other instrumentations, with prompts that must be taken out."""

import itertools
import json
import random
from collections.abc import Iterator
from typing import Any

from benchmarks.store import data
from otel_usage_exporter.schema.entries import VERSION, SpanEntry

Attributes = dict[str, Any]
_MODELS = ("gpt-4o", "gpt-4o-mini", "gpt-4.1")
_TOOLS = ("search_orders", "get_weather", "read_file", "send_email")
_RESOURCE = {"service.name": "shop", "telemetry.sdk.language": "python", "host.name": "web-1"}


def _text(chance: random.Random) -> str:
    return " ".join(f"word{chance.randrange(999)}" for _ in range(chance.randrange(5, 40)))


def _opentelemetry(chance: random.Random, record: str, name: str) -> Attributes:
    if record != "call":
        operation, subject = (
            ("invoke_agent", "agent") if record == "run" else ("execute_tool", "tool")
        )
        return {"gen_ai.operation.name": operation, f"gen_ai.{subject}.name": name}
    return {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.request.model": name,
        "gen_ai.request.temperature": 0.2,
        "gen_ai.response.model": name,
        "gen_ai.response.id": f"chatcmpl-{chance.getrandbits(112):028x}",
        "gen_ai.response.finish_reasons": ["stop"],
        "gen_ai.usage.input_tokens": chance.randrange(100, 9000),
        "gen_ai.usage.output_tokens": chance.randrange(1, 900),
        "server.address": "api.openai.com",
        "server.port": 443,
    }


def _openinference(chance: random.Random, record: str, name: str) -> Attributes:
    kinds = {"run": "AGENT", "tool": "TOOL", "call": "LLM"}
    found: Attributes = {"openinference.span.kind": kinds[record]}
    for side in ("input", "output"):
        found |= {f"{side}.value": _text(chance), f"{side}.mime_type": "application/json"}
    if record != "call":
        return found | ({"tool.name": name} if record == "tool" else {})
    for number in range(chance.randrange(1, 6)):
        message = f"llm.input_messages.{number}.message"
        found |= {f"{message}.role": "user", f"{message}.content": _text(chance)}
    return found | {
        "llm.output_messages.0.message.role": "assistant",
        "llm.output_messages.0.message.content": _text(chance),
        "llm.system": "openai",
        "llm.model_name": name,
        "llm.invocation_parameters": json.dumps({"model": name, "temperature": 0.2}),
        "llm.token_count.prompt": chance.randrange(100, 9000),
        "llm.token_count.completion": chance.randrange(1, 900),
    }


def _http(chance: random.Random) -> Attributes:
    return {
        "http.request.method": "GET",
        "url.full": f"https://shop.example/orders/{chance.randrange(10**6)}?expand=items",
        "http.response.status_code": 200,
    }


def entries(count: int) -> Iterator[SpanEntry]:
    """Runs of three calls and two tool calls, each of which makes an HTTP request."""
    return itertools.islice(_endless(random.Random(0)), count)


def _endless(chance: random.Random) -> Iterator[SpanEntry]:
    second = 10**9
    for start in itertools.count(int(data.LAST_DAY.timestamp()) * second, second):
        form = chance.choice([_opentelemetry, _openinference])
        trace, run = f"{chance.getrandbits(128):032x}", f"{chance.getrandbits(64):016x}"
        model, spans = chance.choice(_MODELS), list[tuple[str, str, str | None, Attributes]]()
        for step in range(5):
            own = f"{chance.getrandbits(64):016x}"
            record, name = ("tool", chance.choice(_TOOLS)) if step % 2 else ("call", model)
            if record == "tool":
                spans.append(("GET", f"{chance.getrandbits(64):016x}", own, _http(chance)))
            spans.append((name, own, run, form(chance, record, name)))
        spans.append(("support", run, None, form(chance, "run", "support")))
        for step, (name, own, parent, attributes) in enumerate(spans):
            began, ended = (start + at * second for at in ((step, step + 1) if parent else (0, 8)))
            entry = SpanEntry(
                VERSION, trace, own, name, "internal", began, ended, attributes, _RESOURCE
            )
            entry.parent_span_id, entry.scope = parent, form.__name__.strip("_")
            yield entry
