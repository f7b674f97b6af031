"""Reads each stored view and macro of the demo's store in plain DuckDB."""

import sys

import duckdb

import otel_usage_queries

with duckdb.connect(sys.argv[1], read_only=True) as store:
    for name in otel_usage_queries.views().keys() - {"top_tools"}:
        whole = store.sql(f"from {name}").fetchall()
        assert len(store.sql(f"from {name}(only_user := null)").fetchall()) == len(whole), name
    assert store.sql("select sum(calls) from top_tools(1)").fetchall() == [(19,)]
