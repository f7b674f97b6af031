"""JSON answers, and the one shape that every error has."""

from typing import Any

import msgspec
from starlette.responses import JSONResponse

encode = msgspec.json.Encoder(enc_hook=str, decimal_format="number").encode


class Json(JSONResponse):
    """Takes rows as they come from the store. Times become RFC 3339, and NaN becomes null."""

    def render(self, content: Any) -> bytes:
        return encode(content)


class RefusalError(Exception):
    """Raise it in a route to answer with an error."""

    def __init__(self, status: int, field: str | None, cause: str) -> None:
        self.status = status
        self.field = field
        self.cause = cause

    def answer(self) -> Json:
        detail = f"{self.field}: {self.cause}" if self.field else self.cause
        headers = {
            401: {"WWW-Authenticate": "Bearer"},
            429: {"Retry-After": "1"},
            503: {"Retry-After": "1"},
        }
        # A caller's text may hold half a surrogate pair, which UTF-8 cannot.
        said = {"field": self.field, "detail": detail}
        said = {
            name: text and text.encode(errors="replace").decode() for name, text in said.items()
        }
        return Json(said, self.status, headers.get(self.status))
