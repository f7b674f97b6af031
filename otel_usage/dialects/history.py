"""The conversation that a request carries, decoded from its end and only as far as needed."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from otel_usage.dialects._json import Shape, as_text, mappings
from otel_usage.dialects.request import Listed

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


def newest_first(given: msgspec.Raw | Listed) -> Iterator[dict[str, Any]]:
    """The messages of a list. A lone one counts as a list, and a bare string as the user's."""
    if type(given) is msgspec.Raw and bytes(memoryview(given)[:1]) == b"[":
        given = _items.read(given)
    for item in reversed(given) if type(given) is list else (given,) * bool(given):
        message = _value.read(item) if type(item) is msgspec.Raw else item
        if type(message) is str:
            yield {"role": "user", "content": message}
        elif type(message) is dict:
            yield message


def _joined(turns: Iterator[Turn]) -> Iterator[Turn]:
    """One answer may be sent back as several items."""
    answer = None
    for turn in turns:
        if not turn.is_answer:
            if answer is not None:
                yield answer
                answer = None
            yield turn
        elif answer is None:
            answer = turn
        else:
            answer = Turn(True, turn.text + answer.text, [*turn.asked, *answer.asked])
    if answer is not None:
        yield answer


class History:
    """Turns are numbered from the newest."""

    def __init__(self, turns: Iterator[Turn]) -> None:
        self._unread = _joined(itertools.islice(turns, _FARTHEST))
        self._read: list[Turn] = []
        self.results: list[Result] = []
        """The tool results since the last answer, in order."""
        self.new_text: str | None = None
        """What the user has said since the last answer."""
        self.last_answer: Turn | None = None
        self.last_answer_at = 0
        for turn in self._unread:
            self._read.append(turn)
            if turn.is_answer:
                self.last_answer = turn
                break
            self.results[:0] = turn.results
            self.new_text = self.new_text or turn.text or None
            self.last_answer_at += 1

    def turns(self, start: int = 0) -> Iterator[tuple[int, Turn]]:
        for index in itertools.count(start):
            while index >= len(self._read):
                if (turn := next(self._unread, None)) is None:
                    return
                self._read.append(turn)
            yield index, self._read[index]

    def question(self, start: int = 0) -> tuple[int, Turn] | None:
        """The nearest thing that the user said, from turn `start` back."""
        if start < len(self._read) and self._read[start].is_question:
            return start, self._read[start]
        return next(((index, turn) for index, turn in self.turns(start) if turn.is_question), None)

    def plain_answer(self, start: int = 0) -> Turn | None:
        """The nearest answer that asked for no tool, from turn `start` back."""
        if self.last_answer is None:
            return None
        return next((t for _, t in self.turns(start) if t.is_answer and not t.asked), None)
