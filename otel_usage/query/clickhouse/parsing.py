"""Parses DuckDB's SELECTs into the trees that the planner works on.

In those, our functions are inlined, each column names its table, and each `*` is spelled out.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.qualify import qualify

import otel_usage_queries as queries
from otel_usage.query.clickhouse import summed_views, tables

_TWINS = Path(__file__).with_name("twins")


def parse(select: str) -> exp.Expr:
    return sqlglot.parse_one(select, read="duckdb")


@functools.cache
def views() -> dict[str, str]:
    """The SELECT of each view that a query may read, by its name."""
    return queries.views() | summed_views.selects()


@functools.cache
def view(name: str) -> exp.Query:
    """The tree of one of our views. It is cached, so copy what you change."""
    tree = parse(views()[name])
    if (twin := _TWINS / f"{name}.sql").exists():
        _use_twins(tree, parse(queries.with_stored_names(twin.read_text(encoding="utf-8"))))
    return resolved(tree)


@functools.lru_cache(maxsize=256)
def query(select: str) -> exp.Query:
    """The tree of any SELECT. It is cached, so copy what you change."""
    return resolved(parse(select))


def _use_twins(tree: exp.Expr, twins: exp.Expr) -> None:
    """Replace the columns that no rule can translate with their hand-written versions."""
    by_name = {twin.alias: twin for twin in twins.expressions}
    tree.set("expressions", [by_name.get(each.alias, each) for each in tree.expressions])


def columns_of(query: exp.Expr) -> list[str]:
    if isinstance(query, exp.Subquery):
        return columns_of(query.this)
    if isinstance(query, exp.SetOperation):
        others = columns_of(query.expression) if query.args.get("by_name") else []
        return list(dict.fromkeys([*columns_of(query.this), *others]))
    return [each.alias_or_name for each in query.expressions]


def resolved(tree: exp.Expr) -> exp.Query:
    if not isinstance(tree, exp.Query):
        raise NotImplementedError("this kind of statement")
    _inline_functions(tree)
    schema: dict[str, Mapping[str, str]] = {}
    for table in tree.find_all(exp.Table):
        if isinstance(call := table.this, exp.Anonymous) and call.name.lower() in queries.views():
            table.set("this", exp.to_identifier(call.name))  # a macro is a view with parameters
            table.meta["arguments"] = _arguments(call.expressions)
        if (name := table.name.lower()) in views():
            schema[name] = dict.fromkeys(columns_of(view(name)), "unknown")
        elif name in tables.types():
            schema[name] = dict.fromkeys(tables.types()[name], "unknown")
    for select in tree.find_all(exp.Select):
        _spread_structs(select)
        _write_out_windows(select)
    return qualify(
        tree,
        dialect="duckdb",
        schema=dict(schema),
        validate_qualify_columns=False,
        quote_identifiers=False,
    )


def _inline_functions(tree: exp.Expr) -> None:
    """Put its expression in the place of each call of one of our functions, innermost first."""
    for call in reversed(list(tree.find_all(exp.Anonymous))):
        if function := queries.functions().get(call.name.lower()):
            arguments = dict(zip(function.parameters, call.expressions, strict=True))
            expression = exp.Paren(this=parse(function.expression))
            _inline_functions(expression)
            for parameter in list(expression.find_all(exp.Column)):
                parameter.replace(enclosed(arguments[parameter.name]))
            call.replace(expression)


def enclosed(node: exp.Expr) -> exp.Expr:
    """A copy that keeps its meaning beside any operator."""
    return node.copy() if isinstance(node, exp.Column) else exp.Paren(this=node.copy())


def _arguments(given: Sequence[exp.Expr]) -> dict[str, exp.Expr]:
    """A table macro's arguments by name. The only positional one is the `n` of `top_tools`."""
    return dict(
        (each.name, each.expression) if isinstance(each, exp.PropertyEQ) else ("n", each)
        for each in given
    )


def _spread_structs(select: exp.Select) -> None:
    """Make a column of each field in `unnest(from_json(…), recursive := true)`."""
    columns: list[exp.Expr] = []
    for each in select.expressions:
        if isinstance(each, exp.Explode) and isinstance(each.this, exp.FromJson):
            [fields] = json.loads(each.this.expression.name)
            for field in (exp.Identifier(this=key) for key in fields):
                item = exp.Dot(this=exp.Explode(this=each.this.copy()), expression=field)
                columns.append(exp.Alias(this=item, alias=field.copy()))
        else:
            columns.append(each)
    select.set("expressions", columns)


def _write_out_windows(select: exp.Select) -> None:
    """Copy each named window's definition to where it is used."""
    named: dict[str, exp.Window] = {
        window.name: window for window in select.args.get("windows") or ()
    }
    select.set("windows", None)
    for window in list(select.find_all(exp.Window)) if named else ():
        if (base := named.get(window.text("alias"))) is not None:
            window.set("alias", None)
            for part, value in base.copy().args.items():
                if part in ("partition_by", "order", "spec") and value:
                    window.set(part, value)
