"""What every dialect provides: a reader, and the endpoints that it serves."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

from otel_usage.dialects.facts import Answer
from otel_usage.dialects.history import Turn
from otel_usage.dialects.request import RequestBody


class Routine(NamedTuple):
    """The events that make up most of a stream. They can wait, and be read many at once."""

    opening: bytes
    """Of such an event, up to its JSON."""
    marks: tuple[bytes, ...]
    """An event with any of these in it is neither the answer's end nor its usage alone."""

    @classmethod
    def named(cls, event: str) -> "Routine":
        opening = b"event: %b\ndata:" % event.encode()
        return cls(opening, (opening,))


class Reader:
    """Turns one response into facts. Readers do no I/O and never see a partial event."""

    dialect: ClassVar[str]
    maker: ClassVar[str]
    """The provider to assume on a host that we do not know."""
    streams_json_lines: ClassVar[bool] = False
    routine: ClassVar[Routine | None] = None

    def __init__(self, answer: Answer) -> None:
        self.answer = answer

    @staticmethod
    def turns(body: RequestBody) -> Iterator[Turn]:
        """The conversation in a request, newest turn first, without system prompts."""
        return iter(())

    def read_body(self, data: bytes) -> bool:
        """Read a whole JSON response. False if it is not one."""
        raise NotImplementedError

    def read_event(self, name: str, data: bytes) -> None:
        """Read one event of a stream."""
        self.read_body(data)

    def read_routine(self, lines: bytes) -> bool:
        """Read routine events' JSON, one on each line. False, and none read, if one is not."""
        raise NotImplementedError

    def read_headers(self, headers: Mapping[str, str]) -> None:
        """Read the response's headers, after its body."""


@dataclasses.dataclass(frozen=True)
class Endpoint:
    path: re.Pattern[str]
    """Searched for in the path. May have the groups `model` and `stream`."""
    operation: str
    reader: type[Reader]
    marks: tuple[str, ...] = ()
    """For a path that other APIs use too: request fields, one of which shows a model call."""
    generates: bool = True
    """Whether complete counts include output tokens."""
    streams_by_default: bool = False
    takes_include_usage: bool = False

    @property
    def is_chat(self) -> bool:
        return self.operation in ("chat", "generate_content")
