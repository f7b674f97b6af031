"""Formats values for a table's cells. Unknown is a dash, never a zero."""

import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Any

from otel_usage.query.messages import printable, to_the_minute

UNKNOWN = "-"


def text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return UNKNOWN if value is None else printable(str(value))


def marked(sign: str, show: Callable[[Any], str], value: object) -> str:
    """A value after its sign. At least zero is no better than unknown, and signs never stack."""
    if sign == "≥" and not value:
        return UNKNOWN
    shown = show(value)
    if sign == "≥" and shown.startswith("<"):
        return ">" + re.sub(r"[\d.]+", "0", shown[1:])
    return shown if value is None or shown.startswith(("<", ">")) else sign + shown


def _scaled(value: float, units: list[str]) -> str:
    for unit in units:
        if value < 999.5 or unit == units[-1]:
            break
        value /= 1000
    digits = 0 if unit == units[0] or value >= 99.95 else 1 if value >= 9.995 else 2
    return f"{value:.{digits}f}{unit}"


def count(value: int | None) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:,}" if value < 100_000 else _scaled(value, ["", "k", "M", "B", "T"])


def exact(value: int | None) -> str:
    return UNKNOWN if value is None else f"{value:,}"


def size(value: float | None) -> str:
    return UNKNOWN if value is None else _scaled(value, ["B", "kB", "MB", "GB", "TB"])


def duration(milliseconds: float | None) -> str:
    if milliseconds is None:
        return UNKNOWN
    if milliseconds < 9.95:
        return f"{milliseconds:.{2 if milliseconds < 0.095 else 1}f}ms"
    if milliseconds < 99_950:
        return _scaled(milliseconds, ["ms", "s"])
    minutes, seconds = divmod(round(milliseconds / 1000), 60)
    return f"{minutes}m{seconds:02}s" if minutes < 60 else f"{minutes // 60}h{minutes % 60:02}m"


def percent(value: float | None) -> str:
    """`value` is from 0 to 100. It is never rounded to 0% or 100%: 99.99 is `>99.9%`."""
    if value is None:
        return UNKNOWN
    if 0 < value < 0.1 or 99.9 < value < 100:
        return "<0.1%" if value < 1 else ">99.9%"
    return f"{value:.1f}".removesuffix(".0") + "%"


def share(value: float | None) -> str:
    """A fraction from 0 to 1, as a percentage."""
    return percent(value and 100 * value)


def money(value: Decimal | None) -> str:
    """To the cent, and below a dollar to four places."""
    if value is None:
        return UNKNOWN
    if 0 < abs(value) < Decimal("0.00005"):
        return "<$0.0001"
    return f"{'-' * (value < 0)}${abs(value):,.{4 if 0 < abs(value) < 1 else 2}f}"


def fixed_money(value: Decimal | None, plus: str = "", places: int = 2) -> str:
    """With the same places for any amount, so that a column adds up. `plus` marks a gain."""
    if value is None:
        return UNKNOWN
    value = round(value, places)
    return f"{'-' if value < 0 else plus * (value > 0)}${abs(value):,.{places}f}"


def money_change(value: Decimal | None) -> str:
    return "+" * bool(value and value > 0) + money(value)


def share_change(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:+,.0%}"


def timestamp(value: datetime | None) -> str:
    return UNKNOWN if value is None else f"{value:%m-%d %H:%M:%S}"


def minute(value: datetime | None) -> str:
    return UNKNOWN if value is None else to_the_minute(value)


def short_id(value: str | None) -> str:
    """The start of a random id. Ids that an app chose stay whole: they may differ at the end."""
    is_random = value is not None and re.fullmatch("[0-9a-f]{20}|[0-9a-f]{32}", value)
    return value[:8] if value and is_random else text(value)


def bar(value: float | None, largest: float, width: int) -> str:
    if not value or value < 0:
        return ""
    whole, part = divmod(max(1, round(8 * width * value / largest)), 8)
    return "█" * whole + " ▏▎▍▌▋▊▉"[part].strip()
