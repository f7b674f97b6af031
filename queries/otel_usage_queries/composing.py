"""Makes one query of a SELECT and the views that it reads, so that all share its parameters."""

from collections.abc import Iterable, Mapping

from otel_usage_queries import files
from otel_usage_queries.parameters import with_defaults


def compose(select: str, given: Iterable[str], replaced: Mapping[str, str] | None = None) -> str:
    """`select` over views that honour the `given` parameters. The others have their defaults.

    `replaced` has SELECTs to take the place of views, by the views' stored names.
    """
    given = set(given)
    selects = views_behind(select, replaced) | {"result": select}
    # NOT MATERIALIZED lets DuckDB push columns and windows down into the scan of `spans`.
    definitions = ",\n".join(
        f"{name} as not materialized (\n{with_defaults(each, given)}\n)"
        for name, each in selects.items()
    )
    return f"with {definitions}\nselect * from result"


def views_behind(select: str, replaced: Mapping[str, str] | None = None) -> dict[str, str]:
    """The views that `select` reads, directly or not. Each comes after those that it reads."""
    views = files.views() | dict(replaced or {})
    needed = files.in_order(
        files.views_read_by(select), lambda name: files.views_read_by(views[name])
    )
    return {name: views[name] for name in needed}


def quoted(name: str) -> str:
    """A name as an identifier, which SQL cannot take as a parameter."""
    return '"' + name.replace('"', '""') + '"'
