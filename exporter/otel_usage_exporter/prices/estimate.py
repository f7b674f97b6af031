"""A call's cost inside the app, for dollar budgets. A test holds it equal to the view `priced`."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from otel_usage_exporter.prices import library, overrides
from otel_usage_exporter.prices.rates import Key, Rate, key_of

_MOST_KEYS = 1000
# Each price, the count that it is for, and the price that already covers that count.
_PARTS = {
    "input": ("input_tokens", None),
    "output": ("output_tokens", None),
    "cache_read": ("cache_read_tokens", "input"),
    "cache_write": ("cache_write_tokens", "input"),
    "cache_write_1h": ("cache_write_1h_tokens", "cache_write"),
    "input_audio": ("fresh_audio_tokens", "input"),
    "cache_read_audio": ("cache_read_audio_tokens", "cache_read"),
    "input_image": ("input_image_tokens", "input"),
    "input_video": ("input_video_tokens", "input"),
    "output_audio": ("output_audio_tokens", "output"),
    "output_image": ("output_image_tokens", "output"),
    "reasoning": ("reasoning_tokens", "output"),
}
_USES = {
    "call": "calls",
    "web_search": "web_searches",
    "file_search": "file_searches",
    "image": "images",
    "search_unit": "search_units",
    "audio_second": "audio_seconds",
}


class Estimator:
    def __init__(self, own: str | None) -> None:
        library.load()  # now, since a call may end in a finalizer
        self._overrides = overrides.decode(own or overrides.NONE)
        self._rates: dict[Key, list[Rate]] = {}

    def cost(self, row: Mapping[str, Any], moment: datetime) -> Decimal | None:
        """Of a span's columns."""
        if "reported_cost_usd" in row:
            return Decimal(str(row["reported_cost_usd"]))
        key = key_of(row)
        if (rates := self._rates.get(key)) is None:
            if len(self._rates) > _MOST_KEYS:
                self._rates.clear()
            rates = self._rates[key] = overrides.effective(
                key, library.rates_for(key), self._overrides
            )
        rate = next((r for r in rates if r.applies(moment, row.get("input_tokens", 0))), None)
        return None if rate is None else _cost(dict(rate.prices), row)


def _cost(prices: dict[str, Decimal], row: Mapping[str, Any]) -> Decimal | None:
    audio = row.get("input_audio_tokens", 0) - row.get("cache_read_audio_tokens", 0)
    counts = {**row, "calls": 1, "fresh_audio_tokens": max(0, audio)}
    uses = [
        prices[n] * Decimal(str(counts[c])) for n, c in _USES.items() if n in prices and c in counts
    ]
    if "input" not in prices:
        return sum(uses, Decimal(0)) if uses else None
    if row.get("usage_unknown") or "input_tokens" not in row:
        return None
    if row.get("output_tokens") and "output" not in prices:
        return None
    total = Decimal(0)
    for name, (count, within) in _PARTS.items():
        covered = prices[within] if within else Decimal(0)
        total += counts.get(count, 0) * (prices.setdefault(name, covered) - covered)
    return max(total, Decimal(0)) / 10**6 + sum(uses)
