"""What fills a request: its system prompt and tool definitions, and the tool results it carries."""

import re
import zlib
from typing import Any, NamedTuple

import msgspec

from otel_usage.dialects._json import Shape
from otel_usage.dialects.history import History, Result
from otel_usage.dialects.request import RequestBody

_MOST_TOOLS = 32
_NO_RESULT = re.compile(rb'\{"role": ?"(?:assistant"|system"|developer"|user", ?"content": ?")')


class _Opening(msgspec.Struct, array_like=True):
    first: msgspec.Raw = msgspec.Raw()


class _Message(msgspec.Struct):
    role: Any = None


class _Listed(msgspec.Struct):
    tool: str
    results: int
    bytes: int
    new_results: int
    new_bytes: int


_opening = Shape(_Opening)
_message = Shape(_Message)


def definition_bytes(body: RequestBody) -> int | None:
    size = len(body.tools or body.tool_config)
    return size if size > len("null") else None


def prefix_id(body: RequestBody) -> int:
    """A checksum of what comes before the conversation, which a prompt cache needs unchanged."""
    parts = [
        body.tools or body.tool_config,
        body.system,
        body.instructions,
        body.system_instruction,
        body.preamble,
    ]
    first = None
    if type(body.messages) is list:
        first = body.messages[0] if body.messages else None
    elif body.input and (opening := _opening.read(body.input)):
        first = opening.first
    if first and (message := _message.read(first)) and message.role in ("system", "developer"):
        parts.append(first)
    checksum = 0
    for part in filter(None, parts):
        checksum = zlib.crc32(part, checksum)
    return checksum


class Carried(NamedTuple):
    request_size: int = 0
    totals: tuple[tuple[str, int, int], ...] = ()
    """Each tool, how many of its results there are, and their bytes."""


def _size(text: str | None) -> int:
    return len(text.encode(errors="replace")) if text else 0


def _tally(
    results: list[tuple[str | None, Result]], start: Carried | None = None
) -> dict[str, tuple[int, int]]:
    tally = {name: (count, size) for name, count, size in (start.totals if start else ())}
    for given, result in results:
        name = given or "unknown"
        name = name if name in tally or len(tally) < _MOST_TOOLS else "other"
        count, size = tally.get(name, (0, 0))
        tally[name] = count + 1, size + _size(result.text)
    return tally


def _named(
    results: list[Result], asked: list[tuple[str | None, str | None]]
) -> list[tuple[str | None, Result]]:
    by_id = dict(asked)
    in_order = [name for _, name in asked] + [None] * len(results)
    return [
        (r.name or (by_id.get(r.id) if r.id else in_order[i]), r) for i, r in enumerate(results)
    ]


def carries_none(body: RequestBody) -> bool:
    """Whether the starts of its messages show that none is a tool's result."""
    return type(body.messages) is list and all(map(_NO_RESULT.match, body.messages))


def _all_results(history: History) -> list[tuple[str | None, Result]]:
    found: list[tuple[str | None, Result]] = []
    waiting: list[Result] = []
    for _, turn in history.turns():
        waiting[:0] = turn.results
        if turn.is_answer:
            found += _named(waiting, [each[:2] for each in turn.asked])
            waiting = []
    return found + _named(waiting, [])


def weigh(
    history: History,
    size: int,
    before: Carried | None,
    asked: list[tuple[str | None, str | None]],
    *,
    is_chained: bool,
) -> tuple[Carried, str | None]:
    """The results that a request carries, and that as JSON for its span.

    `before` is for the request that it follows. If this one has grown by all that is new, nothing
    was trimmed, and the rest of the history need not be read.
    """
    last = history.last_answer
    fresh = _named(history.results, [each[:2] for each in last.asked] if last else asked)
    new = _tally(fresh)
    added = (
        sum(size for _, size in new.values()) + _size(history.new_text) + _size(last and last.text)
    )
    if before is not None and (is_chained or size >= before.request_size + added):
        tally = _tally(fresh, before)
    else:
        tally = _tally(_all_results(history))
    listed = [_Listed(name, *total, *new.get(name, (0, 0))) for name, total in tally.items()]
    carried = Carried(size, tuple((name, *total) for name, total in tally.items()))
    return carried, msgspec.json.encode(listed).decode() if listed else None
