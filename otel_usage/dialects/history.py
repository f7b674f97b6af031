"""The conversation that a request carries, decoded from its end and only as far as needed."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from otel_usage.dialects._json import Shape, as_text, mappings

_FARTHEST = 400
"""How many turns back we look."""

_items = Shape(list[msgspec.Raw])
_value: Shape[Any] = Shape(object)


class Asked(NamedTuple):
    id: str | None
    name: str | None
    arguments: Any


class Result(NamedTuple):
    id: str | None
    name: str | None
    content: Any
    failed: bool | None = None
    """None where the dialect has no flag."""

    @property
    def text(self) -> str:
        """The text, or the JSON of a result that has more than text."""
        parts = mappings(self.content)
        is_text = parts and all(type(part.get("text")) is str for part in parts)
        return text_of(parts) if is_text else as_text(self.content)


class Turn(NamedTuple):
    is_answer: bool = False
    text: str = ""
    asked: Sequence[Asked] = ()
    results: Sequence[Result] = ()

    @property
    def is_question(self) -> bool:
        return not self.is_answer and not self.results


def text_of(content: Any) -> str:
    if type(content) is str:
        return content
    texts = (part.get("text") or part.get("refusal") for part in mappings(content))
    return "".join(text for text in texts if type(text) is str)


def newest_first(raw: msgspec.Raw) -> Iterator[dict[str, Any]]:
    """The messages of a list. A lone one counts as a list, and a bare string as the user's."""
    items = (_items.read(raw) or []) if bytes(memoryview(raw)[:1]) == b"[" else [raw] * bool(raw)
    for item in reversed(items):
        message = _value.read(item)
        if type(message) is str:
            yield {"role": "user", "content": message}
        elif type(message) is dict:
            yield message


def _joined(turns: Iterator[Turn]) -> Iterator[Turn]:
    """One answer may be sent back as several items."""
    for is_answer, group in itertools.groupby(turns, lambda turn: turn.is_answer):
        if is_answer:
            parts = list(group)[::-1]
            asked = [each for part in parts for each in part.asked]
            yield Turn(True, "".join(part.text for part in parts), asked)
        else:
            yield from group


class History:
    """Turns are numbered from the newest."""

    def __init__(self, turns: Iterator[Turn]) -> None:
        self._unread = _joined(itertools.islice(turns, _FARTHEST))
        self._read: list[Turn] = []
        tail = [turn for _, turn in itertools.takewhile(lambda t: not t[1].is_answer, self.turns())]
        self.results = [result for turn in reversed(tail) for result in turn.results]
        """The tool results since the last answer, in order."""
        self.new_text = next((turn.text for turn in tail if turn.text), None)
        """What the user has said since the last answer."""
        self.last_answer = self._read[len(tail)] if len(self._read) > len(tail) else None
        self.last_answer_at = len(tail)

    def turns(self, start: int = 0) -> Iterator[tuple[int, Turn]]:
        for index in itertools.count(start):
            while index >= len(self._read):
                if (turn := next(self._unread, None)) is None:
                    return
                self._read.append(turn)
            yield index, self._read[index]

    def question(self, start: int = 0) -> tuple[int, Turn] | None:
        """The nearest thing that the user said, from turn `start` back."""
        return next(((index, turn) for index, turn in self.turns(start) if turn.is_question), None)

    def plain_answer(self, start: int = 0) -> Turn | None:
        """The nearest answer that asked for no tool, from turn `start` back."""
        return next((t for _, t in self.turns(start) if t.is_answer and not t.asked), None)
