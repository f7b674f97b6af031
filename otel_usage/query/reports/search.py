"""Finds what an id, or the start of one, stands for."""

import re

import otel_usage_queries as queries
from otel_usage.query.source import Row, Source

_HEX_DIGITS = 32
_TRACEPARENT = re.compile(r"00-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}")
_AROUND_A_PASTED_ID = " \t\r\n'\"`"


def search(source: Source, text: str, most: int) -> list[Row]:
    """In the whole store: exact matches first, and then the most recent."""
    wanted = text.strip(_AROUND_A_PASTED_ID)
    if not wanted:
        return []
    digits = _TRACEPARENT.sub(r"\1", wanted.lower()).removeprefix("0x").replace("-", "")
    is_hex = re.fullmatch(f"[0-9a-f]{{1,{_HEX_DIGITS}}}", digits)
    low, high = (digits.ljust(_HEX_DIGITS, end) if is_hex else None for end in "0f")
    whole = source.unfiltered().about(wanted, digits if is_hex else None, are_prefixes=True)
    found = whole.select(
        queries.report("search"),
        f"order by is_exact desc, last_seen desc, kind, id, matched limit {most:d}",
        id=wanted,
        hex=digits if is_hex else None,
        low=low,
        high=high,
    )
    return found.rows
