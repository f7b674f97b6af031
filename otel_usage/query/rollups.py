"""Answers a DuckDB store's queries from its rollups, wherever that gives the same rows.

What they lack is summed from the spans: the stale hours, and those that the window cuts. For calls
that is done once for a connection and window, so a report's rows and its footer share one pass.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from duckdb import DuckDBPyConnection

import otel_usage_queries as queries
from otel_usage_exporter.store import rollups
from otel_usage_queries import rollups as sql

_HOUR = timedelta(hours=1)
_EPOCH = datetime.fromtimestamp(0, UTC)
_MOST_IDS = 20
"""Each takes a pass over the hashes."""
_NOT_IN_SUMS = {"only_session", "only_conversation"}
_NOT_IN_RUNS = {*_NOT_IN_SUMS, "only_launch"}
_CALL_FILTERS = {
    f"only_{name}"
    for name in (
        "provider",
        "backend",
        "model",
        "key",
        "operation",
        "server",
        "tool",
        "step",
        "call_site",
    )
}


class Replacement(NamedTuple):
    """SELECTs to take the place of views, and the values of their own parameters."""

    views: dict[str, str]
    values: dict[str, Any]


class Rollups:
    """For one connection, whose spans and prices do not change."""

    def __init__(self, connection: DuckDBPyConnection) -> None:
        self._connection = connection
        self._state: rollups.State | None = None
        self._first = self._last = _EPOCH
        self._has_runs = self._has_ids = False
        self._hours_by_id: dict[str, list[int]] = {}
        self._sums: dict[object, dict[str, Any]] = {}
        self._choices: dict[object, dict[str, Any] | None] = {}

    def replacement(
        self, select: str, values: Mapping[str, Any], ids: Sequence[str] = ()
    ) -> Replacement:
        """For `select` with these values of its parameters. `ids` are those of `Source.about`."""
        ids = ids or _ids_in_filters(values)
        if 0 < len(ids) <= _MOST_IDS and (periods := self._periods_with(ids)) is not None:
            return Replacement(sql.over_chosen_spans(), rollups.period_values(periods))
        found, read = Replacement({}, {}), queries.views_behind(select)
        filters = {name for name in values if name.startswith("only_") and values[name] is not None}
        wants_sums = sql.SUMS in read and not filters & _NOT_IN_SUMS
        wants_runs = sql.RUNS in read and not filters & _NOT_IN_RUNS
        if not (wants_sums or wants_runs) or not (state := self._load()).is_valid:
            return found
        if wants_sums and self._is_hourly_enough("\n".join([select, *read.values()]), values):
            found.views[sql.SUMS] = sql.ready_sums()
            found.values.update(self._sum_the_rest(state, values))
        if wants_runs and self._has_runs:
            is_filtered = bool(filters - _CALL_FILTERS - {"only_status"})
            chosen = self._choose_runs(state, values, is_filtered)
            found.views[sql.RUNS] = sql.ready_runs(
                values, has_chosen=bool(chosen), has_call_filter=bool(filters & _CALL_FILTERS)
            )
            if chosen:
                found.values.update(chosen, context_from=values.get("since"))
        return found

    def _load(self) -> rollups.State:
        if self._state is None:
            state = rollups.state_of(self._connection)
            [(first, last, self._has_runs, self._has_ids)] = rollups.run(self._connection, "extent")
            self._first, self._last = (_EPOCH + timedelta(microseconds=us) for us in (first, last))
            rollups.run(self._connection, "create_temporary")
            self._state = state
        return self._state

    def _periods_with(self, ids: Sequence[str]) -> list[rollups.Period] | None:
        """Periods outside which no span has one of `ids`. None if that is not known."""
        if not (state := self._load()).is_valid or not self._has_ids:
            return None
        for each in set(ids) - self._hours_by_id.keys():
            hashing = f"select {sql.hash_of_id()} from (select $id::varchar as id)"
            [(hashed,)] = rollups.execute(self._connection, hashing, {"id": each})
            found = rollups.run(self._connection, "hours_with_hash", {"hash": hashed})
            self._hours_by_id[each] = [hour for (hour,) in found]
        hours = set(state.stale).union(*(self._hours_by_id[each] for each in ids))
        return rollups.periods_over(sorted(hours))

    def _is_hourly_enough(self, text: str, values: Mapping[str, Any]) -> bool:
        """Whether the query keeps together what an hour's sum does. `text` has all its SQL."""
        if values.get("is_split") or "session" in values.get("by", ()):
            return False
        used = queries.parameters_in(text)
        if "bucket" in used and (values.get("bucket") or _HOUR) % _HOUR:
            return False
        if "tz" not in used or values.get("has_period") is False:
            return True
        zone, week = ZoneInfo(values["tz"]), timedelta(days=7)
        weeks = range((self._last - self._first) // week + 2)
        offsets = {(self._first + number * week).astimezone(zone).utcoffset() for number in weeks}
        return not any(offset and offset % _HOUR for offset in offsets)

    def _sum_the_rest(self, state: rollups.State, values: Mapping[str, Any]) -> dict[str, Any]:
        """Sum the hours of the window that are stale or that it cuts."""
        since, until = values.get("since"), values.get("until")
        window = {"since": since} if since and since > self._first else {}
        window |= {"until": until} if until and until <= self._last else {}
        if (key := tuple(window.items())) not in self._sums:
            first = _hour_of(window.get("since", self._first))
            last = _hour_of(window.get("until", self._last))
            cut = {_hour_of(end) for end in window.values() if (end - _EPOCH) % _HOUR}
            hours = sorted(hour for hour in cut.union(state.stale) if first <= hour <= last)
            own = rollups.period_values(rollups.periods_over(hours)) | {"summing": len(self._sums)}
            if hours:
                rollups.execute(
                    self._connection,
                    "insert into otel_usage_recent_sums by name\n"
                    f"select $summing as summing, * from ({sql.hourly_sums(window)})",
                    own | window | {"context_from": own["from_1"]},
                )
            self._sums[key] = own
        return self._sums[key]

    def _choose_runs(
        self, state: rollups.State, values: Mapping[str, Any], is_filtered: bool
    ) -> dict[str, Any] | None:
        """List the runs to sum from their spans. Those of the window may go on after its end."""
        since, until = values.get("since"), values.get("until")
        first = _hour_of(since) if since else None
        asked = {
            "first_hour": first,
            "is_windowed": bool(since or until),
            "is_filtered": is_filtered,
        }
        if (key := tuple(asked.values())) not in self._choices:
            hours = [hour for hour in state.stale if first is None or hour >= first]
            periods = rollups.period_values(rollups.periods_over(hours))
            choice = {"choice": len(self._choices)}
            self._choices[key] = rollups.choose_runs(self._connection, asked | periods | choice)
        return self._choices[key]


def _hour_of(moment: datetime) -> int:
    return (moment - _EPOCH) // _HOUR


def _ids_in_filters(values: Mapping[str, Any]) -> Sequence[str]:
    """Ids of which each span that passes the filters has one."""
    wanted = values.get("only_session") or values.get("only_conversation")
    if isinstance(wanted, queries.Choices):
        return wanted.groups[0]
    return [wanted] if wanted else []
