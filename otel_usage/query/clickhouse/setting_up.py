"""The statements of `otel-usage setup`: a typed copy of the spans, totals, and Grafana's views."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from otel_usage.query.clickhouse import grafana, hours, matches, totals, typed
from otel_usage.query.clickhouse.expressions import name, string
from otel_usage.query.clickhouse.fleet import Fleet, kept_tables, totals_stamp
from otel_usage.query.clickhouse.scans import Window

VIEWS = (
    *("calls", "tool_calls", "runs", "totals", "model_metrics", "backend_metrics"),
    *("agent_metrics", "session_metrics", "tool_usage", "unmetered"),
)
_REFRESH = "every 5 minute"
_ENGINE = """select engine, engine_full from system.tables
where database = currentDatabase() and name = {table:String}"""
_LIFETIME = re.compile(r"TTL [\w()]*Timestamp\)* \+ (toInterval\w+\(\d+\))")


class Step(NamedTuple):
    purpose: str
    statement: str


def steps(fleet: Fleet, cluster: str | None, *, is_dry_run: bool = False) -> Iterator[Step]:
    """Run each step before asking for the next, unless it is a dry run.

    The steps can be run again after a failure. Reports use a part only once it is stamped.
    """
    setup = _Setup(fleet, cluster)
    if not fleet.base.is_typed:
        yield from setup.copy()
    if not fleet.has_totals:
        yield from setup.add_totals()
    yield from setup.schedule()
    if not is_dry_run:
        yield from setup.catch_up()
        yield from setup.tidy()
        fleet = Fleet(fleet.client.address, fleet.prices)  # which reads the new tables
    keys = fleet.survey(Window(None, None)).keys
    for purpose, view, select in grafana.views(VIEWS, setup.within, keys, fleet.prices):
        yield Step(purpose, f"create or replace view {view}{setup.on} as\n{select}")


class _Setup:
    def __init__(self, fleet: Fleet, cluster: str | None) -> None:
        self._client, self._cluster = fleet.client, cluster
        [[self._database]] = self._client.rows("select currentDatabase()")
        self.on = f" on cluster {name(cluster)}" if cluster else ""
        self.kept = kept_tables(self.within)
        self._table = self._client.address.table
        [[engine, definition]] = self._client.rows(_ENGINE, {"table": self._table})
        self._source = self._written_to = self.within(self._table)
        if engine == "Distributed":  # a materialized view sees the inserts of a shard's own table
            its_database, its_table = re.findall(r"'([^']*)'", definition)[1:3]
            self._written_to = f"{name(its_database or self._database)}.{name(its_table)}"
            found = self._client.rows(_ENGINE, {"table": its_table})
            definition = next((row[1] for row in found), "")
        self._lifetime = lifetime[1] if (lifetime := _LIFETIME.search(definition)) else None

    def within(self, table: str) -> str:
        return f"{name(self._database)}.{name(table)}"

    def copy(self) -> Iterator[Step]:
        for table in (hours.VIEW, hours.SUMMER, hours.MATCHER, typed.FEED):
            yield self._drop("Remove any older copy", table)
        types, target = self._span_types(), self.kept.spans
        yield from self._add("the typed table", typed.TABLE, typed.LAYOUT, types, "trace_id")
        yield Step(
            "Copy new spans as they come",
            f"create materialized view {self.within(typed.FEED)}{self.on} to {target} as\n"
            + typed.select(self._written_to),
        )
        # The days are listed only once the view exists, so that no span is missed by both.
        days = f"select distinct toDate(Timestamp) as day from {self._source} order by day"
        for [day] in self._client.rows(days):
            yield Step(
                f"Copy the spans of {day}",
                f"insert into {target}{self._in_foreground()}\n"
                + typed.select(self._source, f"toDate(Timestamp) = {string(day)}"),
            )
        stamp = string(typed.stamp(self._table))
        yield Step("Mark it whole", f"alter table {target}{self.on} modify comment {stamp}")

    def add_totals(self) -> Iterator[Step]:
        for table in (hours.VIEW, hours.SUMMER, hours.MATCHER):
            yield self._drop("Remove any older totals", table)
        of_spans = self._span_types()
        for table, module in [(hours.MATCHES, matches), (hours.TOTALS, totals)]:
            types = module.types(of_spans) | hours.TYPES
            yield from self._add(
                "tables of matches and totals", table, module.LAYOUT, types, "build"
            )
        yield Step(
            "Add the view of which hours are ready",
            f"create view {self.kept.hours}{self.on} as\n"
            f"({hours.select(self.kept, totals.LEVELS)})\ncomment {string(totals_stamp())}",
        )

    def schedule(self) -> Iterator[Step]:
        """On a cluster only this server refreshes, for all shards. Each would repeat the work."""
        purpose = "Match and sum the hours that have ended, from now on"
        for view, target, select in [
            (hours.MATCHER, self.kept.matches, matches.refresh(self.kept)),
            (hours.SUMMER, self.kept.totals, totals.refresh(self.kept)),
        ]:
            yield self._drop(purpose, view)
            yield Step(
                purpose,
                f"create materialized view {self.within(view)} refresh {_REFRESH} "
                f"append to {target} empty as\n{select}{self._in_foreground()}",
            )

    def catch_up(self) -> Iterator[Step]:
        """Refresh until each hour that is due has had its turn. Later spans wait for the next."""
        for purpose, view, due in [
            ("Match other instrumentations' spans", hours.MATCHER, hours.due_for_matches),
            ("Sum the hours that have ended", hours.SUMMER, hours.due_for_totals),
        ]:
            tried: set[int] = set()
            while new := {row[0] for row in self._client.rows(due(self.kept))} - tried:
                tried |= new
                yield Step(purpose, f"system refresh view {self.within(view)}")
                yield Step(purpose, f"system wait view {self.within(view)}")

    def tidy(self) -> Iterator[Step]:
        for table, column in [(hours.MATCHES, "matches_build"), (hours.TOTALS, "totals_build")]:
            found = self._client.rows(hours.replaced_builds(self.kept, self.within(table), column))
            if builds := ", ".join(str(int(build)) for [build] in found):
                yield Step(
                    "Remove totals and matches that were worked out anew",
                    f"alter table {self._stored(table)}{self.on} delete where build in ({builds})",
                )

    def _add(
        self, what: str, table: str, layout: typed.Layout, types: dict[str, str], shard_by: str
    ) -> Iterator[Step]:
        """On a cluster it is a Distributed table over a local one on each server."""
        definition = layout.definition(
            types.items(), is_replicated=bool(self._cluster), lifetime=self._lifetime
        )
        for each in (table, f"{table}_local")[: 2 if self._cluster else 1]:
            yield self._drop(f"Add {what}", each)
        yield Step(f"Add {what}", f"create table {self._stored(table)}{self.on} {definition}")
        if self._cluster:
            places = ", ".join(map(string, (self._cluster, self._database, f"{table}_local")))
            yield Step(
                f"Add {what}",
                f"create table {self.within(table)}{self.on} as {self._stored(table)}\n"
                f"engine = Distributed({places}, cityHash64({shard_by}))",
            )

    def _span_types(self) -> dict[str, str]:
        found = self._client.rows(f"describe ({typed.select(self._source)})")
        return {column: kind for column, kind, *_ in found}

    def _stored(self, table: str) -> str:
        return self.within(f"{table}_local" if self._cluster else table)

    def _drop(self, purpose: str, table: str) -> Step:
        return Step(purpose, f"drop table if exists {self.within(table)}{self.on} sync")

    def _in_foreground(self) -> str:
        return " settings distributed_foreground_insert = 1" if self._cluster else ""
