"""`report cost`: spend grouped by any dimensions, and compared with the previous window."""

import dataclasses
import difflib
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal

import otel_usage_queries as queries
from otel_usage.query import windows
from otel_usage.query.errors import ArgumentError
from otel_usage.query.reports.report import Report
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.source import Result, Row, Source
from otel_usage.query.windows import PERIODS, Window

DIMENSIONS = {
    **{name: name for name in ("model", "provider", "backend", "service", "environment", *PERIODS)},
    **{name: name for name in ("agent_version", "step", "call_site", "code_version", "token_type")},
    **{name: f"{name}_id" for name in ("agent", "user", "session", "key")},
}
"""What `--by` takes beside `tag:NAME`, with the column that each has in the result."""
_OF_RESOURCES = {"service", "environment", "code_version"}
_TOKEN_TYPES = ["input", "cache_read", "cache_write", "output", "fees", "reported", "unknown"]
_COMPARED = ("cost_usd", "calls", *COST_GAPS)
_SORT_ALIASES = {"change": "change_usd", "before": "previous_cost_usd"}


@dataclasses.dataclass(frozen=True)
class CostReport(Report):
    dimensions: tuple[str, ...] = ()
    previous_window: Window | None = None
    """If set, each row also has the figures of this window, and the change since."""
    month_factor: Decimal | None = None
    """If set, each row also has `estimated_month_usd`: its cost, multiplied by this."""

    def _select(self, source: Source, ending: str) -> Result:
        keys = ", ".join(
            f"keys[{n}] as {queries.quoted(column_of(each))}"
            for n, each in enumerate(self.dimensions, 1)
        )
        is_split = "token_type" in self.dimensions
        has_tag = any(each.startswith("tag:") for each in self.dimensions)
        return source.select(
            f"select {keys}, * exclude (keys) from (\n{self.select}\n)",
            ending,
            by=list(self.dimensions),
            has_period=bool(self.periods),
            has_tag=has_tag,
            has_resource=has_tag or not _OF_RESOURCES.isdisjoint(self.dimensions),
            is_split=is_split,
            token_types=_TOKEN_TYPES if is_split else ["all"],
        )

    def fetch(self, source: Source, sort: str | None = None, top: int = 0) -> Result:
        if self.previous_window is None and self.month_factor is None:
            return super().fetch(source, sort, top)
        word, _, direction = (sort or "").strip().lower().partition(":")
        column = _SORT_ALIASES.get(word, word)
        is_added = column in self._added_columns() and direction in ("", "asc", "desc")
        sort = None if is_added else sort
        names, rows = super().fetch(source, sort)
        if self.previous_window is not None:
            before = super().fetch(source.narrowed(**self.previous_window._asdict()), sort).rows
            rows = self._compared(source, names, rows, before)
        for row in rows if self.month_factor else ():
            cost = row["cost_usd"]
            row["estimated_month_usd"] = cost and round(cost * self.month_factor, 4)
        if is_added:
            known = [row for row in rows if row[column] is not None]
            known.sort(key=lambda row: row[column], reverse=direction != "asc")
            rows = known + [row for row in rows if row[column] is None]
        return Result([*names, *self._added_columns()], rows[: top or None])

    def sort_column(self, source: Source, wanted: str) -> str:
        word = wanted.strip().lower().partition(":")[0]
        column = _SORT_ALIASES.get(word, word)
        return column if column in self._added_columns() else super().sort_column(source, wanted)

    @property
    def periods(self) -> list[str]:
        return [each for each in self.dimensions if each in PERIODS]

    def _added_columns(self) -> list[str]:
        compared = [f"previous_{name}" for name in _COMPARED] + ["change_usd", "change_rate"]
        compared += [f"previous_{period}" for period in self.periods]
        estimated = ["estimated_month_usd"] if self.month_factor else []
        return (compared if self.previous_window else []) + estimated

    def _compared(
        self, source: Source, names: list[str], rows: list[Row], before: list[Row]
    ) -> list[Row]:
        """Each row with its like in `before`. The nth day, week or month goes with the nth."""
        assert self.previous_window is not None
        now = datetime.now(UTC)
        window = Window(source.parameters["since"], source.parameters.get("until") or now)
        earlier = {}
        for period in self.periods:
            both = (windows.labels(period, each, source) for each in (window, self.previous_window))
            earlier[period] = dict(zip(*both, strict=False))
        keys = names[: len(self.dimensions)]
        unmatched = {tuple(row[key] for key in keys): row for row in before}
        # A group without calls in one window cost zero there, which is not the same as unknown.
        nothing: Row = dict.fromkeys(names, 0) | {"unpriced_models": []}
        no_such_period = nothing | {"cost_usd": None}
        pairs = []
        for row in rows:
            own = {k: earlier[k].get(row[k]) if k in earlier else row[k] for k in keys}
            absent = nothing if all(own[period] for period in earlier) else no_such_period
            pairs.append((row, unmatched.pop(tuple(own.values()), absent | own)))
        later = {period: {v: k for k, v in each.items()} for period, each in earlier.items()}
        for row in unmatched.values():
            own = {k: later[k].get(row[k]) if k in later else row[k] for k in keys}
            absent = nothing if all(own[period] for period in later) else no_such_period
            pairs.append((absent | own, row))
        if self.dimensions[0] in PERIODS and unmatched and _is_ascending(rows, keys[0]):
            pairs.sort(key=lambda pair: pair[0][keys[0]] or "~")
        return [
            row | _comparison(row, then) | {f"previous_{each}": then[each] for each in self.periods}
            for row, then in pairs
        ]

    def warnings(self, source: Source, rows: list[Row]) -> list[str]:
        """For each `tag:NAME` that no call in the window has."""
        empty = [
            each.removeprefix("tag:")
            for each in self.dimensions
            if each.startswith("tag:") and rows and all(row[each] is None for row in rows)
        ]
        if not empty:
            return []
        known = sorted(row["name"] for row in source.select(queries.report("tag_names")).rows)
        return [_unknown_tag(name, known) for name in empty if name not in known]


def _is_ascending(rows: list[Row], key: str) -> bool:
    values = [row[key] for row in rows]
    return values == sorted(values)


def _unknown_tag(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    others = f"They have {', '.join(known[:10])}." if known else "They have no tags."
    return f"No call here has the tag {name}. " + (f"Did you mean {close[0]}?" if close else others)


def _comparison(now: Row, then: Row) -> Row:
    previous = {f"previous_{name}": then[name] for name in _COMPARED}
    return previous | change_of(now["cost_usd"], then["cost_usd"])


def change_of(cost: Decimal | None, previous: Decimal | None) -> Row:
    if cost is None or previous is None:
        return {"change_usd": None, "change_rate": None}
    rate = float((cost - previous) / previous) if previous else None
    return {"change_usd": cost - previous, "change_rate": rate}


def column_of(dimension: str) -> str:
    return DIMENSIONS.get(dimension, dimension)


def parse_dimensions(by: Sequence[str]) -> tuple[str, ...]:
    found = []
    for word in (word.strip() for each in by for word in each.split(",")):
        kind, _, tag = word.partition(":")
        name = word.lower().replace("-", "_")  # as in the filter `--call-site`
        is_tag = kind.lower() == "tag" and tag and tag.isprintable() and "$" not in tag
        if not is_tag and name not in DIMENSIONS:
            raise ArgumentError(
                f"{word!r} is not one of {', '.join(DIMENSIONS)} or tag:NAME.", option="--by"
            )
        found.append(f"tag:{tag}" if is_tag else name)
    return tuple(dict.fromkeys(found))


def build(source: Source, by: Sequence[str], compare: bool) -> CostReport:
    """The report for the values of `--by` and `--compare`."""
    dimensions = parse_dimensions(by) or ("model",)
    periods = [each for each in dimensions if each in PERIODS]
    return CostReport(
        queries.report("cost"),
        f"{dimensions[0]}:asc" if dimensions[0] in PERIODS else "cost_usd",
        tuple(queries.quoted(column_of(each)) for each in dimensions),
        dimensions,
        windows.previous(source, periods) if compare else None,
        None if {"day", "week"} & {*periods} else windows.month_factor(source),
    )
