"""Rows on their way into DuckDB, in chunks that a second thread loads."""

import threading

import duckdb
import pytest

from otel_usage_exporter.store import loading


@pytest.fixture
def connection(monkeypatch):
    monkeypatch.setattr(loading, "ROWS_PER_INSERT", 4)
    with duckdb.connect() as made:
        yield made.execute("create temp table things (n integer, text varchar)")


@pytest.mark.parametrize("sizes", [[], [0], [3], [4], [3, 3], [1, 0, 9, 2, 2, 1], [30]])
def test_every_row_arrives_once_and_in_order(connection, sizes):
    numbers = iter(range(99))
    parts = [[{"n": next(numbers)} for _ in range(size)] for size in sizes]
    for row in (row for part in parts for row in part if row["n"] % 7 == 6):
        row["text"] = "two\nlines"
    loading.insert(connection, "things", parts)
    wanted = [(n, "two\nlines" if n % 7 == 6 else None) for n in range(sum(sizes))]
    assert connection.execute("from things").fetchall() == wanted


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize(
    ("row", "error"), [({"other": 1}, KeyError), ({"n": object()}, TypeError)], ids=["load", "make"]
)
def test_a_failure_in_either_thread_is_raised_and_leaves_nothing_running(
    connection, place, row, error
):
    parts = [[row if number == place else {"n": 1}] * 4 for number in range(4)]
    with pytest.raises(error):
        loading.insert(connection, "things", parts)
    assert not [each for each in threading.enumerate() if each.name.startswith("otel-usage-load")]
    assert connection.execute("select count(*) from things").fetchall() == [(4 * place,)]
