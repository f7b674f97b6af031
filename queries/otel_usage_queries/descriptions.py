"""What the public views and their columns mean, for a store's comments and for the reference."""

import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from otel_usage_queries import files
from otel_usage_queries.composing import quoted

COLUMNS_FILE = Path(__file__).with_name("columns.toml")


@functools.cache
def _tables() -> dict[str, Any]:
    import tomllib  # only creating or upgrading a store gets here

    return tomllib.loads(COLUMNS_FILE.read_text(encoding="utf-8"))


def describe_view(view: str) -> str:
    """The first sentence of its file, which says what one row is."""
    text = " ".join(line[3:] for line in files.views()[view].splitlines() if line[:3] == "-- ")
    return re.split(r"(?<=\.) ", text, maxsplit=1)[0]


def describe_column(view: str, column: str) -> str | None:
    tables = _tables()
    for name in (view, *tables["inherits"].get(view, ()), "common"):
        if column in tables.get(name, ()):
            return str(tables[name][column])
    return None


def comment_script(stored_columns: Iterable[tuple[Any, ...]]) -> str:
    """The SQL that comments the public views, given the rows of `statements/stored_columns.sql`.

    DuckDB binds no values in COMMENT, so these texts of ours are written as literals.
    """
    public, comments = files.public_views(), {}
    for view, column in stored_columns:
        if view in public:
            comments[f"view {view}"] = describe_view(view)
            comments[f"column {view}.{quoted(column)}"] = describe_column(view, column) or ""
    texts = {target: text.replace("'", "''") for target, text in comments.items() if text}
    return "\n".join(f"comment on {target} is '{text}';" for target, text in texts.items())
