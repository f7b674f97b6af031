"""What sets a call's price, and the price for it."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

EVER = datetime(1, 1, 2, tzinfo=UTC)
NEVER = datetime(9999, 12, 30, tzinfo=UTC)
DAY_SECONDS = 86_400
ANY_LENGTH = 10**15

PER_MILLION = (
    "input",
    "output",
    "cache_read",
    "cache_write",
    "cache_write_1h",
    "input_audio",
    "cache_read_audio",
    "input_image",
    "input_video",
    "output_audio",
    "output_image",
    "reasoning",
)
PER_USE = ("call", "web_search", "file_search", "image", "search_unit", "audio_second")

_STANDARD = ("", "default", "standard", "auto", "on_demand")


class Key(NamedTuple):
    """Columns of a span. Calls that share them, a date and a length share a rate."""

    provider: str | None
    provider_assumed: bool | None
    backend: str | None
    model: str | None
    response_model: str | None
    service_tier: str | None
    speed: str | None
    inference_geo: str | None

    @property
    def host(self) -> str:
        return (self.backend or "").rpartition(":")[0]

    @property
    def tier(self) -> str | None:
        """The tier that served the call, unless it is the standard one."""
        tier = (self.service_tier or "").lower().removeprefix("on_demand_")
        return None if tier in _STANDARD else tier

    @property
    def pace(self) -> str | None:
        return None if (self.speed or "").lower() in _STANDARD else str(self.speed).lower()


def key_of(row: Mapping[str, Any]) -> Key:
    """Of a span's columns. The price follows the model that was sent, not an alias for it."""
    key = Key(*map(row.get, Key._fields))
    sent = row.get("upstream_model")
    return key if sent is None or sent == key.model else key._replace(model=sent)


@functools.lru_cache(maxsize=1024)
def id_of(key: Key) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(tuple(key)).encode(), digest_size=8).digest())


@dataclasses.dataclass(frozen=True)
class Rate:
    """Dollars by the names above. A key's rates never overlap."""

    prices: Mapping[str, Decimal]
    source: str
    valid_from: datetime = EVER
    valid_to: datetime = NEVER
    from_second: int = 0
    to_second: int = DAY_SECONDS
    """Of the day, in UTC."""
    above_tokens: int = -1
    up_to_tokens: int = ANY_LENGTH
    library_version: str | None = None
    library_installed: datetime | None = None
    context_window: int | None = None

    def between(self, start: datetime, end: datetime) -> list["Rate"]:
        """The part of it that lies in a period, if any."""
        start, end = max(start, self.valid_from), min(end, self.valid_to)
        return [dataclasses.replace(self, valid_from=start, valid_to=end)] if start < end else []

    def applies(self, moment: datetime, input_tokens: int) -> bool:
        return (
            self.valid_from <= moment < self.valid_to
            and self.from_second <= moment.timestamp() % DAY_SECONDS < self.to_second
            and self.above_tokens < input_tokens <= self.up_to_tokens
        )
