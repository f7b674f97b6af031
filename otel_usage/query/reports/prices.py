"""`otel-usage prices`: the rates that calls were priced with, and what is wrong with overrides."""

import difflib
from collections.abc import Iterator

import otel_usage_queries as queries
from otel_usage.query.source import Result, Row, Source
from otel_usage_exporter.prices import library, overrides
from otel_usage_exporter.prices.overrides import Override
from otel_usage_exporter.prices.rates import Key
from otel_usage_exporter.prices.units import UNITS
from otel_usage_exporter.schema import providers

_RATES = [f"{unit}_usd" for unit in UNITS]
_NAMING = ["model", "provider", "backend", "service_tier", "above_tokens", "cost_source", "rule"]
_SUMMED = ["calls", "unpriced_calls", "cost_usd"]


def fetch_used(source: Source) -> list[Row]:
    return source.select(queries.report("rates_used"), "order by first_used").rows


def by_model(used: list[Row]) -> Result:
    """One row for each model and rate. Prices of tokens are for a million."""
    rows: dict[tuple[object, ...], Row] = {}
    for each in used:
        key = _key(each)
        row: Row = each | {
            "model": key.response_model or key.model,
            "service_tier": ", ".join(filter(None, [key.tier, key.special_speed])) or None,
            "above_tokens": each["above_tokens"] if (each["above_tokens"] or 0) > 0 else None,
            "rule": _rule(each),
            "why_unpriced": why_unpriced(each) if each["unpriced_calls"] else None,
        }
        if each["cost_source"] == "reported":
            row |= dict.fromkeys([*_RATES, "above_tokens"])
        same = rows.setdefault(tuple(row[name] for name in (*_NAMING, *_RATES)), row)
        if same is not row:
            same |= {name: same[name] + row[name] for name in _SUMMED if row[name] is not None}
            same["last_used"] = max(same["last_used"], row["last_used"])
    names = [*_NAMING, "why_unpriced", *_SUMMED, "first_used", "last_used", *_RATES]
    ordered = sorted(rows.values(), key=lambda row: (row["model"] or "", row["first_used"]))
    return Result(names, [{name: row[name] for name in names} for row in ordered])


def _key(row: Row) -> Key:
    return Key(*map(row.get, Key._fields))


def _rule(row: Row) -> str | None:
    if row["cost_source"] == "reported":
        return "the cost came with the response"
    use = row["unpriced_use"] and f"{row['unpriced_use']} is not priced"
    return "; ".join(filter(None, [row["rule"], use])) or None


def why_unpriced(row: Row) -> str:
    """`row` has a call's model and provider, and the columns of its rate."""
    if row["input_usd"] is not None:
        if row["output_usd"] is None:
            return "it has no price for output"
        return "its counts contradict each other, as with more cached than input tokens"
    if any(row[name] is not None for name in _RATES):
        return "its price is in a unit that the response did not count"
    if not (row["model"] or row["response_model"]):
        return "neither the request nor the response names a model"
    if "application-inference-profile/" in (row["model"] or ""):
        return "an inference profile hides its model. Give the profile a price of your own"
    if row["provider_assumed"]:
        return "the host is unknown. Give the model or the backend a price of your own"
    return (
        f"genai-prices {library.version()} has no price for it at {row['provider']}. "
        "Try `otel-usage prices --update`, or give it a price of your own"
    )


def warnings(used: list[Row], own: list[Override]) -> list[str]:
    """About entries that price no call in `used`, and discounts that another entry cancels."""
    winners, matched, cancelled = set(), set(), dict[tuple[int, int], set[str]]()
    for row in used:
        for moment in (row["first_used"], row["last_used"]):
            fitting = [own.index(each) for each in overrides.fitting(_key(row), own, moment)]
            matched.update(fitting)
            winners.update(fitting[:1])
            for loser in fitting[1:]:
                if own[loser].discount and own[fitting[0]].discount != own[loser].discount:
                    model = row["response_model"] or row["model"] or "unknown"
                    cancelled.setdefault((fitting[0], loser), set()).add(model)
    found = [
        f"Entry {at + 1} ({own[at].describe()}) replaces the {own[other].percent_off} discount of "
        f"entry {other + 1} ({own[other].describe()}) for {', '.join(sorted(models))}. Only one "
        "entry applies to a call, so its figures must include the discount."
        for (at, other), models in sorted(cancelled.items())
    ]
    for at, entry in enumerate(own):
        if at not in matched:
            hints = " ".join(_hints(entry, [_key(row) for row in used]))
            found.append(f"Entry {at + 1} ({entry.describe()}) matches no call. {hints}".strip())
        elif at not in winners and not entry.discount:
            found.append(f"Entry {at + 1} ({entry.describe()}) always loses to a narrower one.")
    return found


def _hints(entry: Override, keys: list[Key]) -> Iterator[str]:
    if any(map(entry.fits, keys)):
        yield "None is within its dates."
        return
    seen = {
        "model": {name for key in keys for name in (key.model, key.response_model)},
        "provider": {key.provider for key in keys} | {*providers.HOSTS.values()},
        "backend": {name for key in keys for name in (key.backend, key.host)},
    }
    for field, names in seen.items():
        wanted = getattr(entry, field)
        is_known = wanted in names or (field == "provider" and entry.providers & names)
        if wanted not in (None, "*") and not is_known:
            for close in difflib.get_close_matches(wanted, sorted(filter(None, names)), n=1):
                yield f"Did you mean {close}?"
