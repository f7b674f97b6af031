"""Calls through a real httpx client whose transport answers at once."""

import itertools
import json

import httpx

_numbers = itertools.count()
_USAGE = {"prompt_tokens": 20, "completion_tokens": 5}
_client = httpx.Client(transport=httpx.MockTransport(lambda request: request.extensions["answer"]))


def _post(body: dict[str, object], chunks: list[bytes]) -> None:
    _client.post(
        "http://models.test/v1/chat/completions",
        json={"model": "m", **body},
        headers={"authorization": "Bearer key"},
        extensions={"answer": httpx.Response(200, content=iter(chunks))},
    )


def _ask(messages: list[object], message: dict[str, object]) -> list[object]:
    answer = {"choices": [{"message": message, "finish_reason": "stop"}], "usage": _USAGE}
    _post({"messages": messages}, [json.dumps(answer).encode()])
    return [*messages, {"role": "assistant", **message}]


def _question() -> dict[str, str]:
    return {"role": "user", "content": f"Question {next(_numbers)}"}


def small_call() -> None:
    _ask([_question()], {"content": f"Answer {next(_numbers)}"})


def run_with_a_tool(history: list[object] | None = None) -> None:
    """Two calls."""
    call_id = f"call_{next(_numbers):020}"
    call = {"id": call_id, "function": {"name": "look", "arguments": "{}"}}
    messages = _ask([*(history or []), _question()], {"tool_calls": [call]})
    messages.append({"role": "tool", "tool_call_id": call_id, "content": "found"})
    _ask(messages, {"content": f"Answer {next(_numbers)}"})


_HISTORY: list[object] = [
    {"role": role, "content": f"{turn} " + "word " * 400}
    for turn in range(50)
    for role in ("user", "assistant")
]
_EVENTS = [
    b"data: %b\n\n" % json.dumps(event).encode()
    for event in [
        *[{"id": "c", "model": "m", "choices": [{"delta": {"content": "word "}}]}] * 199,
        {"choices": [{"delta": {}, "finish_reason": "stop"}]},
        {"choices": [], "usage": _USAGE},
    ]
]


def run_after_a_long_history() -> None:
    run_with_a_tool(_HISTORY)


def stream() -> None:
    _post({"messages": [_question()], "stream": True}, [*_EVENTS, b"data: [DONE]\n\n"])
