"""What was released keeps working. The fixtures only ever grow: never edit or remake one."""

import gzip
import inspect
import json
import shutil
import typing
from pathlib import Path

import duckdb
import pytest

import otel_usage
import otel_usage_queries as queries
from otel_usage.integrations import INTEGRATIONS
from otel_usage.query.reports import cost
from otel_usage.query.reports.lookup import builtin_names
from otel_usage_exporter import DuckDBSpanExporter, journal, settings
from otel_usage_exporter.settings import limits
from otel_usage_exporter.store import database, reading
from support import spans
from support.stores import commands

FIXTURES = Path(__file__).parent / "fixtures"
FORMATS = sorted(FIXTURES.glob("format-*"))
VIEWS = """calls charges tool_calls runs progress activity totals model_metrics backend_metrics
    key_metrics agent_metrics session_metrics tool_usage top_tools(1) timeline records unmetered"""


def arguments(function):
    for name, parameter in inspect.signature(function).parameters.items():
        unpacked = (
            typing.get_args(parameter.annotation) if parameter.kind is parameter.VAR_KEYWORD else ()
        )
        yield from sorted(unpacked[0].__optional_keys__) if unpacked else [name]


def surface():
    functions = {name: getattr(otel_usage, name) for name in otel_usage.__all__}
    found = {f"python {name}": list(arguments(each)) for name, each in functions.items()}
    found["python DuckDBSpanExporter"] = list(arguments(DuckDBSpanExporter))
    for name, command in commands().items():
        found[f"command {name}"] = [flag for option in command.params for flag in option.opts]
    found |= {"settings": list(settings._PARSERS), "macro parameters": list(queries.PARAMETERS)}
    found |= {"reports": builtin_names(), "groupings": list(cost.DIMENSIONS)}
    found["integrations"] = [each.name for each in INTEGRATIONS]
    with database.open_empty() as connection:
        return found | {
            f"view {name}": connection.sql(f"from {name}").columns for name in VIEWS.split()
        }


def test_the_public_surface_is_pinned():
    """Something missing breaks a promise. Something new is to be added to the file."""
    lines = (FIXTURES / "surface.txt").read_text().splitlines()
    pinned = {
        name: set(items.split()) for name, _, items in (line.partition(":") for line in lines)
    }
    assert {name: set(items) for name, items in surface().items()} == pinned


@pytest.mark.parametrize("who", ["all", "user", "agent", "key", "tag.team", "user=alice"])
@pytest.mark.parametrize("period", ["hour", "day", "week", "month"])
def test_each_form_of_a_shared_limit_is_read(who, period):
    [limit] = limits.parse(f"{who}/{period}:5usd")
    assert (limit.name(), limit.amount, limit.unit) == (f"{who}/{period}", 5, "usd")


def test_each_format_has_a_fixture():
    assert len(FORMATS) == len(queries.migrations())


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_a_released_store_and_journal_open_whole(store, fixture):
    store.path.write_bytes(gzip.decompress((fixture / "database.gz").read_bytes()))
    shutil.copytree(fixture / "journal", journal.folder_of(store.path))
    for query, expected in json.loads((fixture / "expected.json").read_text()).items():
        assert str(store.value(query)) == expected, query
    assert journal.segments(store.path) == []


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_they_open_whole_while_another_program_reads_the_file(store, fixture):
    store.path.write_bytes(held := gzip.decompress((fixture / "database.gz").read_bytes()))
    shutil.copytree(fixture / "journal", journal.folder_of(store.path))
    with (
        database.open_file(store.path, read_only=True),
        reading.open_for_reading(store.path) as connection,
    ):
        for query, expected in json.loads((fixture / "expected.json").read_text()).items():
            assert str(connection.sql(query).fetchall()[0][0]) == expected, query
    assert store.path.read_bytes() == held


def test_an_upgrade_finds_the_batches_that_format_2_kept_among_the_attributes(store):
    store.path.write_bytes(gzip.decompress((FIXTURES / "format-2/database.gz").read_bytes()))
    with duckdb.connect(store.path) as older:
        for record, batch in [("unmetered", "a"), ("unmetered", "b"), ("batch_read", "a")]:
            kept = {"otel_usage.batch_id": batch, "otel_usage.unmetered.reason": "batch_not_read"}
            older.execute(
                "insert into spans (record, attributes) values (?, ?)", [record, json.dumps(kept)]
            )
    found = store.report("unmetered")
    assert [row.pick("reason batch_id") for row in found] == [("batch_not_read", "b")]


@pytest.mark.parametrize("mine", ["mine", "tool_usage"])
def test_views_are_upgraded_without_touching_the_users_own(store, mine):
    spans.write(store, [spans.span()])
    reading.fold_now(store.path)
    with duckdb.connect(store.path) as older:  # as a version without `tool_usage` left it
        older.execute(
            "update otel_usage_store set views_digest = 'old', "
            "view_names = list_filter(view_names, lambda name: name <> 'tool_usage')"
        )
        older.execute("drop view tool_usage; drop macro table tool_usage")
        older.execute(f"create table notes as select 7 as n; create view {mine} as from notes")
    spans.write(store, [spans.span()])
    assert (store.report()[0]["calls"], store.report("tools")) == (2, [])
    with duckdb.connect(store.path, read_only=True) as plain:
        assert plain.sql(f"from {mine}").fetchall() == [(7,)]
        assert database.has_current_views(plain) == (mine == "mine")
    assert ("rename your own" in store.cli("doctor")) == (mine != "mine")
