"""Reads a response body of any framing: decoded bytes in, an `Answer` out."""

import codecs
from typing import Any

import msgspec

from otel_usage.dialects import _json, framing
from otel_usage.dialects.facts import Answer
from otel_usage.dialects.reader import Reader, Routine

BODY_LIMIT = 512 << 20
"""A larger request or response is counted, but not parsed."""
_ERROR_BODY_LIMIT = 1 << 20
_SSE_OPENINGS = (b"data:", b"event:", b"id:", b"retry:", b":")


class _Failure(msgspec.Struct):
    error: Any = None
    code: Any = None
    type: Any = None


_failure = _json.Shape(_Failure)


class BodyReader:
    """Tells the framing from the first bytes, since content types cannot be trusted."""

    def __init__(self, reader: Reader, *, expect_stream: bool, content_type: str = "") -> None:
        self._reader = reader
        # Elsewhere an object is one plain document, even in answer to a request for a stream.
        self._expect_lines = reader.streams_json_lines and (
            expect_stream or "ndjson" in content_type
        )
        self._expect_binary = expect_stream or "amazon.eventstream" in content_type
        self._opening: bytes | None = b""
        self._splitter: framing.Splitter | None = None
        self._document: list[bytes] | None = None
        self._size = 0
        self.is_json = False
        """It was meant to be one JSON document."""

    @property
    def is_stream(self) -> bool:
        return self._splitter is not None

    def feed(self, data: bytes) -> None:
        if self._opening is not None:
            data = self._choose_framing(self._opening + data)
        if self._splitter is not None:
            self._read(self._splitter.feed(data))
        elif self._document is not None:
            self._size += len(data)
            self._document.append(data)
            if self._size > BODY_LIMIT:
                self._document, self.is_json = None, False

    @property
    def routine(self) -> Routine | None:
        return self._reader.routine if type(self._splitter) is framing.ServerSentEvents else None

    def read_routine(self, events: list[bytes]) -> bool:
        """Whole events that look routine. False, and none read, if one is not."""
        assert self._reader.routine is not None
        at = len(self._reader.routine.opening)
        return self._reader.read_routine(b"".join([event[at:] for event in events]))

    def finish(self) -> None:
        answer = self._reader.answer
        if self._splitter is not None:
            self._read(self._splitter.finish())
        elif self._document is not None:
            document, self._document = b"".join(self._document), None
            if self._reader.read_body(document):
                answer.ended = answer.usage_is_final = True

    def _read(self, events: list[framing.Event]) -> None:
        for name, data in events:
            if name.startswith("error:"):
                self._reader.answer.fail({"code": name.removeprefix("error:")})
            else:
                self._reader.read_event(name, data)

    def _choose_framing(self, data: bytes) -> bytes:
        """Returns the bytes to go on with, which are none while it is too early to tell."""
        opening = data.removeprefix(codecs.BOM_UTF8).lstrip()
        self._opening = None
        if self._expect_binary and data.startswith(b"\0"):
            self._splitter = framing.AwsEvents()
        elif opening.startswith(_SSE_OPENINGS):
            self._splitter = framing.ServerSentEvents()
        elif opening.startswith(b"[") or (opening.startswith(b"{") and self._expect_lines):
            self._splitter = framing.JsonObjects()
        elif opening.startswith(b"{"):
            self._document, self.is_json = [], True
        elif any(known.startswith(opening) for known in (*_SSE_OPENINGS, codecs.BOM_UTF8)):
            self._opening = opening
        return opening


class ErrorReader:
    """Finds the provider's error code in the body of a 4xx or 5xx answer."""

    is_stream = False
    is_json = False

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._body = bytearray()

    def feed(self, data: bytes) -> None:
        self._body += data[: _ERROR_BODY_LIMIT - len(self._body)]

    def finish(self) -> None:
        # The object may come inside an array, or as an event.
        body = self._body[max(0, self._body.find(b"{")) : self._body.rfind(b"}") + 1]
        if found := _failure.read(bytes(body)):
            self._answer.fail(found.error or {"code": found.code, "type": found.type})
