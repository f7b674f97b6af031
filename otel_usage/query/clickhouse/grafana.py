"""The views that `setup` adds for Grafana, which has no process of ours to look prices up.

So `setup` stores the rates of every price key so far, and spare rates for the other models that the
same backends sell. A later key gets the spare rates of its model's name, as approximate. If there
are none, each view names the model in `models_awaiting_setup`.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from otel_usage.query.clickhouse import parameters, parsing, pricing, typed
from otel_usage.query.clickhouse.expressions import string, text
from otel_usage.query.clickhouse.fleet import kept_tables
from otel_usage.query.clickhouse.planner import Planner
from otel_usage.query.clickhouse.scans import Contents, Scanner, Window
from otel_usage_exporter.prices import library, overrides
from otel_usage_exporter.prices.rates import Key, Rate
from otel_usage_exporter.schema import providers

_RATES, _SPARE_RATES = "otel_usage_rates", "otel_usage_spare_rates"
_ROUTE = [field for field in Key._fields if field not in ("model", "response_model")]
"""What a price depends on beside the model."""
_MOST_SPARE_BYTES = 200_000
"""A statement may have 256 KiB."""
_DATE = r"[-@]\d{4}-?\d{2}-?\d{2}$"


def views(
    wanted: Iterable[str], within: Callable[[str], str], keys: Mapping[int, Key], own: str | None
) -> Iterator[tuple[str, str, str]]:
    """What each view is for, its name and its SELECT. `own` has the user's prices."""
    kept, rates, spare = kept_tables(within), within(_RATES), within(_SPARE_RATES)
    encoded = string(pricing.encode(pricing.look_up(keys, own)))
    known = f"cast({list(keys)}, 'Array(UInt64)')"
    yield "Store today's prices", rates, f"select {encoded} as encoded, {known} as price_keys"
    yield "Store today's prices", spare, f"select {string(_spare(keys.values(), own))} as encoded"

    def new_keys(window: Window) -> str:
        return _new_keys(scanner, window, rates, spare)

    def contents(window: Window) -> Contents:
        def priced(wanted: Sequence[str]) -> str:
            later = "select toString(price_key) as number, arrayJoin(found) as fields from "
            return pricing.select(
                f"(select encoded from {rates})", wanted, f"{later}({new_keys(window)})"
            )

        # One subquery for both, so that a refresh cannot fall between them.
        ready = (
            "(select (groupArrayIf(matches_build, matches_build != 0), "
            "groupArrayIf(hour, has_observed and matches_build = 0)) "
            f"from {kept.hours} where {window.on_hours('hour')})"
        )
        return Contents(True, True, True, True, priced, f"{ready}.1", f"{ready}.2")

    ends = {end: text(f"toDateTime64({{{end}:String}}, 6, 'UTC')") for end in ("since", "until")}
    values = parameters.prepare({})[0] | ends
    scanner = Scanner(kept.spans, kept, contents)
    awaiting = (
        f"select arraySort(groupUniqArray(answered)) from ({new_keys(Window.exactly(values))}) "
        "where empty(found) and answered != ''"
    )
    for view in wanted:
        rows = Planner(scanner.scan, values).write(parsing.query(f"select * from {view}"))
        select = scanner.with_merges(
            f"select *, ({awaiting}) as models_awaiting_setup from ({rows})"
        )
        yield f"Add the view of {view}", within(f"otel_usage_{view}"), select


def _new_keys(scanner: Scanner, window: Window, rates: str, spare: str) -> str:
    """A SELECT of the price keys that came after `setup`, with the spare rates `found` for each."""
    fields = zip(typed.KEY_COLUMNS, Key._fields, strict=True)
    keys = scanner.grouped(
        "price_key", "".join(f", any({c}) as k_{f}" for c, f in fields), [], window
    )
    route = ", ".join(f"ifNull(toString(k_{field}), '')" for field in _ROUTE)
    kind = "Tuple(Map(String, Map(String, Array(UInt32))), Array(Array(String)))"
    return f"""with
    (select JSONExtract(encoded, '{kind}') from {spare}) as spare,
    spare.1[arrayStringConcat([{route}], ' ')] as by_name
select
    price_key, coalesce(k_response_model, k_model, '') as answered,
    replaceRegexpOne(answered, {string(_DATE)}, '') as undated,
    arrayMap(n -> spare.2[n], by_name[if(mapContains(by_name, answered), answered, undated)])
        as found
from ({keys})
where price_key is not null and not has((select price_keys from {rates}), price_key)"""


def _spare(keys: Iterable[Key], own: str | None) -> str:
    """As JSON: for each route and model the numbers of its rates, and then those rates."""
    routes = dict.fromkeys(key._replace(model=None, response_model=None) for key in keys)
    by_route, numbers = dict[str, dict[str, list[int]]](), dict[tuple[str, ...], int]()
    now, encoded = datetime.now(UTC), b"[{},[]]"
    for route in routes:
        names = _models_of(route, own)
        asked = {n: route._replace(model=name, response_model=name) for n, name in enumerate(names)}
        by_route[" ".join(_as_text(getattr(route, field)) for field in _ROUTE)] = {
            names[n]: [
                numbers.setdefault(pricing.fields_of(_approximate(rate)), len(numbers) + 1)
                for rate in rates
                if rate.valid_to > now
            ]
            for n, rates in pricing.look_up(asked, own).items()
            if rates
        }
        if len(longer := msgspec.json.encode([by_route, list(numbers)])) > _MOST_SPARE_BYTES:
            break
        encoded = longer
    return encoded.decode()


def _approximate(rate: Rate) -> Rate:
    source = "assumed" if rate.source == "assumed" else "approximate"
    return dataclasses.replace(rate, source=source, rule=None, context_window=None, rate_number=0)


def _models_of(route: Key, own: str | None) -> list[str]:
    """The names that the price library or the user's prices have for models of that provider."""
    price_list = route.provider and providers.price_list_of(route.provider)
    lists = [each for each in library.load().snapshot.providers if each.id == price_list]
    models = [model for each in lists for model in each.models]
    names = [name for model in models for name in (model.id, *_spelled_out(model.match))]
    names += [each.model for each in overrides.decode(own or overrides.NONE)]
    return [name for name in dict.fromkeys(names) if "*" not in name]


def _spelled_out(clause: Any) -> list[str]:
    """The names in one of the library's rules for matching a model."""
    found = [getattr(clause, kind, None) for kind in ("equals", "starts_with")]
    inner = (name for each in getattr(clause, "or_", ()) for name in _spelled_out(each))
    return [*filter(None, found), *inner]


def _as_text(value: object) -> str:
    """As ClickHouse's `toString` writes it."""
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
