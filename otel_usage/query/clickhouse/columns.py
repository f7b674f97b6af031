"""The columns of `spans`, as expressions over the collector's table.

This does in SQL what `store/rows.py` and `schema/conventions` do in Python, and is generated
from their tables. In an expression, `@name` stands for another one. In the collector's table every
attribute is text, and a missing one reads as ''.

A report repeats these expressions for each scan, and a read-only user cannot raise ClickHouse's
limit of 256 KiB on a query. So they are written to be short.

Any change to the generated SQL changes `typed.stamp`, and reports then ignore the typed table of an
earlier `otel-usage setup` until it is run again.
"""

import functools
import itertools
import re
from collections.abc import Callable, Iterable

from otel_usage.query.clickhouse import tables
from otel_usage.query.clickhouse.expressions import name, string
from otel_usage_exporter.prices.rates import Key
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema import conventions
from otel_usage_exporter.schema.conventions import convention, libraries, providers
from otel_usage_exporter.schema.conventions.convention import (
    Conditions,
    Convention,
    Part,
    Source,
    Total,
)
from otel_usage_exporter.store import rows

KEY = ("started_at", "trace_id", "span_id")
"""Tells a span from any other. A seeded `random` makes the SDK repeat ids."""
OF_RESOURCE = {
    "resource_id": "resource_id",
    "service": "service",
    "environment": "environment",
    "tags": "resource_tags",
    "attributes": "resource_attributes",
    "code_version": "code_version",
}
"""The columns of `resources`, and their names here."""
_PARTS = {
    "input_tokens": (
        *("input_audio_tokens", "input_image_tokens", "input_video_tokens"),
        *("cache_read_tokens", "cache_write_tokens"),
    ),
    "output_tokens": (
        *("output_audio_tokens", "output_image_tokens", "output_video_tokens"),
        "reasoning_tokens",
    ),
    "cache_write_tokens": ("cache_write_1h_tokens", "cache_write_12h_tokens"),
    "cache_read_tokens": ("cache_read_audio_tokens",),
    "input_audio_tokens": ("cache_read_audio_tokens",),
    "pages": ("annotated_pages",),
}
"""The counts that are also in another one."""
_USES = ("web_searches", "file_searches", "images", "search_units", "audio_seconds")
PRICED_COUNTS = tuple(dict.fromkeys([*_PARTS, *itertools.chain(*_PARTS.values()), *_USES]))
MOST_TOKENS, MOST_USES = 10**7, 10**5
"""A span with a greater count is kept out of the totals."""
_FIELDS = {
    convention.NAME: "@name",
    convention.KIND: "@kind",
    convention.SCOPE: "ScopeName",
    convention.PARENT: "ParentSpanId",
}
_REFERENCE = re.compile(r"(?<![\w^\]/*])@([a-z_0-9]+)")


def _listed(values: Iterable[str]) -> str:
    return f"[{', '.join(map(string, values))}]"


def _text(source: Source) -> str:
    if isinstance(source, Total):
        others = f"extractAll({_text(source.others.attribute)}, {string(source.others.pattern)})"
        total = f"toInt64OrNull({_text(source.first)}) + arraySum(x -> toInt64OrZero(x), {others})"
        return f"ifNull(toString({total}), '')"
    if isinstance(source, Part):
        return f"extract({_text(source.attribute)}, {string(source.pattern)})"
    return _FIELDS.get(source) or f"@a[{string(source)}]"


def _decimal(text: str, kind: str, factor: int = 1) -> str:
    number = f"toDecimal128OrNull({text}, 15)" + f" * {factor}" * (factor != 1)
    digits, places = map(int, re.findall(r"\d+", kind))
    fits = f"{number} >= 0 and {number} < {10 ** (digits - places)}"  # the cast allows a digit more
    return f"accurateCastOrNull(if({fits}, round({number}, {places}), null), '{kind}')"


def _typed(text: str, column: str) -> str:
    """NULL where the text is missing, or is no value of the column's kind."""
    kind = tables.types()["spans"][column]
    if kind in ("BIGINT", "INTEGER"):
        most = {"INTEGER": 2**31 - 1}.get(kind, 2**63 // 1000 if "_us" in column else 10**12)
        most = 2**53 - 1 if column.endswith("_digest") else most
        return f"if(toInt64OrNull({text}) between 0 and {most}, toInt64OrNull({text}), null)"
    if kind.startswith("DECIMAL"):
        return _decimal(text, kind.title())
    return {
        "BOOLEAN": "multiIf({0} in ('true', 'True'), true, {0} in ('false', 'False'), false, null)",
        "UUID": "if(match({0}, '^[0-9a-f]{{32}}$'), {0}, null)",
        "VARCHAR[]": "JSONExtract({0}, 'Array(String)')",
        "VARCHAR": "nullIf({0}, '')",
    }[kind].format(text)


def _first(values: list[str]) -> str:
    return f"coalesce({', '.join(values)})" if values[1:] else values[0]


def _looked_up(table: dict[str, str], key: str, default: str) -> str:
    return f"transform({key}, {_listed(table)}, {_listed(table.values())}, {default})"


def _as_json(*arrays: str, **fields: str) -> str:
    """A list of objects, whose fields are made from the items `x`, `y` and `z` of the arrays."""
    pairs = ", ',', ".join(f"'\"{key}\":', toJSONString({value})" for key, value in fields.items())
    items = f"arrayMap((x, y, z) -> concat('{{', {pairs}, '}}'), {', '.join(map(name, arrays))})"
    return f"nullIf(concat('[', arrayStringConcat({items}, ','), ']'), '[]')"


def _is_rare() -> str:
    """Whether totals cannot stand for a span, so that the typed table keeps it apart.

    What a batch's span or an unmetered request counts for depends on spans of any time. Counts that
    contradict each other or are absurd may have no price, which a sum would hide.
    """
    tests = ["@batch_id is not null", "@record = 'unmetered'", "@charge_kind = 'background'"]
    tests.append(f"@name = '{a.DROPPED}'")
    tests += [f"@{count} > {MOST_TOKENS}" for count in ("input_tokens", "output_tokens")]
    tests += [f"@{count} > {MOST_USES}" for count in ("pages", *_USES)]
    for whole, parts in _PARTS.items():
        # Cached audio is among both the cached tokens and the audio.
        shared = " - ifNull(@cache_read_audio_tokens, 0)" * (whole == "input_tokens")
        added = " + ".join(f"ifNull(@{part}, 0)" for part in parts)
        tests.append(f"{added}{shared} > ifNull(@{whole}, 0)")
    return f"toBool(ifNull({' or '.join(tests)}, false))"


def _own() -> dict[str, str]:
    """Each column as the span gives it. Older exporters wrote SPAN_KIND_CLIENT for Client."""
    by_column: dict[str, list[str]] = {}
    for attribute, (column, _) in rows.COLUMNS.items():
        by_column.setdefault(column, []).append(_typed(_text(attribute), column))
    known = _listed(each for each in rows.COLUMNS if each != a.REQUEST_ID)
    is_tag, resource = f"startsWith(k, {string(a.TAG)})", "ResourceAttributes"
    is_used = f"has({known}, k) or {is_tag} or (k = '{a.REQUEST_ID}' and @request_id is not null)"
    is_no_tag = " or ".join(f"startsWith(k, {string(prefix)})" for prefix in rows.NO_TAGS)
    key = ("coalesce(@upstream_model, @model)" if f == "model" else f"@{f}" for f in Key._fields)
    return {column: _first(values) for column, values in by_column.items()} | {
        "a": "SpanAttributes",
        "trace_id": "TraceId",
        "span_id": "reinterpretAsUInt64(reverse(unhex(SpanId)))",
        "parent_span_id": "nullIf(reinterpretAsUInt64(reverse(unhex(ParentSpanId))), 0)",
        "name": "toString(SpanName)",
        "kind": "replaceOne(lower(toString(SpanKind)), 'span_kind_', '')",
        "started_at": "toDateTime64(Timestamp, 6, 'UTC')",
        "duration_us": "intDiv(greatest(toInt64(Duration), 0), 1000)",
        "status_code": "replaceOne(lower(toString(StatusCode)), 'status_code_', '')",
        "status_message": "nullIf(StatusMessage, '')",
        "scope": "nullIf(ScopeName, '')",
        "scope_version": "nullIf(ScopeVersion, '')",
        "seen_as": f"if(@seen_by = '{a.PROXY}', @record, null)",
        "price_key": "if(@record in ('call', 'charge'), cityHash64("
        + ", ".join(f"ifNull(toString({part}), '')" for part in key)
        + "), null)",
        "tags": f"mapApply((k, v) -> (substring(toString(k), {len(a.TAG) + 1}), v), "
        f"mapFilter((k, v) -> {is_tag}, SpanAttributes))",
        "attributes": "nullIf(toJSONString("
        f"mapFilter((k, v) -> not ({is_used}), SpanAttributes)), '{{}}')",
        "events": _as_json(
            *("Events.Name", "Events.Timestamp", "Events.Attributes"),
            name="x",
            time_ns="toUnixTimestamp64Nano(y)",
            attributes="z",
        ),
        "links": _as_json(
            *("Links.TraceId", "Links.SpanId", "Links.Attributes"),
            trace_id="x",
            span_id="y",
            attributes="z",
        ),
        "resource_id": f"cityHash64({resource})",
        "service": f"nullIf({resource}['service.name'], '')",
        "environment": f"coalesce(nullIf({resource}['deployment.environment.name'], ''), "
        f"nullIf({resource}['deployment.environment'], ''))",
        "code_version": _first(
            [f"nullIf({resource}['{each}'], '')" for each in (a.SERVICE_VERSION, a.GIT_COMMIT)]
        ),
        "resource_tags": "mapUpdate("
        "mapFilter((k, v) -> v != '', map('environment', ifNull(@environment, ''))), "
        f"cast(mapFilter((k, v) -> not ({is_no_tag}), {resource}), 'Map(String, String)'))",
        "resource_attributes": f"toJSONString({resource})",
        "is_rare": _is_rare(),
        "copies": "toUInt32(1)",
    }


def _holds(conditions: Conditions) -> str:
    each = (
        " and ".join(f"match({_text(field)}, {string(pattern)})" for field, pattern in one.items())
        for one in conditions
    )
    return f"({' or '.join(each)})"


def _within(library: Convention, value: str, otherwise: str = "null") -> str:
    """The value, for the spans that the convention is for."""
    if not library.when:
        return value
    return f"if(@follows_{libraries.ALL.index(library)}, {value}, {otherwise})"


def _kind() -> dict[str, str]:
    """The record and the operation of another instrumentation's span, or two empty texts."""
    found, skips, records = [], ["@given_record is not null"], dict[str, str]()
    for each in libraries.ALL:
        for source, kinds in each.kinds.items():
            records |= {operation: record for record, operation in kinds.values()}
            operations = {value: operation for value, (_, operation) in kinds.items()}
            found.append(_within(each, _looked_up(operations, _text(source), "''"), "''"))
        if each.skip:
            skips.append(_within(each, _holds(each.skip), "false"))
    first = f"arrayFirst(t -> t != '', [{', '.join(found)}])"
    return {
        "its_operation": f"if({' or '.join(skips)}, '', {first})",
        "its_record": _looked_up(records, "@its_operation", "''"),
    }


def _aliased(attribute: str, typed: Callable[[str], str]) -> list[str]:
    """The first of a standard attribute's aliases that fits. The list is empty if it has none."""
    texts = [
        _within(each, _text(alias), "''")
        for each in libraries.ALL
        for alias in each.aliases.get(attribute, ())
        if alias != attribute
    ]
    values = f"arrayMap(t -> {typed('t')}, [{', '.join(texts)}])"
    return [f"arrayFirst(v -> v is not null, {values})"] if texts else []


def _with_left_out(attribute: str) -> str:
    """A standard count, plus what the span's library leaves out of it."""
    columns = conventions.COUNT_COLUMNS
    amounts = [f"@found_{columns[attribute]}"]
    for each in libraries.ALL:
        for other in each.left_out.get(attribute, ()):
            amount = _typed(_text(other), columns[attribute])
            amount = f"@found_{columns[other]}" if other in columns else amount
            amounts.append(_within(each, f"ifNull({amount}, 0)", "0"))
    return " + ".join(amounts)


def _crockford(number: str, size: int) -> str:
    digit = f"bitAnd(bitShiftRight({number}, 5 * ({size - 1} - at)), 31) + 1"
    return (
        f"arrayStringConcat(arrayMap(at -> substring('{conventions.CROCKFORD}', {digit}, 1), "
        f"range({size})))"
    )


def _of_a_call() -> tuple[dict[str, str], dict[str, str]]:
    """Helper expressions, and the columns that only a call has."""

    def milliseconds(text: str) -> str:
        return _decimal(text, "Decimal(18,3)", 1000)

    ttfb = [milliseconds(_text(a.TIME_TO_FIRST_CHUNK))]
    ttfb += _aliased(a.TIME_TO_FIRST_CHUNK, milliseconds)
    is_made_up = " or ".join(
        _within(each, f"match(ifNull(@given_response_id, ''), {string(each.made_up_id)})", "false")
        for each in libraries.ALL
        if each.made_up_id
    )
    helpers = {
        "said": "lower(ifNull(@found_provider, ''))",
        "named": f"if(has({_listed(['', *providers.FRAMEWORKS])}, @said), "
        f"if(match(ifNull(@found_model, ''), {string(providers.BEDROCK_MODEL)}), "
        f"'aws.bedrock', ''), {_looked_up(providers.NAMES, '@said', '@said')})",
        "host": "ifNull(@server_address, '')",
        "cached": "ifNull(@found_cache_read_tokens, 0) + ifNull(@found_cache_write_tokens, 0)",
        "read": _with_left_out(a.INPUT_TOKENS),
        "input": "@read + if(@read < @cached, @cached, 0)",
        "output": _with_left_out(a.OUTPUT_TOKENS),
    }
    return helpers, {
        "request_id": "@own_id",
        "response_id": f"if({is_made_up}, null, @given_response_id)",
        "backend": "concat(@server_address, ':', toString(ifNull(@server_port, 443)))",
        "provider": "nullIf(@named, '')",
        "provider_assumed": "toBool(@named = '' or "
        f"{_looked_up(providers.DEFAULT_HOSTS, '@named', '@host')} != @host)",
        "ttfb_ms": _first(ttfb),
        "reported_cost_usd": "nullIf(@found_reported_cost_usd, 0)",
        "input_tokens": "nullIf(@input, 0)",
        "output_tokens": "if(@input = 0 and @output = 0, null, @output)",
        "usage_unknown": "toBool(not @failed and (@input_tokens is null "
        "or (@output_tokens is null and @its_operation != 'embeddings')))",
    }


def _derived() -> tuple[dict[str, str], dict[str, str]]:
    """The twin of `conventions.derive_columns`: helper expressions, and the columns it sets."""
    helpers, of_a_call = _of_a_call()
    found = dict.fromkeys(conventions.DERIVED, "null") | {"response_id": "@given_response_id"}
    for attribute in dict.fromkeys(alias for each in libraries.ALL for alias in each.aliases):
        column = rows.COLUMNS[attribute][0]
        aliased = _aliased(attribute, functools.partial(_typed, column=column))
        helpers[f"found_{column}"] = _first([f"@given_{column}", *aliased])
        found[column] = f"@found_{column}"
    for number, each in enumerate(libraries.ALL):
        helpers[f"follows_{number}"] = _holds(each.when)
    agents = [_within(each, string(each.agent)) for each in libraries.ALL if each.agent]
    halves = (f"substring(@own_id, {at}, 10)" for at in (13, 23))
    ulid = [_crockford("toUInt64(toUnixTimestamp64Milli(Timestamp))", 10)]
    ulid += [_crockford(f"reinterpretAsUInt64(reverse(unhex({half})))", 8) for half in halves]
    helpers |= _kind() | {
        "failed": "@status_code = 'error' or @found_error is not null",
        "own_id": "concat(substring(TraceId, 1, 16), SpanId)",
        "entity": f"coalesce(nullIf({_text(conventions.ENTITY_NAME)}, ''), "
        "if(startsWith(@name, concat(@its_operation, ' ')), "
        "substring(@name, length(@its_operation) + 2), @name))",
        "address": "ifNull(@found_server_address, '')",
        "host_of_url": f"extract(@address, {string(conventions.HOST_OF_URL)})",
    }
    of_a_kind = {
        "call": of_a_call,
        "tool": {
            "tool_name": "coalesce(@found_tool_name, @entity)",
            "server_name": "'local'",
            "timing": "'exact'",
            "outcome_unknown": "false",
            "activity_id": f"concat({', '.join(ulid)})",
        },
        "run": {
            "run_id": "@own_id",
            "run_start_us": "toUnixTimestamp64Micro(@started_at)",
            "run_inferred": "false",
            "run_status": "if(@failed, 'Failed', 'Success')",
        },
    }
    for record, columns in of_a_kind.items():
        for column, value in columns.items():
            found[column] = f"if(@its_record = '{record}', {value}, {found[column]})"
    return helpers, found | {
        "record": "@its_record",
        "seen_as": "@its_record",
        "seen_by": "ifNull(@scope, 'unknown')",
        "operation": "@its_operation",
        "status": "if(@failed, 'error', 'success')",
        "error": "if(@failed, ifNull(@found_error, 'error'), null)",
        "server_address": "multiIf(@host_of_url != '', @host_of_url, "
        "lower(@address) = 'unknown', null, @found_server_address)",
        "server_port": "coalesce(@given_server_port, "
        f"toInt64OrNull(extract(@address, {string(conventions.PORT_OF_URL)})), "
        "if(@host_of_url != '' and startsWith(@address, 'http:'), 80, null))",
        "agent_name": _first(["@found_agent_name", *agents]),
        "agent_id": "coalesce(@agent_name, @given_agent_id, "
        "if(@its_record = 'run', @entity, ifNull(@service, 'unknown_service')))",
    }


@functools.cache
def _expressions(with_others: bool) -> dict[str, str]:
    own = _own()
    if not with_others:
        return own
    helpers, derived = _derived()
    given = {f"given_{column}": own[column] for column in derived}
    given["given_seen_as"] = own["seen_as"].replace("@", "@given_")
    helpers["plain"] = "@its_operation = ''"
    chosen = {c: f"if(@plain, @given_{c}, {value})" for c, value in derived.items()}
    return own | given | helpers | chosen


def every() -> list[str]:
    """The columns of the typed table: those of `spans`, and those of `resources`."""
    return list(dict.fromkeys([*tables.types()["spans"], *OF_RESOURCE.values()]))


def select(table: str, wanted: Iterable[str], where: str = "true", *, with_others: bool) -> str:
    """A SELECT of the `wanted` columns from the collector's table.

    `with_others` also reads other instrumentations' spans as calls, tool calls and runs.
    """
    expressions, defined = _expressions(with_others), dict[str, tuple[str, str]]()

    def define(found: re.Match[str]) -> str:
        if (column := found[1]) not in defined:
            value = _REFERENCE.sub(define, expressions[column])
            defined[column] = f"_{len(defined)}", value
        return defined[column][0]

    listed = ", ".join(f"{_REFERENCE.sub(define, f'@{c}')} as {name(c)}" for c in wanted)
    aliases = ",\n".join(f"({value}) as {alias}" for alias, value in defined.values())
    return f"with {aliases}\nselect {listed} from {table} where {where}"
