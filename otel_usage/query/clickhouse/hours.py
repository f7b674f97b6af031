"""Which hours of the typed table have matches and totals that still hold.

Two refreshable materialized views append those, for hours that have ended. What one refresh writes
for one hour is a build. A build holds while its rows' checksums add up to that of the hour's spans,
and while its `context`, the checksum of the other spans that bear on them, is unchanged. So a late,
repeated or deleted span, or a refresh that stopped halfway, only sends reports to the spans of that
hour until the next refresh.
"""

from typing import NamedTuple

from otel_usage.query.clickhouse import typed

VIEW = "otel_usage_hours"
MATCHES, MATCHER = "otel_usage_matches", "otel_usage_matcher"
TOTALS, SUMMER = "otel_usage_sums", "otel_usage_summer"
"""Each table, and the refreshable view that appends to it."""
HOUR_SECONDS = 3600
REACH_SECONDS = 24 * HOUR_SECONDS
"""How far apart two spans that bear on each other may start. A run lasts a day at most."""
BUILDS = {"by_build": (["sum(checksum)"], "build, context")}
"""The projection by which a table's builds are checked."""
TYPES = dict.fromkeys(("checksum", "build", "context"), "UInt64")
"""The columns that both tables have for that."""
_GRACE_SECONDS = 600
"""A span is sent when it ends, so an hour's last ones come after it."""
_MOST_SPANS = 20_000_000
"""One refresh takes no further hour or day once it has this many."""


class Tables(NamedTuple):
    """The names that queries use, as SQL."""

    spans: str
    hours: str
    matches: str
    totals: str


class Hour(NamedTuple):
    """A row of the view. A build is 0 where none holds."""

    hour: int
    has_observed: bool
    matches_build: int
    has_summed: bool
    totals_build: int


def select(tables: Tables, levels: int) -> str:
    """The view: one row per hour that has spans. The totals have each span once in each level."""

    def holding(table: str, alias: str, checksum: str) -> str:
        return f"""left join (
    select {hour_of("build")} as hour, context, checksum, max(build) as newest
    from (select build, context, sum(t.checksum) as checksum from {table} as t group by all)
    group by all
) as {alias} on {alias}.hour = own.hour and {alias}.context = own.context
    and {alias}.checksum = {checksum}"""

    counted = ", ".join(f"{value} as {column}" for column, value in typed.OF_AN_HOUR.items())
    near = f"order by hour range between {REACH_SECONDS} preceding and {REACH_SECONDS} following"
    return f"""select
    own.hour as hour, own.spans as spans, own.context as context,
    own.observed_checksum != 0 as has_observed, ifNull(matches.newest, 0) as matches_build,
    own.summed_checksum != 0 as has_summed, ifNull(totals.newest, 0) as totals_build
from (
    select
        *,
        rare_charges_checksum + if(observed_checksum = 0, 0, sum(checksum) over ({near})) as context
    from (select {typed.HOUR} as hour, {counted} from {tables.spans} group by hour)
) as own
{holding(tables.matches, "matches", "own.observed_checksum")}
{holding(tables.totals, "totals", f"own.summed_checksum * {levels}")}"""


def hour_of(build: str) -> str:
    """A build's number has the second of its refresh in the upper half, and its hour below."""
    return f"toUInt32(bitAnd({build}, 0xFFFFFFFF))"


def due_for_matches(tables: Tables) -> str:
    """A SELECT of the hours to match next. A day is matched at once, when the next has ended."""
    day = f"intDiv(hour, {REACH_SECONDS})"
    has_ended = f"({day} + 2) * {REACH_SECONDS} + {_GRACE_SECONDS} <= toUInt32(now())"
    return _due(tables, f"has_observed and matches_build = 0 and {has_ended}", day)


def due_for_totals(tables: Tables) -> str:
    """A SELECT of the hours to sum next."""
    has_ended = f"hour + {HOUR_SECONDS + _GRACE_SECONDS} <= toUInt32(now())"
    is_matched = "(matches_build != 0 or not has_observed)"
    return _due(tables, f"has_summed and totals_build = 0 and {is_matched} and {has_ended}", "hour")


def _due(tables: Tables, condition: str, period: str) -> str:
    later = f"order by {period} desc range between unbounded preceding and 1 preceding"
    return (
        "select hour, context, matches_build from ("
        f"select *, sum(spans) over ({later}) as taken from {tables.hours} where {condition}"
        f") where taken < {_MOST_SPANS}"
    )


DUE_HOURS, DUE_MATCHES = "arrayMap(row -> row.1, due.1)", "arrayMap(row -> row.3, due.1)"
"""Arrays, for the SELECT that `as_builds` takes."""


def as_builds(due: str, select: str) -> str:
    """The SELECT of a refresh: the rows of `select`, each with its hour's build and context.

    `due` is evaluated once, before any span is read. So a span that comes meanwhile can make a
    good build seem stale, but never a stale one seem good.
    """
    return f"""with (
    select (groupArray((hour, context, matches_build)), toUInt64(toUInt32(now()))) from ({due})
) as due
select
    *,
    bitShiftLeft(due.2, 32) + {typed.HOUR} as build,
    arrayMap(row -> row.2, due.1)[indexOf({DUE_HOURS}, {typed.HOUR})] as context
from (
{select}
)"""


def replaced_builds(tables: Tables, table: str, column: str) -> str:
    """A SELECT of the builds that a newer one replaced over an hour ago, so that none is read."""
    is_settled = f"{column} != 0 and bitShiftRight({column}, 32) < toUInt32(now()) - {HOUR_SECONDS}"
    return (
        f"select build from (select build from {table} group by build) as old "
        f"join (select hour, {column} from {tables.hours} where {is_settled}) as new "
        f"on new.hour = {hour_of('build')} where build < {column} order by build limit 10000"
    )


def is_among(value: str, array: str) -> str:
    """A condition that ClickHouse can use to skip partitions, on every shard."""
    return f"{value} global in (select arrayJoin({array}))"
