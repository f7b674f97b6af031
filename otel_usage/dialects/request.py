"""Reads the fields of a request body that all dialects share."""

from typing import Any

import msgspec

from otel_usage.dialects._json import Shape

_ABSENT = msgspec.Raw()


class RequestBody(msgspec.Struct):
    """A `Raw` field is only located, not decoded, and is empty when the body lacks it."""

    model: Any = None
    stream: Any = None
    stream_options: Any = msgspec.UNSET
    max_tokens: Any = None
    previous_response_id: Any = None
    input: msgspec.Raw = _ABSENT
    prompt: msgspec.Raw = _ABSENT
    chat_history: msgspec.Raw = _ABSENT
    preamble: msgspec.Raw = _ABSENT
    documents: msgspec.Raw = _ABSENT


read_request = Shape(RequestBody).read
