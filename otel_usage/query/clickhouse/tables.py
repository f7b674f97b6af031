"""A local store without rows. It says which columns and types a table or a result must have."""

import functools
import threading

import duckdb

import otel_usage_queries as queries

SPAN_TABLES = ("spans", "resources", "rates")
"""The tables whose rows are worked out from the spans in ClickHouse. The others stay empty."""
BATCH_SPANS = "otel_usage_batch_spans"
"""A view that is scanned like a table, since it must see past the window that `spans` is cut to."""
SUMMED_SPANS = "summed_spans"
"""The totals and the spans that they lack, as rows with the columns of `spans` and these."""
_OF_SUMS = {
    "last_started_at": "TIMESTAMP WITH TIME ZONE",
    **dict.fromkeys(("spans", "unnamed_requests", "most_input_tokens"), "BIGINT"),
}
_MAKING = threading.RLock()


def empty_store(*, with_views: bool = False) -> duckdb.DuckDBPyConnection:
    """One for the process, so query it through a cursor of your own.

    Its views take a second to make, and only a user's SQL reads them.
    """
    with _MAKING:
        return _with_views() if with_views else _without_views()


@functools.cache
def _without_views() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    functions = queries.view_statements()[: len(queries.functions())]
    for script in (*queries.migrations(), *functions):
        connection.execute(script)
    connection.execute("update otel_usage_store set format = ?", [len(queries.migrations())])
    return connection


@functools.cache
def _with_views() -> duckdb.DuckDBPyConnection:
    with _without_views().cursor() as cursor:
        for script in queries.view_statements():
            cursor.execute(script)
        recorded = {"digest": queries.views_digest(), "names": queries.stored_names()}
        cursor.execute(queries.statement("record_views"), recorded)
    return _without_views()


@functools.cache
def types() -> dict[str, dict[str, str]]:
    """Table -> column -> its type, as DuckDB names it."""
    with empty_store().cursor() as cursor:
        found = {
            name: dict(row[:2] for row in cursor.execute(f"describe {name}").fetchall())
            for name in SPAN_TABLES
        }
    return found | {SUMMED_SPANS: found["spans"] | _OF_SUMS}
