"""The generated reference, and the comments that a store has from the same descriptions."""

import gzip
import tomllib

import duckdb
import pytest

from docs import generate
from otel_usage_queries import descriptions
from support import spans


@pytest.mark.parametrize("page", generate.PAGES)
def test_a_generated_page_is_current(page):
    written = (generate.FOLDER / page).read_text(encoding="utf-8")
    assert written == generate.render(page), f"{page} is stale. Run `python docs/generate.py`."


def test_a_column_without_a_description_is_named(monkeypatch):
    monkeypatch.setattr(generate, "view_columns", lambda: {"calls": {"model": "", "mood": ""}})
    with pytest.raises(generate.MissingDescriptionError, match=r": calls\.mood\. .*columns\.toml"):
        generate.render("views.md")


def test_no_description_outlives_its_column():
    tables = tomllib.loads(descriptions.COLUMNS_FILE.read_text(encoding="utf-8"))
    del tables["inherits"]
    columns = generate.view_columns()
    columns["common"] = {column for each in columns.values() for column in each}
    assert [(v, c) for v, texts in tables.items() for c in texts if c not in columns[v]] == []


def _comments(path):
    with duckdb.connect(path, read_only=True) as plain:
        columns = plain.sql("select table_name, column_name, comment from duckdb_columns()")
        views = plain.sql("select view_name, null, comment from duckdb_views()")
        return {(v, c): text for v, c, text in columns.fetchall() + views.fetchall() if text}


@pytest.mark.parametrize("how", ["new", "upgraded", "erased"])
def test_plain_duckdb_has_a_comment_on_every_public_view_and_column(store, how):
    if how == "upgraded":
        released = generate.ROOT / "tests/fixtures/format-2/database.gz"
        store.path.write_bytes(gzip.decompress(released.read_bytes()))
        with duckdb.connect(store.path) as older:  # the user's own view, which no longer binds
            older.execute("create table t (n int); create view mine as from t; drop table t")
    spans.write(store, [spans.span(user_id="alice")])
    store.cli(*(["prune", "--user", "alice"] if how == "erased" else ["report"]))
    found, columns = _comments(store.path), generate.view_columns()
    del columns["top_tools"]  # a macro
    assert set(found) == {(view, each) for view in columns for each in [None, *columns[view]]}
    assert found["calls", None] == "One row per model request sent."
    assert found["calls", "request_id"] == "The meter's own id for the request, as 32 hex digits."
    assert found["tool_usage", "errors"] != found["model_metrics", "errors"]
