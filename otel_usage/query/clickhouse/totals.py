"""The totals that `setup` keeps: calls and charges, summed for each quarter of an hour.

They have counts and no costs, so a change of prices never makes them stale. The spans of one row
have the same rate, and the same counts are unknown or zero in each. The row can then be priced as
one span is, by the views' own SQL: see `summed_views`.
"""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from otel_usage.query.clickhouse import columns, hours, matches, typed
from otel_usage.query.clickhouse.expressions import name
from otel_usage_exporter.prices.rates import ANY_LENGTH, DAY_SECONDS, EVER, NEVER, Rate
from otel_usage_exporter.prices.units import PER_MILLION

QUARTER_SECONDS = 900
TIERS = (32_000, 100_000, 128_000, 199_999, 200_000, 256_000, 272_000, 512_000, 524_288)
"""The numbers of input tokens above which some model has another price."""
_UNPRICED_FROM_USD = 10**6
"""`spans_priced` gives such a call no cost, which a sum would hide."""
_ALIKE = (
    *("record", "price_key", "provider", "backend", "server_address", "key_id", "operation"),
    *("model", "upstream_model", "response_model", "service_tier", "status", "http_status"),
    *("error", "error_code", "usage_unknown", "unbilled", "unpriced_use", "batch_id"),
    *("resource_id", "agent_id", "agent_version", "request_id"),
)
_DETAILS = ((), ("tags", "step", "call_site"), ("tags", "step", "call_site", "user_id"))
"""What else tells rows apart in each level. These have many values, and few queries need them."""
LEVELS = len(_DETAILS)
_AMOUNTS = (*columns.PRICED_COUNTS, "reported_cost_usd", "request_bytes", "response_bytes")
_COUNTED = {
    "started_at": "min(t.started_at)",
    "last_started_at": "max(t.last_started_at)",
    "spans": "toInt64(sum(t.spans))",
    "unnamed_requests": "toInt64(sum(t.unnamed_requests))",
    "most_input_tokens": "max(t.most_input_tokens)",
    **{column: f"sum(t.{column})" for column in _AMOUNTS},
}
OF_ONE_SPAN = {
    "spans": "toInt64(1)",
    "unnamed_requests": "toInt64(0)",
    "last_started_at": "s.started_at",
    "most_input_tokens": "s.input_tokens",
}
"""The columns that only totals have, for a row that stands for just the span `s`."""
LAYOUT = typed.Layout(
    "MergeTree", "partition by toDate(started_at) order by (level, build, price_key)", hours.BUILDS
)


class NotSummed(Exception):
    """The totals cannot answer this query, so it must read the spans."""


def types(of_spans: Mapping[str, str]) -> dict[str, str]:
    """The table's columns, given those of the typed table."""
    same = {column: of_spans[column] for column in ("started_at", *_ALIKE, *_DETAILS[-1])}
    wide = {column: re.sub(r"Decimal\(\d+", "Decimal(38", of_spans[column]) for column in _AMOUNTS}
    return (same | wide) | {
        "level": "UInt8",
        "shape": "UInt64",
        "price_key": "UInt64",
        "last_started_at": of_spans["started_at"],
        "spans": "Int64",
        "unnamed_requests": "Int64",
        "most_input_tokens": of_spans["input_tokens"],
    }


def refresh(tables: hours.Tables) -> str:
    """The SELECT of the materialized view."""
    is_due = hours.is_among(typed.HOUR, hours.DUE_HOURS)
    kept = [*_ALIKE, *_DETAILS[-1], *_AMOUNTS]
    own = (
        f"select {', '.join([*columns.KEY, *kept])}, {typed.CHECKSUM} as checksum "
        f"from {tables.spans} final where {is_due} and {typed.IS_SUMMED}"
    )
    values = {c: matches.value(c) if c in (*matches.FROM_RUN, "record") else f"s.{c}" for c in kept}
    # A call and its charges count once among the unpriced, and a poll's charge completes its call.
    charged = f"select request_id from {tables.spans} where {is_due} and record = 'charge'"
    values["request_id"] = f"if(s.request_id global in ({charged}), s.request_id, null)"
    fresh = "s.input_tokens - ifNull(s.cache_read_tokens, 0) - ifNull(s.cache_write_tokens, 0)"
    signs = [f"ifNull(toInt8(sign({each})), 2)" for each in (*(f"s.{c}" for c in _AMOUNTS), fresh)]
    tier = f"roundDown(ifNull(s.input_tokens, 0) - 1, {[-1, *TIERS]})"
    values |= OF_ONE_SPAN | {
        "price_key": "assumeNotNull(s.price_key)",
        "shape": f"sipHash64({', '.join(signs)}, {tier})",
        "unnamed_requests": f"s.request_id is not null and ({values['request_id']}) is null",
        "started_at": "s.started_at",
        "checksum": "s.checksum",
    }
    found = matches.stored(tables.matches, hours.DUE_MATCHES, "not is_rare")
    spans = f"select {_named(values)} from ({own}) as s{matches.join(f'({found})')}"
    keys = {column: f"t.{column}" for column in (*_ALIKE, "shape")} | {
        column: f"if(each_level >= {min(n for n, has in enumerate(_DETAILS) if column in has)}, "
        f"t.{column}, {'map()' if column == 'tags' else 'null'})"
        for column in _DETAILS[-1]
    }
    keys["level"] = "each_level"
    summed = (
        f"select {_named(keys | _COUNTED)}, sum(t.checksum) as checksum from ({spans}) as t "
        f"array join {list(range(LEVELS))} as each_level "
        f"group by {', '.join(keys.values())}, toStartOfFifteenMinutes(t.started_at)"
    )
    return hours.as_builds(hours.due_for_totals(tables), summed)


@dataclasses.dataclass(frozen=True)
class Coverage:
    """What of a window the totals answer: all from `start` to `end`, but for `open_hours`."""

    start: int
    end: int
    open_hours: Sequence[int]
    builds: Sequence[int]
    price_changes: Sequence[int]
    """The moments at which a rate changes, in seconds since 1970."""
    daily_changes: Sequence[int]
    """Those at which one changes each day, in seconds since midnight UTC."""

    @classmethod
    def of(
        cls,
        since: datetime | None,
        until: datetime | None,
        known: Sequence[hours.Hour],
        rates: Sequence[Rate],
    ) -> "Coverage":
        lengths = {length for rate in rates for length in (rate.above_tokens, rate.up_to_tokens)}
        daily = {second for rate in rates for second in (rate.from_second, rate.to_second)}
        if lengths - {-1, *TIERS, ANY_LENGTH} or any(each % QUARTER_SECONDS for each in daily):
            raise NotSummed
        if any(_most_usd(rate) >= _UNPRICED_FROM_USD for rate in rates):
            raise NotSummed
        dates = {day for rate in rates for day in (rate.valid_from, rate.valid_to)} - {EVER, NEVER}
        changes = [day.timestamp() for day in dates]
        mixed = {at - at % hours.HOUR_SECONDS for at in changes if at % QUARTER_SECONDS}
        ready = {row.hour: row.totals_build for row in known if row.totals_build}
        ready = {hour: build for hour, build in ready.items() if hour not in mixed}
        start, end = min(ready, default=0), max(ready, default=0) + hours.HOUR_SECONDS
        if since is not None:
            start = max(start, math.ceil(since.timestamp() / QUARTER_SECONDS) * QUARTER_SECONDS)
        if until is not None:
            end = min(end, math.floor(until.timestamp() / QUARTER_SECONDS) * QUARTER_SECONDS)
        within = [row for row in known if start - hours.HOUR_SECONDS < row.hour < end]
        if start >= end or not any(row.hour in ready for row in within):
            raise NotSummed
        return cls(
            start,
            end,
            [row.hour for row in within if row.has_summed and row.hour not in ready],
            [ready[row.hour] for row in within if row.hour in ready],
            sorted({0, *(math.ceil(at) for at in changes if start < at < end)}),
            sorted({0, *daily} - {DAY_SECONDS}),
        )

    def leaves_out(self, open_hours: str) -> str:
        """A condition for the spans that the totals lack. `open_hours` is SQL for that array."""
        is_open = f" or {typed.HOUR} in {open_hours}" if self.open_hours else ""
        return f"(is_rare or not ({self._between()}){is_open})"

    def select(self, table: str, builds: str, wanted: Sequence[str], periods: Iterable[str]) -> str:
        """A SELECT of the totals, summed further to as few rows as can be priced and grouped.

        `builds` is SQL for that array. `periods` are expressions of `t.started_at` that the rows
        must differ in.
        """
        unknown = set(wanted) - {*_ALIKE, *_COUNTED}
        level = next((n for n, has in enumerate(_DETAILS) if unknown <= set(has)), None)
        if level is None:
            raise NotSummed
        second = "toUInt32(t.started_at)"
        groups = [
            *(f"t.{column}" for column in wanted if column not in _COUNTED),
            *("t.price_key", "t.shape", f"intDiv({second}, {DAY_SECONDS})"),
            f"roundDown({second}, {list(self.price_changes)})",
            f"roundDown({second} % {DAY_SECONDS}, {list(self.daily_changes)})",
            *periods,
        ]
        listed = _named({column: _COUNTED.get(column, f"t.{column}") for column in wanted})
        return (
            f"select {listed} from {table} as t "
            f"where t.level = {level} and t.build in {builds} and {self._between('t.')} "
            f"group by {', '.join(dict.fromkeys(groups))}"
        )

    def _between(self, prefix: str = "") -> str:
        start, end = (f"toDateTime64({each}, 6, 'UTC')" for each in (self.start, self.end))
        return f"{prefix}started_at >= {start} and {prefix}started_at < {end}"


def _most_usd(rate: Rate) -> Decimal:
    """No call in the totals costs more at this rate."""
    most = dict.fromkeys(PER_MILLION, columns.MOST_TOKENS // 10**6) | {"call": 1}
    costs = (price * most.get(unit, columns.MOST_USES) for unit, price in rate.prices.items())
    return sum(costs, Decimal())


def periods(zone: str, bucket: object) -> list[str]:
    """What a report may group by: the day in a zone, which is SQL, and buckets of that width."""
    second = "toDateTime(t.started_at, 'UTC')"
    offset = f"timeZoneOffset(toTimeZone({second}, {zone}))"
    days = [f"toDate({second}, {zone})"]
    if bucket is None or (isinstance(bucket, timedelta) and bucket >= timedelta(days=1)):
        return days
    if not isinstance(bucket, timedelta) or bucket % timedelta(seconds=QUARTER_SECONDS):
        raise NotSummed
    return [*days, offset, f"intDiv(toInt64({second}) + {offset}, {bucket.seconds})"]


def _named(values: Mapping[str, str]) -> str:
    return ", ".join(f"{value} as {name(column)}" for column, value in values.items())
