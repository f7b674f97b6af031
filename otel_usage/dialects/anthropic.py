"""Anthropic's Messages API, also on Vertex."""

import re
from collections.abc import Iterator
from typing import Any, Literal

import msgspec

from otel_usage.dialects._json import Shape, count, dig, mapping, mappings, name, total
from otel_usage.dialects.facts import Answer, Usage
from otel_usage.dialects.history import Asked, Result, Turn, newest_first, text_of
from otel_usage.dialects.reader import Endpoint, Reader, Routine
from otel_usage.dialects.request import RequestBody

_TOKEN_FIELDS = (
    "input_tokens",
    "output_tokens",
    "cache_read_input_tokens",
    "cache_creation_input_tokens",
)
_USAGE_FIELDS = (
    *_TOKEN_FIELDS,
    "cache_creation",
    "output_tokens_details",
    "server_tool_use",
    "iterations",
    "service_tier",
    "speed",
    "inference_geo",
)


class _Message(msgspec.Struct):
    id: Any = None
    model: Any = None
    content: Any = None
    stop_reason: Any = None
    usage: Any = None
    error: Any = None


class _Event(msgspec.Struct):
    type: Any = None
    message: _Message | None = None
    index: Any = None
    content_block: Any = None
    delta: Any = None
    usage: Any = None
    error: Any = None


class _Delta(msgspec.Struct, gc=False):
    text: str = ""
    thinking: str = ""
    partial_json: str = ""


class _Routine(msgspec.Struct, gc=False):
    type: Literal["content_block_delta"]
    index: int
    delta: _Delta


_routine = Shape(_Routine)
_message = Shape(_Message)
_event = Shape(_Event)


def turns(body: RequestBody) -> Iterator[Turn]:
    for message in newest_first(body.messages):
        content = message.get("content")
        blocks = mappings(content)
        if message.get("role") == "assistant":
            asked = [
                Asked(name(block.get("id")), name(block.get("name")), block.get("input"))
                for block in blocks
                if block.get("type") == "tool_use"
            ]
            yield Turn(is_answer=True, text=text_of(content), asked=asked)
        elif message.get("role") == "user":
            results = [
                Result(
                    name(block.get("tool_use_id")),
                    None,
                    block.get("content"),
                    block.get("is_error") is True,
                )
                for block in blocks
                if block.get("type") == "tool_result"
            ]
            yield Turn(text=text_of(content), results=results)


class MessagesReader(Reader):
    dialect = "anthropic-messages"
    maker = "anthropic"
    turns = staticmethod(turns)
    routine = Routine.named("content_block_delta")

    def __init__(self, answer: Answer) -> None:
        super().__init__(answer)
        self._usage: dict[str, Any] = {}

    def read_body(self, data: bytes) -> bool:
        message = _message.read(data)
        if message is not None:
            self._read_message(message)
        return message is not None

    def read_event(self, name: str, data: bytes) -> None:
        event = _event.read(data)
        if event is None:
            return
        answer, delta = self.answer, mapping(event.delta)
        kind = event.type or name
        if kind == "content_block_delta":
            answer.add_text(delta.get("text"))
            answer.add_reasoning(delta.get("thinking"))
            answer.add_arguments(count(event.index), delta.get("partial_json"))
        elif kind == "content_block_start":
            block = mapping(event.content_block)
            self._read_block(block | {"input": block.get("input") or None}, count(event.index))
        elif kind == "message_start" and event.message is not None:
            self._read_message(event.message)
        elif kind == "message_delta":
            self._stop(delta.get("stop_reason"))
            self._read_usage(event.usage)
            # Until now the counts were an opening figure, on some servers only an estimate.
            answer.usage_is_final |= dig(event.usage, "output_tokens") is not None
        elif kind == "message_stop":
            answer.ended = True
        elif kind == "error":
            answer.fail(event.error)

    def read_routine(self, lines: bytes) -> bool:
        if (events := _routine.read_lines(lines)) is None:
            return False
        self.answer.add_text("".join([event.delta.text for event in events]))
        self.answer.add_reasoning("".join([event.delta.thinking for event in events]))
        for event in [event for event in events if event.delta.partial_json]:
            self.answer.add_arguments(count(event.index), event.delta.partial_json)
        return True

    def _stop(self, reason: Any) -> None:
        self.answer.finish_reason = name(reason) or self.answer.finish_reason

    def _read_message(self, message: _Message) -> None:
        self.answer.identify(message.id, message.model)
        for block in mappings(message.content):
            self._read_block(block, None)
        self._stop(message.stop_reason)
        self._read_usage(message.usage)
        self.answer.usage_is_final = bool(message.stop_reason)
        if message.error:
            self.answer.fail(message.error)

    def _read_block(self, block: dict[str, Any], slot: int | None) -> None:
        answer, kind = self.answer, str(block.get("type"))
        if kind == "text":
            answer.add_text(block.get("text"))
        elif kind == "thinking":
            answer.add_reasoning(block.get("thinking"))
        elif kind.endswith("tool_use"):
            server = None if kind == "tool_use" else name(block.get("server_name")) or "provider"
            answer.add_tool(
                block.get("id"), block.get("name"), block.get("input"), slot=slot, server=server
            )
        elif kind.endswith("tool_result"):
            tool = next((t for t in answer.tools if t.id == block.get("tool_use_id")), None)
            result = block.get("content")
            failed = block.get("is_error") is True or str(dig(result, "type")).endswith("_error")
            answer.add_result(tool, result, failed)

    def _read_usage(self, reported: Any) -> None:
        """Counts in a stream are cumulative: the last value of each field wins."""
        reported = mapping(reported)
        self._usage |= {
            key: reported[key] for key in _USAGE_FIELDS if reported.get(key) is not None
        }
        if not self._usage:
            return
        answer, usage = self.answer, self._usage
        iterations = mappings(usage.get("iterations"))
        # The top-level counts leave out compaction, which is billed all the same.
        answer.usage = _add_up([usage, *(i for i in iterations if i.get("type") == "compaction")])
        answer.advisors = [
            (name(i.get("model")), _add_up([i]))
            for i in iterations
            if i.get("type") == "advisor_message"
        ]
        answer.service_tier = name(usage.get("service_tier"))
        answer.speed = name(usage.get("speed"))
        answer.inference_geo = name(usage.get("inference_geo"))


def _add_up(parts: list[dict[str, Any]]) -> Usage:
    def optional(*keys: str) -> int | None:
        given = [value for part in parts if (value := dig(part, *keys)) is not None]
        return (total(*given) if given[1:] else count(given[0])) if given else None

    fresh, output, reads, writes = zip(*[map(p.get, _TOKEN_FIELDS) for p in parts], strict=True)
    return Usage(
        input=total(*fresh, *reads, *writes),
        output=total(*output),
        cache_read=optional("cache_read_input_tokens"),
        cache_write=optional("cache_creation_input_tokens"),
        reasoning=optional("output_tokens_details", "thinking_tokens"),
        counts={
            "cache_write_5m_tokens": optional("cache_creation", "ephemeral_5m_input_tokens"),
            "cache_write_1h_tokens": optional("cache_creation", "ephemeral_1h_input_tokens"),
            "web_searches": optional("server_tool_use", "web_search_requests"),
            "web_fetches": optional("server_tool_use", "web_fetch_requests"),
        },
    )


ENDPOINTS = [
    Endpoint(re.compile(r"/messages$"), "chat", MessagesReader, marks=("model", "max_tokens")),
    Endpoint(
        re.compile(
            r"/anthropic/models/(?!count-tokens)(?P<model>[^/]+):(?:raw|(?P<stream>streamRaw))Predict$"
        ),
        "chat",
        MessagesReader,
    ),
]
