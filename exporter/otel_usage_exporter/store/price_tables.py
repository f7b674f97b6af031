"""Keeps the store's rates up to date.

`list_rates` has the rates that the price library gave for each price key. `rates`, which the views
join to, has the same with the user's overrides applied. After an upgrade of the library, a key
keeps its old rates up to its last stored span, so that past costs do not change.
"""

import dataclasses
from collections import defaultdict
from decimal import Decimal
from typing import Any

from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.prices import library, list_rates, overrides
from otel_usage_exporter.prices.rates import EVER, NEVER, Key, Rate
from otel_usage_exporter.prices.units import UNITS
from otel_usage_exporter.store import rollups, staging
from otel_usage_exporter.store.rows import moment_of

TABLES = ("pricing", "price_keys", "list_rates", "rates")
_FIELDS = [field.name for field in dataclasses.fields(Rate) if field.name != "prices"]
_MOMENTS = ("valid_from", "valid_to", "library_installed")


def is_due(connection: DuckDBPyConnection, wanted: str | None) -> bool:
    """Whether `wanted` differs from the stored overrides, or the library has been upgraded."""
    versions = connection.execute("select distinct library_version from price_keys").fetchall()
    is_old = any(library.is_newer_than(version) for (version,) in versions)
    return is_old or wanted not in (None, stored_overrides(connection))


def stored_overrides(connection: DuckDBPyConnection) -> str:
    [(text,)] = connection.execute("select overrides from pricing").fetchall()
    return str(text)


def shadow(connection: DuckDBPyConnection) -> None:
    """Hide the price tables behind temporary copies, so that changes end with this connection."""
    for table in (*TABLES, *rollups.CHANGING_TABLES):
        connection.execute(f"create temp table if not exists {table} as select * from {table}")


def update(connection: DuckDBPyConnection, wanted: str | None, *, afresh: bool = False) -> None:
    """Find rates for the price keys of the stored and staged spans.

    `wanted` has the overrides to apply, and None keeps the stored ones. `afresh` replaces the rates
    that older libraries gave, and so changes past costs.
    """
    connection.execute(queries.statement("prices/add_keys"))
    if not afresh and not is_due(connection, wanted):
        return
    rows = connection.execute(
        f"select price_key, library_version, {', '.join(Key._fields)} from price_keys"
    ).fetchall()
    keys = {row[0]: Key(*row[2:]) for row in rows}
    old = [row[0] for row in rows if afresh or library.is_newer_than(row[1])]
    listed = _read_list_rates(connection)
    latest = (
        dict(connection.execute(queries.statement("prices/latest_span_by_key")).fetchall())
        if any(map(listed.get, old))
        else {}
    )
    for key_id in old:
        if fresh := list_rates.of(keys[key_id]):
            is_kept = listed[key_id] and key_id in latest and not afresh
            cut = moment_of(latest[key_id] + 1) if is_kept else EVER
            before = [part for rate in listed[key_id] for part in rate.between(EVER, cut)]
            listed[key_id] = before + [part for rate in fresh for part in rate.between(cut, NEVER)]
    text = stored_overrides(connection) if wanted is None else wanted
    own = overrides.decode(text)
    connection.execute("update pricing set overrides = ?", [text])
    connection.execute(
        queries.statement("prices/record_lookup"), {"version": library.version(), "keys": old}
    )
    _replace_rates(connection, "list_rates", keys, listed)
    effective = {i: overrides.effective(key, listed[i], own) for i, key in keys.items()}
    with rollups.marking_new_rates(connection):
        _replace_rates(connection, "rates", keys, effective)


def _read_list_rates(connection: DuckDBPyConnection) -> dict[int, list[Rate]]:
    columns = [f"epoch_us({name})" if name in _MOMENTS else name for name in _FIELDS]
    columns += [f"{name}_usd" for name in UNITS]
    listed = defaultdict(list)
    for key_id, *values in connection.execute(
        f"select price_key, {', '.join(columns)} from list_rates"
    ).fetchall():
        row = dict(zip([*_FIELDS, *UNITS], values, strict=True))
        prices = {name: price for name in UNITS if (price := row.pop(name)) is not None}
        row.update({name: moment_of(row[name]) for name in _MOMENTS})
        listed[key_id].append(Rate(prices, **row))
    return listed


def _replace_rates(
    connection: DuckDBPyConnection, table: str, keys: dict[int, Key], rates: dict[int, list[Rate]]
) -> None:
    def row(key_id: int, rate: Rate) -> dict[str, Any]:
        prices = {f"{name}_usd": f"{Decimal(price):.12f}" for name, price in rate.prices.items()}
        fields = {name: getattr(rate, name) for name in _FIELDS}
        return {"price_key": key_id, **keys[key_id]._asdict(), **fields, **prices}

    connection.execute(f"delete from {table}")
    staging.insert(connection, table, [row(i, rate) for i, each in rates.items() for rate in each])


def reprice(connection: DuckDBPyConnection, wanted: str | None) -> None:
    """Price all history anew, with the installed library, and have the rollups built anew."""
    connection.execute(queries.statement("create_staging"))
    connection.begin()
    update(connection, wanted, afresh=True)
    rollups.discard(connection)
    connection.commit()
