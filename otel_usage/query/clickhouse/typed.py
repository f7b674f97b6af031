"""The typed copy of the spans that `setup` keeps, and what is known of it without reading a span.

Its engine merges the copies of a span into one row, and adds up `copies`. So a sum of
`copies * hash` stays the same through merges, and changes with each span that arrives or is
deleted. A projection keeps such checksums for each hour, and is written in one step with the spans.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping

from otel_usage.query.clickhouse import columns
from otel_usage_exporter.prices.rates import Key
from otel_usage_exporter.schema import attributes as a


def _has(column: str) -> str:
    """In a query, ClickHouse rewrites a plain `is not null`, and it then matches no projection."""
    return f"isNotNull(toNullable({column}))"


TABLE, FEED = "otel_usage_spans", "otel_usage_feed"
"""The table, and the materialized view that fills it."""
HOUR = "toUInt32(toStartOfHour(started_at))"
"""An hour is known by its start, in seconds since 1970."""
CHECKSUM = "copies * cityHash64(started_at, span_id)"
IS_SUMMED = f"{_has('price_key')} and not is_rare"
"""Whether a span belongs in the totals. Only calls and charges have a price key."""
IS_OBSERVED = _has("seen_as")
"""Whether the proxy or another instrumentation made a span."""
FLAGS = (
    f"{IS_OBSERVED} and seen_by != '{a.PROXY}'",
    f"seen_by = '{a.PROXY}'",
    _has("batch_id"),
    "record = 'unmetered'",
)
"""What a span must be for each flag of `scans.Contents` to be set, in their order."""
KEY_COLUMNS = ["coalesce(upstream_model, model)" if f == "model" else f for f in Key._fields]
SURVEY = [*(f"max({flag})" for flag in FLAGS), *(f"any({field})" for field in KEY_COLUMNS)]
"""Aggregates over the spans of one price key."""
OF_AN_HOUR = {
    "spans": "sum(copies)",
    "checksum": f"sum({CHECKSUM})",
    "summed_checksum": f"sumIf({CHECKSUM}, {IS_SUMMED})",
    "observed_checksum": f"sumIf({CHECKSUM}, {IS_OBSERVED})",
    "rare_charges_checksum": f"sumIf({CHECKSUM}, is_rare and ifNull(record = 'charge', false))",
}
_OF_A_RESOURCE = [f"any({c})" for c in columns.OF_RESOURCE.values() if c != "resource_id"]
_PROJECTIONS = {
    "by_hour": ([*OF_AN_HOUR.values(), *SURVEY], f"{HOUR}, price_key"),
    "by_resource": (_OF_A_RESOURCE, f"{HOUR}, resource_id"),
}
_FEW_VALUES = re.compile(
    r"name|kind|status.*|scope.*|record|error(_code)?|provider|operation|dialect|backend|key_id"
    r"|(upstream_|response_)?model|server_.*|agent_(id|name|version)|tool_name|timing|run_status"
    r"|service.*|environment|step|call_site|code_version|seen_(as|by)|charge_kind|activity_type"
    r"|speed|inference_geo|unmetered_.*|upstream_provider|unpriced_use"
)
"""The columns that are stored as LowCardinality."""


class Layout:
    """How a table is stored, but for its columns."""

    def __init__(
        self,
        engine: str,
        keys: str,
        projections: Mapping[str, tuple[Iterable[str], str]],
        *,
        summed: str = "",
    ) -> None:
        self._engine, self._keys, self._summed = engine, keys, summed
        self._projections = [
            f"projection {called} (select {groups}, {', '.join(aggregates)} group by {groups})"
            for called, (aggregates, groups) in projections.items()
        ]

    def definition(
        self, types: Iterable[tuple[str, str]], *, is_replicated: bool, lifetime: str | None
    ) -> str:
        """What follows the name in CREATE TABLE. `lifetime` is an interval."""
        listed = [f'"{column}" {_stored_as(column, kind)} codec(ZSTD(1))' for column, kind in types]
        body = ",\n    ".join([*listed, *self._projections])
        # On a cluster the server's defaults give a replicated engine its path and its replica.
        engine = (
            "Replicated" * is_replicated + self._engine + (self._summed and f"({self._summed})")
        )
        return (
            f"(\n    {body}\n)\nengine = {engine}\n{self._keys}\n"
            + (f"ttl toDateTime(started_at) + {lifetime}\n" if lifetime else "")
            + "settings deduplicate_merge_projection_mode = 'rebuild', "
            "lightweight_mutation_projection_mode = 'rebuild'"
        )

    def stamp(self, *selects: str) -> str:
        """A comment for what `setup` made of this and `selects`. One with another is not used."""
        recipe = [self.definition([], is_replicated=False, lifetime=None), *selects]
        return f"otel-usage {hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"


LAYOUT = Layout(
    "SummingMergeTree",
    f"partition by (toDate(started_at), is_rare) order by (is_rare, {', '.join(columns.KEY)})",
    _PROJECTIONS,
    summed="copies",
)


def select(table: str, where: str = "true") -> str:
    """A SELECT of its rows from the collector's table."""
    return columns.select(table, [*columns.every(), "is_rare", "copies"], where, with_others=True)


def stamp(table: str) -> str:
    """The comment that `setup` gives it once it has copied all of `table`."""
    return LAYOUT.stamp(select(table))


def _stored_as(column: str, kind: str) -> str:
    kind = re.sub(r"^LowCardinality\((.*)\)$", r"\1", kind)
    is_repetitive = _FEW_VALUES.fullmatch(column) and kind in ("String", "Nullable(String)")
    return f"LowCardinality({kind})" if is_repetitive else kind
