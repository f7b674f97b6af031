"""Writes the statements that put the functions and views into a store.

Each view is stored twice: as a view over all time, and as a table macro of the same name that
takes a window and filters.
"""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any

from otel_usage_queries import choices, descriptions, files
from otel_usage_queries.parameters import DEFAULTS, PARAMETERS, with_defaults

_MACRO_ONLY = "top_tools"
"""Its first parameter, `n`, has no default, so it cannot be a view."""
_RANKING_TOOLS = (_MACRO_ONLY, f"{files.PREFIX}tool_metrics_ranked", "tool_metrics")
"""The views that take `n` and `sort`."""


def stored_names() -> list[str]:
    """Every name that `view_statements` takes in a store."""
    return [*files.functions(), *files.views()]


def view_statements(*, temporary: bool = False) -> list[str]:
    """The statements that create every function, view and table macro."""
    create = "create or replace temp" if temporary else "create or replace"
    statements = [
        f"{create} macro {name}({', '.join(parameters)}) as {expression}"
        for name, (parameters, expression) in files.functions().items()
    ]
    for name, select in files.views().items():
        signature = {each: f"{each} := {default}" for each, default in _taken_by(name).items()}
        if name == _MACRO_ONLY:
            signature = {"n": "", "sort": ""} | signature | {"n": "n"}
        else:
            statements.append(f"{create} view {name} as\n{with_defaults(select, ())}")
        listed = ", ".join(signature.values())
        statements.append(f"{create} macro {name}({listed}) as table\n{_macro_body(name)}")
    return statements


def _taken_by(view: str) -> dict[str, str]:
    return DEFAULTS if view in _RANKING_TOOLS else PARAMETERS


def _macro_body(view: str) -> str:
    """The view's SELECT, over the macros of the views that it reads.

    Their SQL is not copied in, since DuckDB reads every macro's body whenever it opens the file.
    """
    select, taken, below = files.views()[view], _taken_by(view), []
    for other in files.views_read_by(select):
        passed = ", ".join(f"{name} := {name}" for name in taken if name in _taken_by(other))
        below.append(f"{other} as not materialized (select * from {other}({passed})),\n")
    body = with_defaults(select, taken, "{}")
    return f"with {''.join(below)}result as (\n{body}\n)\nselect * from result"


def narrowing_statements(given: Mapping[str, Any]) -> list[str]:
    """Temporary views that hide the stored ones, and take the `given` parameters from variables."""
    return [
        f"create or replace temp view {name} as\n"
        + with_defaults(choices.spread_conditions(select, given), given, "getvariable('{}')")
        for name, select in files.views().items()
        if name != _MACRO_ONLY
    ]


@functools.cache
def views_digest() -> str:
    """Changes whenever a view, a function or the description of a column does."""
    definitions = files.functions(), files.views(), PARAMETERS
    comments = descriptions.COLUMNS_FILE.read_bytes()
    return hashlib.sha256(repr(definitions).encode() + comments).hexdigest()[:16]
