"""Stands in for the table `rates` on ClickHouse.

The rates of the price keys in a window are looked up in this process, and sent with the query as
one JSON parameter.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from otel_usage.query.clickhouse import tables, timestamps
from otel_usage.query.clickhouse.expressions import name
from otel_usage_exporter.prices import list_rates, overrides
from otel_usage_exporter.prices.rates import Key, Rate
from otel_usage_exporter.prices.units import UNITS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = datetime(2261, 1, 1, tzinfo=UTC)  # within DateTime64
_FIELDS = [field.name for field in dataclasses.fields(Rate) if field.name != "prices"]
_COLUMNS = [*_FIELDS, *(f"{price}_usd" for price in UNITS)]


def look_up(keys: Mapping[int, Key], own: str | None) -> dict[int, list[Rate]]:
    """The rates of each price key, after the overrides in `own`."""
    changes = overrides.decode(own or overrides.NONE)
    return {n: overrides.effective(key, list_rates.of(key), changes) for n, key in keys.items()}


def encode(rates: Mapping[int, list[Rate]]) -> str:
    """As JSON, in which each rate lists the keys that have it."""
    found: dict[tuple[str, ...], list[str]] = {}
    for number, own in rates.items():
        for rate in own:
            found.setdefault(fields_of(rate), []).append(str(number))
    return msgspec.json.encode([(numbers, rate) for rate, numbers in found.items()]).decode()


def fields_of(rate: Rate) -> tuple[str, ...]:
    values = [*(getattr(rate, field) for field in _FIELDS), *map(rate.prices.get, UNITS)]
    return tuple(map(_as_text, values))


def _as_text(value: Any) -> str:
    if isinstance(value, datetime):
        return str((min(max(value, _EPOCH), _LATEST) - _EPOCH) // timedelta(microseconds=1))
    return "" if value is None else f"{value:.12f}" if isinstance(value, Decimal) else str(value)


def select(encoded: str, wanted: Sequence[str], more: str | None = None) -> str:
    """A SELECT of the `wanted` columns of `rates`. `encoded` is SQL for the text from `encode`.

    `more` is a SELECT of further rates: a key's `number` as text, and the rate's `fields`.
    """
    listed = ", ".join(f"{_column(column)} as {name(column)}" for column in wanted) or "1"
    rates = f"JSONExtract({encoded}, 'Array(Tuple(Array(String), Array(String)))')"
    rows = (
        f"select number, rate.2 as fields from (select arrayJoin({rates}) as rate) "
        "array join rate.1 as number"
    )
    return f"select {listed} from ({rows}{f' union all {more}' if more else ''})"


def _column(column: str) -> str:
    if column == "price_key":
        return "toUInt64(number)"
    if column not in _COLUMNS:
        raise NotImplementedError(f"the column {column} of rates")
    kind, text = tables.types()["rates"][column], f"fields[{_COLUMNS.index(column) + 1}]"
    if kind.startswith("TIMESTAMP"):
        return timestamps.from_microseconds(f"toInt64OrNull({text})")
    if kind.startswith("DECIMAL"):
        return f"toDecimal64OrNull({text}, 12)"
    return f"nullIf({text}, '')" if kind == "VARCHAR" else f"toInt64OrNull({text})"
