"""The generated reference, and the comments that a store has from the same descriptions."""

import tomllib

import duckdb
import pytest
from docs import generate

from otel_usage_exporter.store import database
from otel_usage_queries import descriptions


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
