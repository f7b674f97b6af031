"""Inserts rows by column name. They go as JSON, as `executemany` is a hundred times slower."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
from duckdb import DuckDBPyConnection

Row = dict[str, Any]
ROWS_PER_INSERT = 4096
_encoder = msgspec.json.Encoder()


class _Chunk(NamedTuple):
    lines: str
    columns: set[str]


def insert(connection: DuckDBPyConnection, table: str, parts: Iterable[list[Row]]) -> None:
    """`parts` must not use the connection: while it makes the next rows, DuckDB loads the last."""
    types: dict[str, str] = {}

    def load(chunk: _Chunk) -> None:
        if not types:
            types.update(row[:2] for row in connection.execute(f"describe {table}").fetchall())
        shape = json.dumps({name: types[name] for name in chunk.columns})
        # Line by line: DuckDB would evaluate one large document while it plans, which is slow.
        connection.execute(
            f"insert into {table} by name select unnest(from_json(line, $shape)) "
            "from (select unnest(string_split($lines, chr(10))) as line)",
            {"lines": chunk.lines, "shape": shape},
        )

    chunks = _chunks(parts)
    if first := next(chunks, None):
        load(first)
    if second := next(chunks, None):
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1, "otel-usage-load") as thread:
            loading = thread.submit(load, second)
            for chunk in chunks:
                loading.result()
                loading = thread.submit(load, chunk)
            loading.result()


def _chunks(parts: Iterable[list[Row]]) -> Iterator[_Chunk]:
    encoded, columns, count = list[bytes](), set[str](), 0
    for part in parts:
        for start in range(0, len(part), ROWS_PER_INSERT):
            rows = part[start : start + ROWS_PER_INSERT]
            encoded.append(_encoder.encode_lines(rows))
            columns.update(*rows)
            if (count := count + len(rows)) >= ROWS_PER_INSERT:
                yield _Chunk(b"".join(encoded)[:-1].decode(), columns)
                encoded, columns, count = [], set(), 0
    if count:
        yield _Chunk(b"".join(encoded)[:-1].decode(), columns)
