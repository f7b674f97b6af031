"""Turns a SELECT over the views into one query for ClickHouse.

ClickHouse runs a view anew for each mention, so each mention is written out here with only the
columns that it needs. Conditions are passed down to the scan of the spans, as `hints`. The scan
drops duplicates, and ClickHouse cannot move a condition past that step to skip partitions.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp

from otel_usage.query.clickhouse import (
    aggregates,
    parameters,
    parsing,
    shapes,
    summed_views,
    tables,
    timestamps,
    totals,
)
from otel_usage.query.clickhouse.expressions import Node, name, nullable, sql, text

__all__ = ["Planner", "Scan", "aggregates"]  # importing a module of rules registers them

Scan = Callable[[str, Sequence[str], Sequence[Node], Mapping[str, Node]], str]
"""Takes a table, its wanted columns, hints and the parameters, and writes a SELECT of the columns.
It may leave out the rows that fail a hint."""


class Translated(NamedTuple):
    sql: str
    shapes: Mapping[str, shapes.Shape]


@dataclasses.dataclass(frozen=True)
class _Scope:
    values: Mapping[str, Node]
    ctes: Mapping[str, tuple[exp.CTE, "_Scope"] | None] = dataclasses.field(default_factory=dict)
    """Each visible CTE, with the scope of its definition. Within itself a recursive one is None."""
    is_view: bool = False

    def within(self, query: Node) -> "_Scope":
        scope = self
        for cte in query.ctes if isinstance(query, exp.Query) else ():
            scope = dataclasses.replace(scope, ctes={**scope.ctes, cte.alias: (cte, scope)})
        return scope


class Planner:
    def __init__(self, scan: Scan, values: Mapping[str, Node]) -> None:
        """`values` has the node that stands for each `$name`."""
        self._scan, self._values = scan, values
        self._aliases = (f"_t{number}" for number in itertools.count())

    def write(self, query: Node) -> str:
        if any(isinstance(each.unalias(), exp.Null) for each in query.expressions):
            query = query.copy()
            for each in query.expressions:  # a column of the result needs a type
                if isinstance(each.unalias(), exp.Null):
                    each.set("this", text("cast(null, 'Nullable(Int32)')"))
        return self._query(query, None, [], _Scope(self._values)).sql

    def _query(
        self, query: Node, wanted: Collection[str] | None, hints: list[Node], scope: _Scope
    ) -> Translated:
        """Translate the `wanted` columns of a query, or all for None.

        `hints` are conditions on those columns. The reader applies them in any case, so the query
        is free to apply them early.
        """
        scope = scope.within(query)
        if isinstance(query, exp.Subquery):
            return self._query(query.this, wanted, hints, scope)
        if isinstance(query, exp.SetOperation):
            return self._union(query, wanted, hints, scope)
        if isinstance(query, exp.Select):
            return self._select(query, wanted, hints, scope)
        raise NotImplementedError(query.key)

    def _union(
        self,
        union: exp.SetOperation,
        wanted: Collection[str] | None,
        hints: list[Node],
        scope: _Scope,
    ) -> Translated:
        every = parsing.columns_of(union)
        is_recursive = None in scope.ctes.values()  # ClickHouse recurses only with UNION ALL
        is_distinct = union.args.get("distinct") and not is_recursive
        ending = " ".join(
            sql(p.copy()) for k in ("order", "limit", "offset") if (p := union.args.get(k))
        )
        if wanted is None or is_distinct or ending or not isinstance(union, exp.Union):
            wanted, hints = every, []
        kept = [column for column in every if column in wanted] or every[:1]
        selects, found = [], dict[str, shapes.Shape]()
        for side in (union.this, union.expression):
            own = parsing.columns_of(side)
            theirs = dict(zip(own if union.args.get("by_name") else every, own, strict=True))
            same = {column: exp.column(each) for column, each in theirs.items()}
            needed = [theirs[column] for column in kept if column in theirs]
            inner = self._query(side, needed, _rewrite_hints(hints, same), scope)
            alias = next(self._aliases)
            columns = [f"{alias}.{name(theirs[c])}" if c in theirs else "null" for c in kept]
            named = ", ".join(f"{each} as {name(c)}" for each, c in zip(columns, kept, strict=True))
            selects.append(f"select {named} from ({inner.sql}) as {alias}")
            found |= {c: shape for c in kept if (shape := inner.shapes.get(theirs.get(c, "")))}
        written = f"\n{union.key} {'distinct' if is_distinct else 'all'} ".join(selects)
        return Translated(f"select * from ({written}) {ending}" if ending else written, found)

    def _select(
        self, whole: exp.Select, wanted: Collection[str] | None, hints: list[Node], scope: _Scope
    ) -> Translated:
        select = _narrowed(whole, wanted)
        sources = {each.alias_or_name: each for each in _sources(whole)}
        if any(each.is_star for each in whole.expressions):
            raise NotImplementedError("`*` of something that is no view of ours")
        self._inline_constants(select, sources, scope)
        parameters.bind(select, scope.values)
        if not scope.is_view and "tz" in scope.values and scope.values["tz"].name != "UTC":
            timestamps.in_zone(select, scope.values["tz"])
        for nested in _subqueries(select):
            nested.replace(text(self._query(nested, None, [], scope).sql))

        joins = {join.text("this"): join for join in select.args.get("joins") or ()}
        passed = _rewrite_hints(hints, _pushable_columns(whole, select))
        hinted = exp.Where(this=exp.and_(exp.true(), *passed, copy=False))
        parameters.bind(hinted, scope.values)
        conditions = _conjuncts(select.args.get("where")) + _conjuncts(hinted)
        if any(join.side in ("RIGHT", "FULL") for join in joins.values()):
            conditions = []
        written: dict[str, str] = {}
        for alias, source in reversed(sources.items()):
            join = joins.get(alias)
            is_optional = join is not None and join.side in ("LEFT", "FULL")
            columns = [c for c in select.find_all(exp.Column) if c.table == alias]
            # In our views a left join finds one row at most, so an unused one changes nothing.
            if join and is_optional and scope.is_view:  # noqa: SIM102
                if all(column.find_ancestor(exp.Join) is join for column in columns):
                    join.pop()
                    continue
            own = [] if is_optional else _only_on(conditions, alias)
            needed = list(dict.fromkeys(column.name for column in columns))
            inner = self._source(source, needed, own, scope)
            may_lack = is_optional or any(j.side in ("RIGHT", "FULL") for j in joins.values())
            new_alias = next(self._aliases)
            written[alias] = (
                f"({_nullable(inner, needed) if may_lack else inner.sql}) as {new_alias}"
            )
            for column in columns:
                shapes.mark(column, inner.shapes.get(column.name, ()))
                column.set("table", exp.to_identifier(new_alias))
        for place in (select.args.get("from_"), *(select.args.get("joins") or ())):
            if place:
                place.set("this", text("\n" + written[place.text("this")]))
        found = {each.alias_or_name: shapes.of(each) for each in select.expressions}
        return Translated(sql(select), found)

    def _inline_constants(
        self, select: exp.Select, sources: dict[str, Node], scope: _Scope
    ) -> None:
        """Inline the columns of the view `params`: ClickHouse needs a time zone as a constant."""
        for alias, source in sources.items():
            if source.name == "params" and "params" not in scope.ctes:
                constants = {each.alias: each.this for each in parsing.view("params").expressions}
                for column in list(select.find_all(exp.Column)):
                    if column.table == alias:
                        column.replace(constants[column.name].copy())

    def _source(
        self, source: Node, needed: list[str], hints: list[Node], scope: _Scope
    ) -> Translated:
        if isinstance(source, exp.Subquery):
            return self._query(source.this, needed, hints, scope)
        if isinstance(source, exp.Values):
            names = source.alias_column_names
            rows = [zip(row.expressions, names, strict=True) for row in source.expressions]
            selects = [", ".join(f"{sql(v.copy())} as {name(c)}" for v, c in row) for row in rows]
            return Translated(" union all ".join(f"select {each}" for each in selects), {})
        if isinstance(source, exp.Table) and source.name in scope.ctes:
            if (found := scope.ctes[source.name]) is None:
                return Translated(f"select * from {name(source.name)}", {})
            cte, outer = found
            if cte.parent and cte.parent.args.get("recursive") and isinstance(cte.this, exp.Union):
                itself = dataclasses.replace(outer, ctes={**outer.ctes, cte.alias: None})
                body, called = self._query(cte.this, None, [], itself), name(cte.alias)
                return Translated(
                    f"with recursive {called} as ({body.sql}) select * from {called}", {}
                )
            return self._query(cte.this, needed, hints, outer)
        if isinstance(source, exp.Table) and source.name == tables.BATCH_SPANS:
            return Translated(self._scan(source.name, needed, hints, scope.values), {})
        if isinstance(source, exp.Table) and source.name in parsing.views():
            values = {**scope.values, **source.meta.get("arguments", {})}
            within = _Scope(values, {}, True)
            if source.name == summed_views.REPLACED and not _is_per_span(values):
                with contextlib.suppress(totals.NotSummed):
                    view = parsing.view(summed_views.OVER_TOTALS)
                    return self._query(view, needed or ["spans"], hints, within)
            return self._query(parsing.view(source.name), needed, hints, within)
        if isinstance(source, exp.Table) and (types := tables.types().get(source.name)):
            many = {
                c: shapes.COLLECTION
                for c, kind in types.items()
                if kind.endswith("]") or "MAP" in kind
            }
            return Translated(self._scan(source.name, needed, hints, scope.values), many)
        raise NotImplementedError(source.sql("duckdb"))


def _is_per_span(values: Mapping[str, Node]) -> bool:
    """The report that splits each call by the types of its tokens cannot start from sums."""
    return "is_split" in values and bool(values["is_split"].meta.get("value"))


def _sources(select: exp.Select) -> list[Node]:
    places = (select.args.get("from_"), *(select.args.get("joins") or ()))
    return [place.this for place in places if place]


def _narrowed(select: exp.Select, wanted: Collection[str] | None) -> exp.Select:
    """A copy with the `wanted` columns, and with each source's alias in its place."""
    copy = exp.Select()
    for key, part in select.args.items():
        if key == "from_" and part:
            copy.set(key, exp.From(this=text(part.this.alias_or_name)))
        elif key == "joins" and part:
            for join in part:
                on = join.args.get("on")
                parts = {**join.args, "this": text(join.this.alias_or_name), "on": on and on.copy()}
                copy.append(key, exp.Join(**parts))
        elif key not in ("with_", "expressions") and isinstance(part, exp.Expr):
            copy.set(key, part.copy())
    group = select.args.get("group")
    kept = select.expressions
    if not (wanted is None or select.args.get("distinct") or (group and group.args.get("all"))):
        named = {
            *wanted,
            *(column.name for column in copy.find_all(exp.Column) if not column.table),
        }
        kept = [each for each in kept if each.alias_or_name in named or each.find(exp.Explode)]
        if not group and not any(map(_is_aggregate, kept)):  # it must stay one row
            kept += itertools.islice(filter(_is_aggregate, select.expressions), 1)
    taken: set[str] = set()
    for each in kept or [exp.alias_(exp.true(), "present")]:
        alias = each.alias_or_name + "_" * (each.alias_or_name in taken) * len(taken)
        taken.add(alias)
        copy.append(
            "expressions", exp.Alias(this=each.unalias().copy(), alias=exp.to_identifier(alias))
        )
    return copy


def _is_aggregate(column: Node) -> bool:
    if isinstance(column.unalias(), exp.Column):  # as most are
        return False
    inside = column.walk(prune=lambda node: isinstance(node, exp.Window | exp.Query))
    return any(isinstance(node, exp.AggFunc) for node in inside)


def _subqueries(select: exp.Select) -> list[Node]:
    def is_inner(node: Node) -> bool:
        return node is not select and isinstance(node, exp.Select | exp.SetOperation)

    return list(filter(is_inner, select.walk(prune=is_inner)))


def _conjuncts(where: Node | None) -> list[Node]:
    def split(node: Node) -> list[Node]:
        node = node.unnest()
        return split(node.this) + split(node.expression) if isinstance(node, exp.And) else [node]

    found = split(where.this) if where else []
    return [each.copy() for each in found if not each.find(exp.Subquery, exp.Select)]


def _pushable_columns(whole: exp.Select, select: exp.Select) -> dict[str, Node]:
    """The columns on which a condition gives the same rows before `select` as after it."""
    if select.find(exp.Window) or any(select.args.get(k) for k in ("limit", "offset", "distinct")):
        return {}
    plain = {e.alias_or_name: e.unalias() for e in whole.expressions}
    group = select.args.get("group")
    return {
        alias: column
        for alias, column in plain.items()
        if (column in group.expressions if group else not column.find(exp.AggFunc, exp.Explode))
    }


def _rewrite_hints(hints: list[Node], columns: Mapping[str, Node]) -> list[Node]:
    """The hints that read only `columns`, with each column replaced by its expression."""
    return [
        hint.transform(
            lambda n: parsing.enclosed(columns[n.name]) if isinstance(n, exp.Column) else n
        )
        for hint in hints
        if all(column.name in columns for column in hint.find_all(exp.Column))
    ]


def _only_on(conditions: list[Node], alias: str) -> list[Node]:
    return [each for each in conditions if {c.table for c in each.find_all(exp.Column)} == {alias}]


def _nullable(inner: Translated, columns: list[str]) -> str:
    """Where a join finds no row, ClickHouse gives 0 or '' unless the column can be NULL."""
    marked = {column: exp.column(column, "joined") for column in columns}
    for column, node in marked.items():
        shapes.mark(node, inner.shapes.get(column, ()))
    listed = ", ".join(f"{nullable(node)} as {name(column)}" for column, node in marked.items())
    return f"select {listed or 1} from ({inner.sql}) as joined"
