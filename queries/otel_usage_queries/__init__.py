"""The store's SQL, and the loader that composes it.

Each file in `views/` and `reports/` is one bare SELECT over the tables and other views. The
loader stores a view twice: as an all-time view, and as a table macro that takes a window and
filters. For a report it composes the same SELECTs into one query.
"""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_HERE = Path(__file__).parent

PARAMETERS = {
    "since": "null",
    "until": "null",
    "tz": "'UTC'",
    "bucket": "interval 1 day",
    # A macro's parameter hides any column of its name, hence the prefix.
    "only_service": "null",
    "only_environment": "null",
    "only_provider": "null",
    "only_backend": "null",
    "only_model": "null",
    "only_key": "null",
    "only_operation": "null",
    "only_status": "null",
    "only_launch": "null",
}
"""What every macro and composed query takes, with its default in SQL."""

_RELATION = re.compile(r"\b(?:from|join)\s+(\w+)")
_PARAMETER = re.compile(r"\$(\w+)")


@functools.cache
def _folder(name: str) -> dict[str, str]:
    files = sorted((_HERE / name).glob("*.sql"))
    return {path.stem: path.read_text(encoding="utf-8").strip() for path in files}


def migrations() -> list[str]:
    """The scripts that build the schema. A store of format N has run the first N."""
    return list(_folder("migrations").values())


def statement(name: str) -> str:
    return _folder("statements")[name]


def report(name: str) -> str:
    return _folder("reports")[name]


def views() -> dict[str, str]:
    """Each view's SELECT, every one after those that it reads."""
    return {name: _folder("views")[name] for name in _in_order(_folder("views"))}


def _reads(select: str) -> list[str]:
    code = re.sub(r"--.*", "", select)
    return [name for name in _RELATION.findall(code) if name in _folder("views")]


def _in_order(names: Iterable[str]) -> list[str]:
    ordered: dict[str, None] = {}
    for name in names:
        ordered |= dict.fromkeys([*_in_order(_reads(_folder("views")[name])), name])
    return list(ordered)


def _bind(select: str, given: Iterable[str], marker: str) -> str:
    """Keep the `given` parameters, written with `marker`, and put defaults in place of others."""
    kept = set(given)

    def replace(match: re.Match[str]) -> str:
        name = match[1]
        return f"({PARAMETERS[name]})" if name in PARAMETERS and name not in kept else marker + name

    return _PARAMETER.sub(replace, select)


def _definitions(names: Iterable[str], given: Iterable[str], marker: str) -> str:
    # NOT MATERIALIZED lets DuckDB push columns and windows down into the scan of `spans`.
    return ",\n".join(
        f"{name} as not materialized (\n{_bind(_folder('views')[name], given, marker)}\n)"
        for name in _in_order(names)
    )


def compose(select: str, given: Iterable[str]) -> tuple[str, set[str]]:
    """`select` over views that honour the `given` parameters, and the `$names` that it binds."""
    given = list(given)
    query = f"select * from (\n{_bind(select, given, '$')}\n)"
    if reads := _reads(select):
        query = f"with {_definitions(reads, given, '$')}\n{query}"
    return query, set(_PARAMETER.findall(query))


def view_statements(*, temporary: bool = False) -> list[str]:
    """The statements that store every view and its macro."""
    create = "create or replace temp" if temporary else "create or replace"
    signature = ", ".join(f"{name} := {default}" for name, default in PARAMETERS.items())
    statements = []
    for name, select in views().items():
        statements.append(f"{create} view {name} as\n{_bind(select, (), '')}")
        body = f"with {_definitions([name], PARAMETERS, '')}\nselect * from {name}"
        statements.append(f"{create} macro {name}({signature}) as table\n{body}")
    return statements


@functools.cache
def views_digest() -> str:
    """Changes whenever a view does."""
    return hashlib.sha256(repr((_folder("views"), PARAMETERS)).encode()).hexdigest()[:16]
