"""Reads the GenAI spans of other instrumentations, by the table in `libraries.py`.

This is what one span says by itself. The SQL in `statements/observers/` adds what takes several
spans: which run it is in, and whether another span has counted it already.
"""

import contextlib
import functools
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema.conventions import libraries, providers
from otel_usage_exporter.schema.conventions.convention import (
    KIND,
    NAME,
    PARENT,
    SCOPE,
    Conditions,
    Convention,
    Part,
    Source,
    Total,
)
from otel_usage_exporter.schema.entries import SpanEntry

ENTITY_NAME = "traceloop.entity.name"
HOST_OF_URL = r"^\w{1,10}://(?:[^/@]*@)?([^/:]+)"
PORT_OF_URL = r"^\w{1,10}://(?:[^/@]*@)?[^/:]+:(\d{1,5})(?:/|$)"
COUNT_COLUMNS = {
    a.INPUT_TOKENS: "input_tokens",
    a.OUTPUT_TOKENS: "output_tokens",
    a.CACHE_READ_TOKENS: "cache_read_tokens",
    a.CACHE_WRITE_TOKENS: "cache_write_tokens",
    a.REASONING_TOKENS: "reasoning_tokens",
}
"""The standard counts that `Convention.left_out` can name, and their columns."""

DERIVED = (
    *("record", "seen_by", "status", "request_id", "activity_id", "session_inferred"),
    *("backend", "provider_assumed", "ttfb_ms", "usage_unknown"),
    *("server_name", "timing", "outcome_unknown"),
    *("run_id", "parent_run_id", "run_start_us", "run_inferred", "run_status"),
)
"""The columns that `derive_columns` works out, and that the span did not have as attributes."""

CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
"""The digits of a ULID, which is the form of an `activity_id`."""


_pattern = functools.cache(re.compile)
"""Only for the patterns of the tables. It takes a third of the time of `re`'s own cache."""


def _fields_of(entry: SpanEntry) -> dict[str, Any]:
    own = {NAME: entry.name, KIND: entry.kind, SCOPE: entry.scope, PARENT: entry.parent_span_id}
    return entry.attributes | own


def _text(fields: Mapping[str, Any], source: str | Part) -> str:
    if isinstance(source, Part):
        part = _pattern(source.pattern, re.ASCII).search(_text(fields, source.attribute))
        return part[1] if part else ""
    value = fields.get(source)
    return "" if value is None else str(value).lower() if type(value) is bool else str(value)


def _hold(conditions: Conditions, fields: Mapping[str, Any]) -> bool:
    for each in conditions:
        for name, pattern in each.items():
            if not _pattern(pattern).search(_text(fields, name)):
                break
        else:
            return True
    return False


_DECIDING = tuple({name: None for each in libraries.ALL for one in each.when for name in one})
"""The fields that say which conventions apply."""
_LONGEST_REMEMBERED = 200


def conventions_for(fields: Mapping[str, Any]) -> tuple[Convention, ...]:
    """Those that apply to a span, given its attributes and its `SCOPE`."""
    texts = tuple([_text(fields, name) for name in _DECIDING])
    is_short = sum(map(len, texts)) <= _LONGEST_REMEMBERED
    return _conventions_of(texts) if is_short else _conventions_of.__wrapped__(texts)


@functools.lru_cache(maxsize=1024)
def _conventions_of(texts: tuple[str, ...]) -> tuple[Convention, ...]:
    fields = dict(zip(_DECIDING, texts, strict=True))
    return tuple(each for each in libraries.ALL if not each.when or _hold(each.when, fields))


class Recognised(NamedTuple):
    """A GenAI span of another instrumentation."""

    entry: SpanEntry
    fields: dict[str, Any]
    conventions: tuple[Convention, ...]
    record: str
    operation: str


def recognise(entry: SpanEntry) -> Recognised | None:
    """What a span stands for, if it is a GenAI span."""
    fields = _fields_of(entry)
    conventions = conventions_for(fields)
    for convention in conventions:
        for source, kinds in convention.kinds.items():
            if kind := kinds.get(_text(fields, source)):
                if any(_hold(each.skip, fields) for each in conventions if each.skip):
                    return None
                return Recognised(entry, fields, conventions, *kind)
    return None


class _Alias(NamedTuple):
    rank: int
    convention: Convention
    standard: str
    source: Source


@functools.cache
def _aliases() -> dict[str, list[_Alias]]:
    """By the attribute without which an alias has no value. A span has few of those."""
    found, ranks = defaultdict(list), itertools.count()
    for convention in libraries.ALL:
        for standard, sources in convention.aliases.items():
            for source in sources:
                first = source.first if isinstance(source, Total) else source
                attribute = first.attribute if isinstance(first, Part) else first
                found[attribute].append(_Alias(next(ranks), convention, standard, source))
    return dict(found)


def aliased_values(span: Recognised) -> Iterator[tuple[str, Any]]:
    """Values for standard attributes from their aliases, the best first.

    A text also comes as the number, flag or list that it spells. The caller takes what fits.
    """
    aliases, applying = _aliases(), set(map(id, span.conventions))
    present = [alias for name in span.fields if name in aliases for alias in aliases[name]]
    for _, convention, standard, source in sorted(present):
        if id(convention) in applying and (value := _value(span.fields, source)) not in (None, ""):
            yield standard, value
            if type(value) is str and len(value) < 200 and _MAY_BE_JSON.match(value):
                with contextlib.suppress(ValueError):
                    yield standard, json.loads(_FLAGS.get(value, value))


_MAY_BE_JSON = re.compile(r"""\s*(?:[-\d\["]|[tT]rue|[fF]alse)""")
_FLAGS = {"True": "true", "False": "false"}


def _value(fields: Mapping[str, Any], source: Source) -> Any:
    if isinstance(source, Total):
        first, text = _text(fields, source.first), _text(fields, source.others.attribute)
        others = re.findall(source.others.pattern, text, re.ASCII)
        return sum(map(int, [first, *others])) if first else None
    return _text(fields, source) if isinstance(source, Part) else fields.get(source)


def _left_out(
    conventions: tuple[Convention, ...], values: Mapping[str, Any]
) -> Iterator[tuple[str, int]]:
    """Each standard count that the span has, with an amount that its library leaves out of it."""
    for convention in conventions:
        for standard, names in convention.left_out.items():
            for amount in map(values.get, names):
                if type(values.get(standard)) is type(amount) is int and 0 < amount <= 10**12:
                    yield standard, amount


def restore_counts(entry: SpanEntry) -> None:
    """Give a span that was made from a row its library's counts again, which the row corrected."""
    for standard, amount in _left_out(conventions_for(_fields_of(entry)), entry.attributes):
        if entry.attributes[standard] >= amount:
            entry.attributes[standard] -= amount


def derive_columns(span: Recognised, row: dict[str, Any]) -> None:
    """Add to another instrumentation's row the columns that the meter's own spans have."""
    entry, _, conventions, record, operation = span
    for column in row.keys() & DERIVED:
        del row[column]
    has_failed = entry.status_code == "error" or "error" in row
    row |= {
        "record": record,
        "seen_as": record,
        "seen_by": entry.scope or "unknown",
        "operation": operation,
        "status": "error" if has_failed else "success",
    }
    if has_failed:
        row.setdefault("error", "error")
    for each in conventions:
        if each.agent:
            row.setdefault("agent_name", each.agent)
    _split_address(row)
    own_id = entry.trace_id[:16] + entry.span_id
    entity = entry.attributes.get(ENTITY_NAME)
    name = entity if type(entity) is str else entry.name.removeprefix(operation + " ")
    agent = name if record == "run" else str(entry.resource.get("service.name", "unknown_service"))
    # The name comes first: some frameworks make up a new id for every instance.
    row["agent_id"] = row.get("agent_name") or row.get("agent_id") or agent
    if record == "call":
        row["request_id"] = own_id
        _derive_provider(row)
        _derive_counts(entry, conventions, row)
        made_up = (each.made_up_id for each in conventions if each.made_up_id)
        if any(re.search(pattern, row.get("response_id", "")) for pattern in made_up):
            del row["response_id"]
        if row.get("reported_cost_usd") == 0:  # what they write for a model that they do not know
            del row["reported_cost_usd"]
        if "time_to_first_chunk" in row:
            row["ttfb_ms"] = row["time_to_first_chunk"] * 1000
    elif record == "tool":
        row.setdefault("tool_name", name)
        row |= {"server_name": "local", "timing": "exact", "outcome_unknown": False}
        number = entry.start_ns // 10**6 << 80 | int(own_id[12:], 16)
        row["activity_id"] = "".join(CROCKFORD[number >> at & 31] for at in range(125, -1, -5))
    else:
        row |= {"run_id": own_id, "run_start_us": entry.start_ns // 1000, "run_inferred": False}
        row["run_status"] = "Failed" if has_failed else "Success"


def _split_address(row: dict[str, Any]) -> None:
    """Some give a URL where the host belongs."""
    address = row.get("server_address", "")
    if host := _pattern(HOST_OF_URL).search(address):
        row["server_address"] = host[1]
        if port := re.search(PORT_OF_URL, address, re.ASCII):
            row.setdefault("server_port", int(port[1]))
        elif address.startswith("http:"):
            row.setdefault("server_port", 80)
    elif address.lower() == "unknown":
        del row["server_address"]


def _derive_provider(row: dict[str, Any]) -> None:
    host = row.get("server_address")
    if host:
        row["backend"] = f"{host}:{row.get('server_port', 443)}"
    provider = row.pop("provider", "").lower()
    if not provider or provider in providers.FRAMEWORKS:
        provider = "aws.bedrock" if re.search(providers.BEDROCK_MODEL, row.get("model", "")) else ""
    if provider:
        row["provider"] = provider = providers.NAMES.get(provider, provider)
    row["provider_assumed"] = not provider or providers.DEFAULT_HOSTS.get(provider, host) != host


def _derive_counts(
    entry: SpanEntry, conventions: tuple[Convention, ...], row: dict[str, Any]
) -> None:
    counts = {standard: row.get(column) for standard, column in COUNT_COLUMNS.items()}
    for standard, amount in _left_out(conventions, entry.attributes | counts):
        row[COUNT_COLUMNS[standard]] += amount
    cached = row.get("cache_read_tokens", 0) + row.get("cache_write_tokens", 0)
    if row.get("input_tokens", cached) < cached:  # Anthropic's own count leaves the cache out
        row["input_tokens"] += cached
    if row.get("input_tokens") == 0:  # what some write where the provider sent no counts
        del row["input_tokens"]
        if row.get("output_tokens") == 0:
            del row["output_tokens"]
    has_output = "output_tokens" in row or row["operation"] == "embeddings"
    is_whole = "input_tokens" in row and has_output
    row["usage_unknown"] = row["status"] == "success" and not is_whole
