"""Reads the fields of a request body that all dialects share."""

from typing import Any

import msgspec

from otel_usage.dialects._json import Shape

_ABSENT = msgspec.Raw()
Listed = list[msgspec.Raw] | dict[str, Any] | str | float | bool | None
"""A list whose items are located in the same pass over the body, or what is in its place."""


class RequestBody(msgspec.Struct):
    """A `Raw` field is only located, not decoded, and is empty when the body lacks it."""

    model: Any = None
    stream: Any = None
    stream_options: Any = msgspec.UNSET
    max_tokens: Any = None
    previous_response_id: Any = None
    conversation: Any = None
    conversation_id: Any = None
    anthropic_version: Any = None
    message: Any = None
    tool_results: Any = None
    tool_choice: Any = None
    function_call: Any = None
    tool_config: msgspec.Raw = msgspec.field(default=_ABSENT, name="toolConfig")
    system: msgspec.Raw = _ABSENT
    instructions: msgspec.Raw = _ABSENT
    system_instruction: msgspec.Raw = msgspec.field(default=_ABSENT, name="systemInstruction")
    tools: msgspec.Raw = _ABSENT
    messages: Listed = None
    contents: Listed = None
    input: msgspec.Raw = _ABSENT
    prompt: msgspec.Raw = _ABSENT
    chat_history: msgspec.Raw = _ABSENT
    preamble: msgspec.Raw = _ABSENT
    documents: msgspec.Raw = _ABSENT


read_request = Shape(RequestBody).read
