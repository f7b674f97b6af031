"""The store's SQL, and the loader that composes it.

Each file in `views/` and `reports/` is one bare SELECT over the tables and other views. The
loader stores a view twice: as an all-time view, and as a table macro that takes a window and
filters. For a report it composes the same SELECTs into one query.

What DuckDB 2.0 stores must work in 1.4, so the views write CASE and never `if()`.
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
    "bucket": "'1 day'",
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
    "only_agent": "null",
    "only_agent_version": "null",
    "only_conversation": "null",
    "only_session": "null",
    "only_user": "null",
    "only_server": "null",
    "only_tool": "null",
    "only_tag": "null",
}
"""What every macro and composed query takes, with its default in SQL."""

_TOP_TOOLS = {"n": "null", "sort": "'calls'"}
"""What `top_tools` takes beside those. It is a macro only, and `n` comes first."""
_DEFAULTS = PARAMETERS | _TOP_TOOLS

_RELATION = re.compile(r"\b(?:from|join)\s+(\w+)")
_COMMENT = re.compile(r"--.*")
_PARAMETER = re.compile(r"\$([a-z_]+)")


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


def quoted(name: str) -> str:
    """A name as an identifier, which SQL cannot take as a parameter."""
    return '"' + name.replace('"', '""') + '"'


def views() -> dict[str, str]:
    """Each view's SELECT, every one after those that it reads."""
    return {name: _folder("views")[name] for name in _in_order(_folder("views"))}


@functools.lru_cache(maxsize=256)
def _reads(select: str) -> list[str]:
    """The views that `select` may read. One too many does no harm: it is not evaluated."""
    found = _RELATION.findall(_COMMENT.sub("", select))
    return [name for name in found if name in _folder("views")]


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
        return f"({_DEFAULTS[name]})" if name in _DEFAULTS and name not in kept else marker + name

    return _PARAMETER.sub(replace, select)


def parameters_in(query: str) -> set[str]:
    """Of SQL that is ours, which has a `$` nowhere else but in comments."""
    return set(_PARAMETER.findall(_COMMENT.sub("", query)))


def compose(select: str, given: Iterable[str]) -> str:
    """`select` over views that honour the `given` parameters. The others have their defaults."""
    given = list(given)
    selects = {name: _folder("views")[name] for name in _in_order(_reads(select))}
    # NOT MATERIALIZED lets DuckDB push columns and windows down into the scan of `spans`.
    definitions = ",\n".join(
        f"{name} as not materialized (\n{_bind(each, given, '$')}\n)"
        for name, each in (selects | {"result": select}).items()
    )
    return f"with {definitions}\nselect * from result"


def view_statements(*, temporary: bool = False) -> list[str]:
    """The statements that store every view and its macro."""
    create = "create or replace temp" if temporary else "create or replace"
    statements = []
    for name, select in views().items():
        taken = [f"{parameter} := {default}" for parameter, default in _taken_by(name).items()]
        if name == "top_tools":
            taken[:0] = ["n", f"sort := {_TOP_TOOLS['sort']}"]
        else:
            statements.append(f"{create} view {name} as\n{_bind(select, (), '')}")
        body = _over_macros(select, [parameter.split()[0] for parameter in taken])
        statements.append(f"{create} macro {name}({', '.join(taken)}) as table\n{body}")
    return statements


def _taken_by(view: str) -> dict[str, str]:
    return _DEFAULTS if view == "tool_metrics" else PARAMETERS


def _over_macros(select: str, taken: list[str]) -> str:
    """A macro's body. It calls the macros below it: every opening of the file reads all bodies."""
    below = []
    for view in dict.fromkeys(_reads(select)):
        passed = ", ".join(f"{name} := {name}" for name in taken if name in _taken_by(view))
        below.append(f"{view} as not materialized (select * from {view}({passed})),\n")
    return f"with {''.join(below)}result as (\n{_bind(select, taken, '')}\n)\nselect * from result"


def narrowing_statements(given: Iterable[str]) -> list[str]:
    """Temporary views that hide the stored ones, and take the `given` parameters from variables."""
    given = list(given)
    statements = []
    for name, select in views().items():
        bound = _PARAMETER.sub(r"getvariable('\1')", _bind(select, given, "$"))
        if name != "top_tools":
            statements.append(f"create or replace temp view {name} as\n{bound}")
    return statements


@functools.cache
def views_digest() -> str:
    """Changes whenever a view does."""
    return hashlib.sha256(repr((_folder("views"), PARAMETERS)).encode()).hexdigest()[:16]
