"""Fills the collector's table with a month: three generated days, ten times over with other ids."""

import re
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import otel_usage_queries as queries
from benchmarks.fleet.engine import Engine
from benchmarks.store.generate import generate
from benchmarks.tables import progress
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.store import database, rows

START, END = datetime(2026, 11, 1, tzinfo=UTC), datetime(2026, 12, 1, tzinfo=UTC)
_COPIES = 10
_PERIOD = (END - START) / _COPIES
_HEX_IDS = [a.REQUEST_ID, a.RETRY_OF]
_TEXT_IDS = [a.RUN_ID, a.PARENT_RUN_ID, a.SESSION_ID, a.RESPONSE_ID, a.TOOL_CALL_ID, a.ACTIVITY_ID]
_COPY = f"""select * replace (
    Timestamp + toIntervalMicrosecond({{shift:Int64}}) as Timestamp,
    concat({{digit:String}}, substring(TraceId, 2)) as TraceId,
    mapApply((k, v) -> (k, multiIf(
        k in {_HEX_IDS}, concat({{digit:String}}, substring(v, 2)),
        k in {_TEXT_IDS}, concat(v, {{digit:String}}),
        k = '{a.RUN_START_US}', toString(toInt64OrZero(v) + {{shift:Int64}}),
        v
    )), SpanAttributes) as SpanAttributes
) from file({{file:String}})"""
_MAP = "Map(LowCardinality(String), String)"
TABLE = f"""create table otel_traces (
    Timestamp DateTime64(9) codec(Delta, ZSTD(1)), TraceId String codec(ZSTD(1)),
    SpanId String codec(ZSTD(1)), ParentSpanId String codec(ZSTD(1)),
    SpanName LowCardinality(String), SpanKind LowCardinality(String),
    ServiceName LowCardinality(String), ResourceAttributes {_MAP} codec(ZSTD(1)),
    ScopeName String codec(ZSTD(1)), ScopeVersion String codec(ZSTD(1)),
    SpanAttributes {_MAP} codec(ZSTD(1)), Duration UInt64 codec(ZSTD(1)),
    StatusCode LowCardinality(String), StatusMessage String codec(ZSTD(1)),
    Events Nested(Timestamp DateTime64(9), Name String, Attributes {_MAP}),
    Links Nested(TraceId String, SpanId String, Attributes {_MAP})
) engine MergeTree partition by toDate(Timestamp)
order by (ServiceName, SpanName, toDateTime(Timestamp))"""
"""Its columns, partitions and order are the collector's. Its skipping indexes are left out."""


def _select() -> str:
    names = {column: name for name, (column, _) in reversed(rows.COLUMNS.items())}
    del names["conversation_id"]  # the view makes it up
    texts = {
        name: f"to_json({column})" if column in ("finish_reasons", "truncated") else column
        for column, name in names.items()
    } | {a.TAG + "tenant": "tags['tenant']"}
    pairs = ", ".join(f"('{name}', {value}::varchar)" for name, value in sorted(texts.items()))
    return f"""select
        started_at as Timestamp, trace_id as TraceId, span_id as SpanId,
        coalesce(parent_span_id, '') as ParentSpanId, name as SpanName,
        upper(kind[1]) || kind[2:] as SpanKind, service as ServiceName,
        from_json(resource, '"map(varchar, varchar)"') as ResourceAttributes,
        scope as ScopeName, scope_version as ScopeVersion,
        map_from_entries([pair for pair in [{pairs}] if pair[2] is not null]) as SpanAttributes,
        duration_us * 1000 as Duration, upper(status_code[1]) || status_code[2:] as StatusCode
    from ({queries.compose(queries.report("export"), [])})"""


def fill(engine: Engine, name: str, spans: int) -> None:
    """Make the database `name`, with that many spans from START to END."""
    engine.run(f"create database {name}")
    engine.run(TABLE, name)
    select = _select()
    columns = ", ".join(re.findall(r" as ([A-Z]\w+)", select))
    with tempfile.TemporaryDirectory() as folder:
        store, file = Path(folder, "days.duckdb"), Path(folder, "days.parquet")
        progress(f"generating {spans // _COPIES:,} spans")
        generate(store, spans // _COPIES, days=_PERIOD.days, end=START + _PERIOD)
        with database.open_file(store, read_only=True) as connection:
            connection.execute(f"copy ({select}) to '{file}'")
        for copy in range(_COPIES):
            progress(f"filling ClickHouse: {copy + 1} of {_COPIES}")
            shift = copy * _PERIOD // timedelta(microseconds=1)
            values = {"shift": str(shift), "digit": f"{copy:x}", "file": str(file)}
            engine.run(f"insert into otel_traces ({columns}) {_COPY}", name, values)
