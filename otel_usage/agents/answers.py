"""The latest answers, as ids and digests, so that a later request can be traced to one."""

import contextlib
import dataclasses
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING

from opentelemetry.trace import SpanContext

from otel_usage.agents.context_weight import Carried
from otel_usage.agents.runs import Run
from otel_usage.dialects.facts import Text

if TYPE_CHECKING:
    from otel_usage.agents.executions import Execution

MOST_ANSWERS = 10_000
_MOST_ALIKE = 512


@dataclasses.dataclass(slots=True, eq=False)
class Request:
    """A tool that an answer asked for."""

    id: str | None
    name: str | None
    size: int
    digest: bytes | None
    answer: "Given"
    arguments: Text | None
    """Only while content is captured, and only until the result has come."""
    execution: "Execution | None" = None
    """The exact record of it, once there is one."""
    is_settled: bool = False
    activity_id: str | None = None
    """Under which listeners were told of it, until an execution takes that."""


@dataclasses.dataclass(slots=True, eq=False)
class Given:
    """An answer that this process saw."""

    run: Run
    question: bytes | None
    """A digest of what the user had last said..."""
    previous: bytes | None
    """...and of the answer before that."""
    actor: int
    request_id: str
    span: SpanContext
    at_ns: int
    ends_run: bool
    carried: Carried
    marks: Sequence[Hashable] = ()
    requests: Sequence[Request] = ()
    is_continued: bool = False


class _Alike(list[Given]):
    """The answers with one mark. Once one is forgotten, those left cannot pass for the only one."""

    __slots__ = ("lost_any", "lost_open")

    def __init__(self) -> None:
        self.lost_any = self.lost_open = False


class Answers:
    """It takes no lock, since a finalizer may add to it. Each step is one atomic operation."""

    def __init__(self, size: int = MOST_ANSWERS) -> None:
        self._size = size
        self._in_order: deque[Given] = deque()
        self._by_mark: dict[Hashable, _Alike] = {}

    def add(self, given: Given) -> None:
        for mark in given.marks:
            self._by_mark.setdefault(mark, _Alike()).append(given)
        self._in_order.append(given)
        if len(self._in_order) > self._size:
            oldest = self._in_order.popleft()
            for mark in oldest.marks:
                self._forget(mark, oldest)
            oldest.requests = ()  # they refer back to it

    def note_continued(self, given: Given) -> None:
        given.is_continued = True
        for mark in given.marks:
            if len(self._by_mark.get(mark, ())) > _MOST_ALIKE // 2:
                self._forget(mark, given)

    def _forget(self, mark: Hashable, given: Given) -> None:
        with contextlib.suppress(KeyError, ValueError):
            alike = self._by_mark[mark]
            alike.remove(given)
            alike.lost_any = True
            alike.lost_open |= not given.is_continued
            if not alike:
                del self._by_mark[mark]

    def has(self, mark: Hashable) -> bool:
        return mark in self._by_mark

    def find(
        self, mark: Hashable, fits: Callable[[Given], bool], *, newest: bool
    ) -> tuple[list[Given], bool]:
        """The answers that fit, and whether no other could. The newest in a history is one that
        nobody has continued yet, if there are such."""
        alike = self._by_mark.get(mark)
        if alike is None or len(alike) > _MOST_ALIKE:
            return [], alike is None
        fitting = [given for given in tuple(alike) if fits(given)]
        if newest and (waiting := [given for given in fitting if not given.is_continued]):
            return waiting, not alike.lost_open
        return fitting, not alike.lost_any
