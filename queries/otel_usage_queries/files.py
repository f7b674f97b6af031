"""Reads the .sql files.

A user may keep tables, views and macros of their own in a store, under names such as `usage`. So
what is internal is stored with the prefix `otel_usage_`: the functions, and the views in `staging`
and `intermediate`. The files use the short names, and all SQL leaves this module with the stored
ones. `from usage` becomes `from otel_usage_usage as usage`.
"""

import functools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

PREFIX = "otel_usage_"
_HERE = Path(__file__).parent
_INTERNAL_LAYERS = ("views/staging", "views/intermediate")
_NAMED_LAYERS = ("views/public", "views/legacy")

_COMMENT = re.compile(r"--.*")
_RELATION = re.compile(r"\b(from|join)\s+(\w+)")
_MACRO = re.compile(r"create macro \w+\((.*?)\) as\s+(.*)", re.DOTALL)


class Function(NamedTuple):
    parameters: list[str]
    expression: str


@functools.cache
def _read(*folders: str) -> dict[str, str]:
    """The text of each file, by its name without `.sql`."""
    paths = (path for folder in folders for path in sorted((_HERE / folder).glob("*.sql")))
    return {path.stem: _text(path) for path in paths}


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8").strip()


def migrations() -> list[str]:
    """The scripts that build the schema. A store of format N has run the first N."""
    return list(_read("migrations").values())


@functools.cache
def statement(name: str) -> str:
    """`name` is the file's path within `statements/`, without `.sql`."""
    return _text(_HERE / "statements" / f"{name}.sql")


@functools.cache
def report(name: str) -> str:
    return with_stored_names(_text(_HERE / "reports" / f"{name}.sql"))


@functools.cache
def rollup(name: str) -> str:
    return with_stored_names(_text(_HERE / "rollups" / f"{name}.sql"))


@functools.cache
def _internal_views() -> dict[str, str]:
    """Pricing is written once, and is needed for two sets of spans. See `sub_run_spans.sql`."""
    texts = _read(*_INTERNAL_LAYERS)
    return texts | {
        "sub_run_spans_priced": texts["spans_priced"].replace("spans_filtered", "sub_run_spans"),
        "sub_run_spans_with_gaps": texts["spans_with_gaps"].replace(
            "spans_priced", "sub_run_spans_priced"
        ),
    }


@functools.cache
def views() -> dict[str, str]:
    """Each view's SELECT by its stored name. A view comes after those that it reads."""
    texts = {PREFIX + name: text for name, text in _internal_views().items()}
    selects = {n: with_stored_names(text) for n, text in (texts | _read(*_NAMED_LAYERS)).items()}
    names = in_order(selects, lambda name: _relations(selects[name], selects))
    return {name: selects[name] for name in names}


def public_views() -> list[str]:
    return [path.stem for path in sorted((_HERE / "views/public").glob("*.sql"))]


@functools.cache
def functions() -> dict[str, Function]:
    """Each function by its stored name. A function comes after those that it calls."""
    found = {}
    for name, text in _read("functions").items():
        [(parameters, expression)] = _MACRO.findall(without_comments(text))
        found[PREFIX + name] = Function(parameters.split(", "), with_stored_names(expression))

    def called_by(name: str) -> list[str]:
        return [other for other in found if f"{other}(" in found[name].expression]

    return {name: found[name] for name in in_order(found, called_by)}


def with_stored_names(sql: str) -> str:
    """Put the prefix before each internal view that `sql` reads and each function it calls."""
    # Every command does this for every view, and a pattern takes several times as long. So no
    # function's name may be the end of another's.
    for name in _read("functions"):
        sql = sql.replace(f"{name}(", f"{PREFIX}{name}(")

    def relation(found: re.Match[str]) -> str:
        keyword, name = found.groups()
        is_internal = name in _internal_views()
        return f"{keyword} {PREFIX}{name} as {name}" if is_internal else found[0]

    return _RELATION.sub(relation, sql)


def without_comments(sql: str) -> str:
    return _COMMENT.sub("", sql)


@functools.lru_cache(maxsize=256)
def views_read_by(select: str) -> list[str]:
    """It may name one too many, which does no harm: a view that is not read is not evaluated."""
    return _relations(select, views())


def _relations(select: str, known: dict[str, str]) -> list[str]:
    names = (name for _, name in _RELATION.findall(without_comments(select)))
    return list(dict.fromkeys(name for name in names if name in known))


def in_order(names: Iterable[str], needs: Callable[[str], list[str]]) -> list[str]:
    """`names` and all that they need, directly or not. Each comes after what it needs."""
    ordered: dict[str, None] = {}

    def add(name: str) -> None:
        if name not in ordered:
            for needed in needs(name):
                add(needed)
            ordered[name] = None

    for name in names:
        add(name)
    return list(ordered)
