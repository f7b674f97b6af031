"""Writes SELECTs that stand in for the tables `spans`, `resources` and `rates` on ClickHouse.

Nothing folds spans there. Without `setup` each query does that work: it types the attributes, drops
duplicates, and merges what the proxy and other instrumentations saw. After it, a query reads what
is ready, and does that work only for the rest.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp

from otel_usage.query.clickhouse import columns, hours, matches, tables, totals, typed
from otel_usage.query.clickhouse.expressions import Node, name, sql
from otel_usage_exporter.schema import attributes as a

_LONGEST_RUN = "toIntervalDay(1)"
_UNMETERED = ("record", "unmetered")
_RARE = (_UNMETERED, ("charge_kind", "background"))
"""Columns and values that only spans with `is_rare` have."""


class Window(NamedTuple):
    """The times between which spans are read, as SQL. None is an open end."""

    since: str | None
    until: str | None

    @classmethod
    def exactly(cls, values: Mapping[str, Node]) -> "Window":
        since, until = (
            None if isinstance(node, exp.Null) else f"toDateTime64({sql(node.copy())}, 6, 'UTC')"
            for node in (values["since"], values["until"])
        )
        return cls(since, until)

    @classmethod
    def of(cls, values: Mapping[str, Node]) -> "Window":
        """A run that began in the window counts whole, so its later spans are read too."""
        since, until = cls.exactly(values)
        return cls(since, until and f"{until} + {_LONGEST_RUN}")

    def with_past(self) -> "Window":
        """Widened to include the runs and the apps' spans that enclose the window's first spans."""
        return self._replace(since=self.since and f"{self.since} - {_LONGEST_RUN}")

    def on(self, column: str) -> str:
        ends = [
            self.since and f"{column} >= {self.since}",
            self.until and f"{column} < {self.until}",
        ]
        return " and ".join(filter(None, ends)) or "true"

    def on_hours(self, hour: str) -> str:
        """A condition for the hours that it touches. A projection can answer this, and not `on`."""
        since, until = (end and f"toInt64({end})" for end in self)
        ends = [
            since and f"{hour} > {since} - {hours.HOUR_SECONDS}",
            until and f"{hour} <= {until}",
        ]
        return " and ".join(filter(None, ends)) or "true"


class Contents(NamedTuple):
    """Which kinds of spans a window has, so that a query can skip the work for the others."""

    has_others: bool
    """Whether it has other instrumentations' GenAI spans."""
    has_proxied: bool
    """Whether it has spans of our proxy."""
    has_batches: bool
    """Whether it has a span of a batch. Only then are spans outside the window read."""
    has_unmetered: bool
    rates: Callable[[Sequence[str]], str]
    """Writes a SELECT of those columns of `rates`."""
    matches_builds: str | None = None
    """SQL for an array of the builds of stored matches that hold, if any does."""
    unmatched_hours: str | None = None
    """SQL for an array of the hours that need matches and have none, if any does."""


class Summed(NamedTuple):
    """A window's `coverage`, with SQL for two of its arrays."""

    coverage: totals.Coverage
    builds: str
    open_hours: str


def _without_totals(values: Mapping[str, Node]) -> Summed:
    raise totals.NotSummed


@dataclasses.dataclass
class Scanner:
    table: str
    """The collector's table, or the typed one."""
    kept: hours.Tables | None
    """The tables that `setup` keeps, if it has made the typed one."""
    contents: Callable[[Window], Contents]
    summed: Callable[[Mapping[str, Node]], Summed] = _without_totals
    """Takes a query's parameters. It raises NotSummed if no totals are of use."""
    _merges: dict[str, str] = dataclasses.field(default_factory=dict)
    """The name by which scans refer to each merge of observers, by its SELECT."""

    @property
    def is_typed(self) -> bool:
        return self.kept is not None

    def with_merges(self, query: str) -> str:
        """A query of these scans, with the merges that they name. Each is long, and stands once."""
        used = [f"{key} as ({select})" for select, key in self._merges.items() if key in query]
        return f"with {', '.join(used)}\n{query}" if used else query

    def scan(
        self, table: str, wanted: Sequence[str], hints: Sequence[Node], values: Mapping[str, Node]
    ) -> str:
        window = Window.of(values)
        if table == "rates":
            return self.contents(window).rates(wanted)
        if table == "resources":
            return self._resources(wanted, window)
        if table == tables.BATCH_SPANS:
            is_needed = str(self.contents(window).has_batches).lower()
            return f"select * from ({self._of_batches(wanted or ['batch_id'])}) where {is_needed}"
        if table == tables.SUMMED_SPANS:
            return self._totals(wanted, hints, values)
        is_rare = self.is_typed and any(_compared(hint) in _RARE for hint in hints)
        return self._spans(wanted or ["span_id"], hints, window, "is_rare" if is_rare else "true")

    def rows(self, wanted: Iterable[str], window: Window, *, with_others: bool) -> str:
        """A SELECT of the spans as they were delivered, duplicates included."""
        wanted = list(dict.fromkeys(wanted))
        if self.is_typed:
            return f"select {_listed(wanted)} from {self.table} where {window.on('started_at')}"
        return columns.select(self.table, wanted, window.on("Timestamp"), with_others=with_others)

    def grouped(self, key: str, aggregates: str, read: Iterable[str], window: Window) -> str:
        """A SELECT of aggregates over the spans `r`, which the typed table has in a projection.

        It may also count spans that are within an hour of the window.
        """
        found = f"{self.table} as r where {window.on_hours(typed.HOUR)}"
        if not self.is_typed:
            found = f"({self.rows([key, *read], window, with_others=key == 'price_key')}) as r"
        return f"select r.{key} as {key}{aggregates} from {found} group by r.{key}"

    def _totals(
        self, wanted: Sequence[str], hints: Sequence[Node], values: Mapping[str, Node]
    ) -> str:
        """The rows of totals where those are ready, and a row for each of the other spans."""
        coverage, builds, open_hours = self.summed(values)
        assert self.kept is not None
        periods = totals.periods(sql(values["tz"].copy()), values["bucket"].meta.get("value"))
        ready = coverage.select(self.kept.totals, builds, wanted, periods)
        only = f"{Window.exactly(values).on('started_at')} and {coverage.leaves_out(open_hours)}"
        own = [column for column in wanted if column not in totals.OF_ONE_SPAN]
        own = list(dict.fromkeys([*own, "started_at", "input_tokens"]))
        rest = self._spans(own, hints, Window.of(values), only)
        listed = (f"{totals.OF_ONE_SPAN.get(c, f's.{name(c)}')} as {name(c)}" for c in wanted)
        return f"{ready}\nunion all select {', '.join(listed)} from ({rest}) as s"

    def _of_batches(self, wanted: Sequence[str]) -> str:
        """A SELECT of the spans of all time that have a batch id, duplicates included."""
        if self.is_typed:
            is_wanted = "is_rare and batch_id is not null"
            return f"select {_listed(wanted)} from {self.table} where {is_wanted}"
        # In this form it can use the collector's index of attribute names.
        has_id = f"mapContains(SpanAttributes, '{a.BATCH_ID}')"
        return columns.select(self.table, wanted, has_id, with_others=False)

    def _resources(self, wanted: Sequence[str], window: Window) -> str:
        own = {column: columns.OF_RESOURCE[column] for column in wanted if column != "resource_id"}
        listed = "".join(f", any(r.{name(each)}) as {name(column)}" for column, each in own.items())
        return self.grouped("resource_id", listed, own.values(), window)

    def _spans(
        self, wanted: Sequence[str], hints: Sequence[Node], window: Window, only: str
    ) -> str:
        """`only` is a further condition on the typed table's rows."""
        contents = self.contents(window)
        is_unmetered = _UNMETERED in map(_compared, hints)  # as every total asks
        if is_unmetered and not contents.has_unmetered:
            return f"select * from ({self.rows(wanted, window, with_others=False)}) where false"
        has_others = contents.has_others and not is_unmetered
        changed = {"record", *matches.FROM_RUN} if has_others else set[str]()
        changed |= {"record"} if contents.has_proxied else set()
        # A hint may be applied before the merge only if the merge cannot make it true.
        early = [
            hint.copy()
            for hint in hints
            if changed.isdisjoint(_names(hint))
            or (_names(hint) == {"record"} and _is_equality(hint))
        ]
        needed = [*wanted, *columns.KEY, *(column for hint in early for column in _names(hint))]
        values = {column: f"s.{name(column)}" for column in wanted}
        merge = None
        if changed.intersection(wanted) and self.is_typed:
            merge = self._matches(window, only == "is_rare", has_others)
        elif changed.intersection(wanted) and has_others:
            scanned = self.rows(matches.COMPARED, window.with_past(), with_others=True)
            merge = matches.of_others(scanned)
        join = ""
        if merge is not None:
            new_name = name(f"observers_{len(self._merges)}")
            join = matches.join(self._merges.setdefault(merge, new_name))
            values |= {column: matches.value(column) for column in changed.intersection(wanted)}
        if contents.has_proxied and "record" in wanted and not self.is_typed:
            needed += ["seen_by", "request_id"]
            known = self.rows(["proxy_request_id"], window.with_past(), with_others=False)
            values["record"] = f"if({matches.gives_way(known)}, null, {values['record']})"
        once = self._distinct_rows(needed, early, window, only)
        listed = ", ".join(f"{value} as {name(column)}" for column, value in values.items())
        return f"select {listed} from ({once}) as s{join}"

    def _matches(self, window: Window, is_rare: bool, with_others: bool) -> str | None:
        """A SELECT of the stored matches that hold, and of those of the other hours."""
        assert self.kept is not None
        contents, parts = self.contents(window), []
        where = window.on("started_at") + " and is_rare" * is_rare
        if contents.matches_builds:
            parts.append(matches.stored(self.kept.matches, contents.matches_builds, where))
        if unmatched := contents.unmatched_hours:
            parts.append(matches.afresh(self.table, unmatched, where, with_others=with_others))
        return "\nunion all ".join(parts) or None

    def _distinct_rows(
        self, needed: list[str], conditions: list[Node], window: Window, only: str
    ) -> str:
        """A SELECT with each span once, though a collector may deliver a batch twice."""
        for column in (c for condition in conditions for c in condition.find_all(exp.Column)):
            column.set("table", exp.to_identifier("r"))
        where = " and ".join(f"({sql(condition)})" for condition in conditions) or "true"
        key = ", ".join(columns.KEY)
        if self.contents(window).has_batches:
            # Of the copies that a batch's readers made, the earliest counts. The twin of this is in
            # statements/drop_duplicates.sql.
            first = (
                f"select untuple(min(({key}))) "
                f"from ({self._of_batches([*columns.KEY, 'record', 'request_id'])}) "
                "group by request_id, if(record = 'charge' or request_id is null, span_id, 0)"
            )
            needed = [*needed, "batch_id"]
            where += f" and (r.batch_id is null or ({key}) global in ({first}))"
        if self.is_typed:
            listed = _listed(dict.fromkeys(needed))
            where = f"{window.on('started_at')} and {only} and {where}"
            return f"select {listed} from {self.table} as r final where {where}"
        found = self.rows(needed, window, with_others=self.contents(window).has_others)
        return f"select * from ({found}) as r where {where} limit 1 by sipHash128({key})"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(name, names))


def _names(condition: Node) -> set[str]:
    return {column.name for column in condition.find_all(exp.Column)}


def _compared(condition: Node) -> tuple[str, str] | None:
    """The column and the text of a condition such as `record = 'call'`."""
    is_plain = isinstance(condition, exp.EQ) and isinstance(condition.this, exp.Column)
    if is_plain and condition.expression.is_string:
        return condition.this.name, condition.expression.name
    return None


def _is_equality(condition: Node) -> bool:
    """As in `record = 'call'`. The merge only sets `record` to NULL, which equals nothing."""
    return isinstance(condition, exp.EQ | exp.In) and isinstance(condition.this, exp.Column)
