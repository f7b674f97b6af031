"""What fills a request: its system prompt and tool definitions, and the tool results it carries."""

import json
import zlib
from typing import Any, NamedTuple

import msgspec

from otel_usage.dialects._json import Shape
from otel_usage.dialects.history import History, Result
from otel_usage.dialects.request import RequestBody

_MOST_TOOLS = 32


class _Opening(msgspec.Struct, array_like=True):
    first: msgspec.Raw = msgspec.Raw()


class _Message(msgspec.Struct):
    role: Any = None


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
    listed = body.messages or body.input
    opening = _opening.read(listed) if listed else None
    message = _message.read(opening.first) if opening and opening.first else None
    if opening and message and message.role in ("system", "developer"):
        parts.append(opening.first)
    checksum = 0
    for part in parts:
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
    listed = [
        dict(
            zip(
                ("tool", "results", "bytes", "new_results", "new_bytes"),
                (name, *total, *new.get(name, (0, 0))),
                strict=True,
            )
        )
        for name, total in tally.items()
    ]
    carried = Carried(size, tuple((name, *total) for name, total in tally.items()))
    return carried, json.dumps(listed, separators=(",", ":")) if listed else None
