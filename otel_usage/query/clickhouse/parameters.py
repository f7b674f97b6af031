"""Turns the views' `$name` parameters into ClickHouse's `{name:Type}`, which its server binds."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlglot import exp

import otel_usage_queries as queries
from otel_usage.query.clickhouse import parsing, tables, timestamps
from otel_usage.query.clickhouse.expressions import Node, text

_MICROSECOND = timedelta(microseconds=1)
_TYPES = {str: "String", int: "Int64", float: "Float64", list: "Array(String)"}


def prepare(given: Mapping[str, Any]) -> tuple[dict[str, Node], dict[str, Any]]:
    """The node that stands for each parameter, and the values to send along."""
    nodes = {name: parsing.parse(default) for name, default in queries.DEFAULTS.items()}
    nodes |= dict.fromkeys(queries.KEY_NAMES, text("emptyArrayString()"))
    sent: dict[str, Any] = {}
    for name, value in queries.spread_values(given).items():
        if value is None:
            nodes[name] = exp.Null()
        elif isinstance(value, datetime):
            sent[name] = (value - datetime(1970, 1, 1, tzinfo=UTC)) // _MICROSECOND
            nodes[name] = text(timestamps.from_microseconds(f"{{{name}:Int64}}"))
        elif isinstance(value, timedelta):
            sent[name] = value // _MICROSECOND
            nodes[name] = text(f"toIntervalMicrosecond({{{name}:Int64}})")
        elif isinstance(value, bool):
            nodes[name] = exp.Boolean(this=value)
        elif name in ("tz", "bucket"):
            nodes[name] = exp.Literal.string(value)
        else:
            sent[name] = list(value) if isinstance(value, tuple) else value
            nodes[name] = text(f"{{{name}:{_TYPES[type(sent[name])]}}}")
    for name, value in given.items():
        if isinstance(value, queries.Choices):
            nodes[name].meta["groups"] = [list(group) for group in value.parameters(name)]
        else:
            nodes[name].meta["value"] = value
    return nodes, sent


def _spread_conditions(select: Node, values: Mapping[str, Node]) -> None:
    """The twin of `queries.spread_conditions`."""

    def with_value(condition: Node, name: str, other: str) -> Node:
        copy = condition.copy()
        for place in copy.find_all(exp.Placeholder):
            if place.name == name:
                place.set("this", other)
        return copy

    for place in list(select.find_all(exp.Placeholder)):
        groups, test = values[place.name].meta.get("groups"), place.parent
        if groups and isinstance(test, exp.Is) and isinstance(either := test.parent, exp.Or):
            alternatives = (
                exp.or_(*(with_value(either, place.name, each) for each in group))
                for group in groups
            )
            either.replace(exp.and_(*alternatives))


def bind(select: Node, values: Mapping[str, Node]) -> None:
    """Put in the parameters, and simplify conditions such as `null is null or …`.

    A filter that was not asked for then vanishes, so ClickHouse does not read its columns.
    """
    _spread_conditions(select, values)
    for place in list(select.find_all(exp.Placeholder)):
        place.replace(values[place.name].copy())
    kinds = exp.Is, exp.Or, exp.And, exp.Not, exp.Cast, exp.ArrayContains, exp.Case
    for node in reversed(list(select.find_all(*kinds))):
        if (simpler := _simplified(node)) is not None:
            node.replace(simpler)


def _simplified(node: Node) -> Node | None:
    if isinstance(node, exp.Case):
        return _chosen_arm(node)
    left = node.this.unnest()
    if isinstance(node, exp.Is):
        is_known = isinstance(left, exp.Null | exp.Var | exp.Literal | exp.Boolean)
        if is_known and isinstance(node.expression.unnest(), exp.Null):
            return exp.Boolean(this=isinstance(left, exp.Null) != bool(node.args.get("negate")))
    elif isinstance(node, exp.ArrayContains):
        listed = left.this.meta.get("value") if isinstance(left, exp.Cast) else None
        if isinstance(listed, list | tuple) and node.expression.is_string:
            return exp.Boolean(this=node.expression.name in listed)
    elif isinstance(left, exp.Boolean):
        if isinstance(node, exp.Cast):
            return left if node.is_type("boolean") else None
        if isinstance(node, exp.Not):
            return exp.Boolean(this=not left.this)
        return left if left.this == isinstance(node, exp.Or) else node.expression
    elif isinstance(node, exp.And) and node.expression.unnest() == exp.true():
        return node.left
    return None


def _chosen_arm(case: exp.Case) -> Node | None:
    """For `case when false then user_id end` a NULL, so that the column is not read."""
    [arm, *others] = case.args["ifs"]
    condition, value = arm.this.unnest(), arm.args["true"]
    if case.this or not isinstance(condition, exp.Boolean):
        return None
    if not isinstance(value, exp.Column) or (others and not condition.this):
        return None
    if chosen := value if condition.this else case.args.get("default"):
        return parsing.enclosed(chosen)
    kind = {"VARCHAR": "String", "UBIGINT": "UInt64"}.get(
        tables.types()["spans"].get(value.name, "")
    )
    return text(f"cast(null, 'Nullable({kind})')") if kind else None
