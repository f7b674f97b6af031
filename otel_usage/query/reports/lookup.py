"""Finds the report that a name stands for: a built-in one, or a user's view or SQL file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import otel_usage_queries as queries
from otel_usage.query import sides, times, user_sql
from otel_usage.query.errors import ArgumentError
from otel_usage.query.messages import printable
from otel_usage.query.reports import change, cost
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.change import Change
from otel_usage.query.reports.details import FINDERS
from otel_usage.query.reports.report import Report, UserReport
from otel_usage.query.reports.totals import fetch_period, fetch_totals
from otel_usage.query.source import Result, Source


class ReportRequest(NamedTuple):
    """What a user asked for. With no `report`, `details` or `change`, it is the overview."""

    source: Source
    name: str | None
    sort: str | None
    top: int | None
    report: Report | None = None
    """For a report that is one table."""
    details: Result | None = None
    """For a report about one call, run or session: what its id led to."""
    change: Change | None = None

    def fetch(self) -> Result:
        """The rows with all their columns, as JSON, CSV and Markdown show them."""
        if self.report is not None:
            return self.report.fetch(self.source, self.sort, self.top or 0)
        if self.change is not None:
            return self.change.as_result(self.top)
        return self.details or self.source.select("select * from totals")


def resolve(
    source: Source,
    name: str | None,
    wanted_id: str,
    *,
    sort: str | None,
    top: int | None,
    by: Sequence[str],
    compare: bool,
    baseline: str | None = None,
) -> ReportRequest:
    """Look `name` up, and prepare `source` for it. The arguments are `otel-usage report`'s."""
    request = ReportRequest(source, name, sort, top)
    if name is None:
        return request
    if name in FINDERS:
        return request._replace(details=FINDERS[name](source, wanted_id))
    if name == "cost":
        return request._replace(report=cost.build(source, by, compare))
    if name == "change" and not is_users_view(source, name):
        kinds = cost.parse_dimensions(by)
        if len(kinds) > 1 or not {*kinds} <= {*sides.VERSIONS}:
            raise ArgumentError("change takes code_version or agent_version.", option="--by")
        return request._replace(change=change.build(*sides.choose(source, baseline, *kinds)))
    if name == "timeline" and not source.parameters.get("bucket"):
        _set_default_bucket(source)
    if name == "users" and is_users_view(source, name):
        return request._replace(report=_user_report(source, name))
    return request._replace(report=REPORTS.get(name) or _user_report(source, name))


def builtin_names() -> list[str]:
    return ["cost", "change", "budgets", *REPORTS, *FINDERS]


def _set_default_bucket(source: Source) -> None:
    if total := fetch_totals(source, brief=True):
        first, last = fetch_period(source, total)
        start, end = source.parameters.get("since") or first, source.parameters.get("until") or last
        source.parameters["bucket"] = times.bucket_for(end - start)


def is_users_view(source: Source, name: str) -> bool:
    """A view that a user made before there was a report of its name stays theirs."""
    views = source.execute(queries.statement("relations")).rows
    return any(row["table_name"].lower() == name for row in views)


def _user_report(source: Source, name: str) -> Report:
    views = source.execute(queries.statement("relations")).rows
    names = {row["table_name"].lower(): row["table_name"] for row in views}
    if name.lower().endswith(".sql"):
        select = user_sql.read_only_statement(source, user_sql.read_file(Path(name)))
    elif name.lower() in names:
        select = f"select * from {queries.quoted(names[name.lower()])}"
    elif os.path.isfile(f"{name}.sql"):  # noqa: PTH113
        return _user_report(source, f"{name}.sql")
    else:
        import difflib

        known = builtin_names()
        close = difflib.get_close_matches(name, [*known, *names], n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
        raise ArgumentError(f"there is no report, view or file named {name!r}. {printable(hint)}")
    source.filter_stored_views()
    return UserReport(select, None)
