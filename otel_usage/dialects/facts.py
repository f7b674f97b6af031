"""What a reader learns from a response."""

import dataclasses
import hashlib
import re
from collections.abc import Hashable
from typing import Any

from otel_usage.dialects import _json

_PIECES_HELD = 512
_MOST_TOOLS = 1024
# Words or an HTTP status. A key has digits in it, and a message has spaces.
_ERROR_CODE = re.compile(r"[A-Za-z][A-Za-z_.-]{0,47}|[1-5]\d\d")


_BLANKS = b" \t\r\n"
_DIGEST_BYTES = 15
"""With Python's own 33, that fills the allocator's 48."""


def digest(text: str) -> bytes | None:
    """What `Text` gives for the same text."""
    visible = text.encode(errors="replace").translate(None, _BLANKS)
    return hashlib.blake2b(visible, digest_size=_DIGEST_BYTES).digest() if visible else None


class Text:
    """Text that arrives in pieces. Memory is bounded: only its first `keep` bytes are kept."""

    __slots__ = ("_hash", "_head", "_keep", "_pieces", "_size", "_waiting")

    def __init__(self, keep: int = 0, text: str = "") -> None:
        self._keep = keep
        self._pieces = [text] if text else []
        self._waiting = self._size = 0
        self._head = b""
        self._hash: hashlib.blake2b | None = None

    def add(self, piece: str) -> None:
        self._pieces.append(piece)
        self._waiting += len(piece)
        if len(self._pieces) > _PIECES_HELD or self._waiting > 1 << 20:
            self._settle()

    @classmethod
    def of_bytes(cls, keep: int, data: bytes) -> "Text":
        text = cls(keep)
        text._take(data)
        return text

    def extend(self, other: "Text") -> None:
        """Add a piece that has been measured already. The digest then stands for nothing."""
        size = self.size + other.size
        self._take(other._head)
        self._size = size

    def _settle(self) -> None:
        if self._pieces:
            data = "".join(self._pieces).encode(errors="replace")
            self._pieces, self._waiting = [], 0
            self._take(data)

    def _take(self, data: bytes) -> None:
        self._size += len(data)
        self._head += data[: self._keep - len(self._head)]
        # Frameworks trim and re-join the text that they send back.
        if visible := data.translate(None, _BLANKS):
            self._hash = self._hash or hashlib.blake2b(digest_size=_DIGEST_BYTES)
            self._hash.update(visible)

    @property
    def size(self) -> int:
        """The length in UTF-8 bytes."""
        self._settle()
        return self._size

    @property
    def digest(self) -> bytes | None:
        """A digest that ignores white space, or None if there is nothing else."""
        if not self._size:
            return digest("".join(self._pieces))
        self._settle()
        return self._hash.digest() if self._hash else None

    @property
    def head(self) -> str:
        self._settle()
        return self._head.decode(errors="ignore")


@dataclasses.dataclass(slots=True)
class Usage:
    """Token counts. Input includes cache reads and writes, and output includes reasoning."""

    input: int | None = None
    output: int | None = None
    cache_read: int | None = None
    cache_write: int | None = None
    reasoning: int | None = None
    counts: dict[str, int | None] = dataclasses.field(default_factory=dict)
    """Whatever else sets a price, by the names of `attributes.COUNTS`."""
    audio_seconds: float | None = None
    cost_usd: float | None = None
    """The cost, where the provider reports one."""


@dataclasses.dataclass(slots=True)
class ToolRequest:
    """A tool that the model asked for."""

    id: str | None
    name: str | None
    arguments: Text
    server: str | None = None
    """Set if the provider runs the tool itself: the MCP server's label, or `provider`."""
    result: Text | None = None
    failed: bool | None = None


class Answer:
    """Everything read from one response so far."""

    def __init__(self, keep: int = 0) -> None:
        self.keep = keep
        self.id: str | None = None
        self.model: str | None = None
        self.finish_reason: str | None = None
        self.service_tier: str | None = None
        self.speed: str | None = None
        self.inference_geo: str | None = None
        self.usage: Usage | None = None
        self.usage_is_final = False
        """False while the counts are a stream's running figures."""
        self.advisors: list[tuple[str | None, Usage]] = []
        """Other models that this call was billed for."""
        self.in_background = False
        self.has_output = False
        self.ended = False
        """The dialect's last event has been seen."""
        self.failed = False
        self.error_code: str | None = None
        self.clear_output()

    def clear_output(self) -> None:
        self.text = Text(self.keep)
        self.reasoning = Text(self.keep)
        self.tools: list[ToolRequest] = []
        self._open_tools: dict[Hashable, ToolRequest] = {}

    def identify(self, response_id: Any, model: Any) -> None:
        if response_id and response_id != self.id:
            self.id = _json.name(response_id) or self.id
        if model and model != self.model:
            self.model = _json.name(model) or self.model

    @property
    def asked(self) -> list[ToolRequest]:
        """The tools that the app is to run."""
        return [tool for tool in self.tools if tool.server is None]

    def add_text(self, piece: Any) -> None:
        if piece and type(piece) is str:
            self.has_output = True
            self.text.add(piece)

    def add_reasoning(self, piece: Any) -> None:
        if piece and type(piece) is str:
            self.has_output = True
            self.reasoning.add(piece)

    def add_tool(
        self,
        call_id: Any,
        name: Any,
        arguments: Any = None,
        *,
        slot: Hashable = None,
        server: str | None = None,
    ) -> ToolRequest:
        """Note a tool request. Later fragments of it are found by `slot`."""
        self.has_output = True
        text = Text(self.keep, _json.as_text(arguments))
        tool = ToolRequest(_json.name(call_id), _json.name(name), text, server)
        if len(self.tools) < _MOST_TOOLS:
            self.tools.append(tool)
            self._open_tools[slot] = tool
        return tool

    def tool_in(self, slot: Hashable) -> ToolRequest | None:
        return self._open_tools.get(slot)

    def add_arguments(self, slot: Hashable, piece: Any) -> None:
        if piece and (tool := self._open_tools.get(slot)):
            tool.arguments.add(_json.as_text(piece))

    def add_result(self, tool: ToolRequest | None, result: Any, failed: bool | None) -> None:
        """Note the outcome of a tool that the provider ran."""
        if tool is not None:
            tool.result = None if result is None else Text(self.keep, _json.as_text(result))
            tool.failed = failed

    def fail(self, error: Any) -> None:
        """Note an error. Only its code is kept, never its message."""
        self.failed = True
        found = _json.mapping(error)
        for code in (found.get("code"), found.get("status"), found.get("type")):
            usable = type(code) in (str, int) and _ERROR_CODE.fullmatch(str(code))
            if usable and code != "error" and (self.error_code or "0").isdigit():
                self.error_code = str(code)
