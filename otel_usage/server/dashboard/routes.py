"""The routes that the dashboard reads. All but those about one id take a window and filters."""

import functools
import io
import shlex
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from otel_usage._version import __version__
from otel_usage.query.messages import home_as_tilde
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.report import Report
from otel_usage.query.source import Result, Row, Source
from otel_usage.rendering import formats
from otel_usage.server.dashboard import costs, figures, lookups, schemas
from otel_usage.server.dashboard.selection import Selection
from otel_usage.server.parameters import MAX_PAGE_SIZE, Name
from otel_usage.server.responses import ApiError, Json
from otel_usage.server.schemas import NOT_FOUND, ActivityType, Responses
from otel_usage.server.store import Store

MAX_CSV_ROWS = 100_000
_CSV: Responses = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
_LISTS = sorted(REPORTS.keys() - {"timeline"})

_Id = Annotated[str, Query(min_length=1, max_length=2048)]
_ListName = Annotated[str, Path(json_schema_extra={"enum": [*_LISTS]})]


class _Overview(Selection):
    by: Literal["model", "agent"] = "model"
    rank: Literal["cost_usd", "total_tokens", "calls", "errors"] = Field(
        "cost_usd", description="The five that lead in this get a series of their own."
    )


class _Paged(Selection):
    page: int = Field(1, ge=1, le=10**6)
    size: int = Field(25, ge=1, le=MAX_PAGE_SIZE)


class _Sorted(Selection):
    sort: Name | None = Field(None, description="As `--sort`: a column, or COLUMN:asc.")


class _Downloadable(_Sorted):
    format: Literal["json", "csv"] = Field("json", description="CSV has every row.")


class _List(_Paged, _Downloadable):
    pass


class _Activity(_List):
    type: ActivityType | None = None


class _Conversations(_Paged):
    title: Name | None = Field(None, description="Any part of the title, in any case.")


class _Tools(_Sorted):
    top: int = Field(10, ge=1, le=MAX_PAGE_SIZE)


class _Grouped(Selection):
    by: Name = Field("model", description="As `--by`, with commas between several.")


class _Cost(_Grouped, _Downloadable):
    top: int = Field(25, ge=1, le=MAX_PAGE_SIZE)


def router(store: Store) -> APIRouter:
    routes = APIRouter(prefix="/api/v1/dashboard", tags=["dashboard"])
    for part in (_view_routes, _cost_routes, _list_routes, _lookup_routes):
        routes.include_router(part(store))
    return routes


def _cached(store: Store, query: Selection, read: Callable[..., Row], *arguments: Any) -> Json:
    def read_with_arguments(source: Source) -> Row:
        return read(source, *arguments)

    key, parameters = (read, query, arguments), query.source_parameters()
    return Json(store.cached(key, read_with_arguments, zone=query.zone, **parameters))


def _download(
    store: Store, query: Selection, name: str, read: Callable[[Source], Result]
) -> Response:
    with store.reading(zone=query.zone, **query.source_parameters()) as source:
        found = read(source)
    formats.write_csv(*found, text := io.StringIO())
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(text.getvalue(), headers=headers, media_type="text/csv")


def _too_many_rows(name: str) -> ApiError:
    return ApiError(
        413,
        "format",
        f"there are more rows than the {MAX_CSV_ROWS:,} of a download. Narrow the list, "
        f"or run `otel-usage report {name} --format csv`.",
    )


def _view_routes(store: Store) -> APIRouter:
    routes = APIRouter()

    @routes.get("/about", response_model=schemas.About)
    def about() -> Json:
        """Which store this is, and whether it has live events."""
        name = home_as_tilde(store.path) if store.path else str(store.location)
        # A shell expands the tilde only outside quotes.
        quoted = f"~/{shlex.quote(name[2:])}" if name.startswith("~/") else shlex.quote(name)
        is_local = store.path is not None
        return Json({"version": __version__, "store": name, "db": quoted, "live": is_local})

    @routes.get("/overview", response_model=schemas.Overview)
    def overview(query: Annotated[_Overview, Query()]) -> Json:
        """Totals of model calls: in all, by model, by agent and over time, and what they lack."""
        return _cached(store, query, figures.overview, query.by, query.rank)

    @routes.get("/agents", response_model=schemas.Agents)
    def agents(query: Annotated[Selection, Query()]) -> Json:
        """The rows of `agent_metrics`, busiest first."""
        return _cached(store, query, figures.agents)

    @routes.get("/tool-usage", response_model=schemas.ToolUsage)
    def tool_usage(query: Annotated[_Tools, Query()]) -> Json:
        """The rows of `report tools`, all tools together, and their calls over time."""
        return _cached(store, query, figures.tool_usage, query.sort, query.top)

    @routes.get("/tools", response_model=schemas.Tools)
    def tools(query: Annotated[Selection, Query()]) -> Json:
        """All tools together, and the first rows of `report sinks` and `report cache`."""
        return _cached(store, query, figures.tools)

    @routes.get("/values", response_model=schemas.Values)
    def values(query: Annotated[_Grouped, Query()]) -> Json:
        """The commonest values of the filter `by`, or for `tag` the names of tags."""
        return _cached(store, query, figures.filter_values, query.by)

    return routes


def _cost_routes(store: Store) -> APIRouter:
    routes = APIRouter()

    @routes.get("/cost", response_model=schemas.Cost, responses=_CSV)
    def cost(query: Annotated[_Cost, Query()]) -> Response:
        """`report cost --compare`, with the totals of both windows and of this month."""

        def every_row(source: Source) -> Result:
            report = costs.report_of(source, query.by)
            found, is_cut = report.fetch_top(source, query.sort, MAX_CSV_ROWS)
            if is_cut:
                raise _too_many_rows("cost")
            return found

        if query.format == "csv":
            return _download(store, query, "cost", every_row)
        return _cached(store, query, costs.grouped, query.by, query.sort, query.top)

    @routes.get("/cost-by-day", response_model=schemas.CostByDay)
    def cost_by_day(query: Annotated[_Grouped, Query()]) -> Json:
        """Each day's cost, with a part for each of the five costliest values of `by`."""
        return _cached(store, query, costs.by_day, query.by)

    @routes.get("/change", response_model=schemas.Change)
    def change(query: Annotated[Selection, Query()]) -> Json:
        """`report change`: why this window cost more or less than the one before."""
        return _cached(store, query, costs.causes)

    @routes.get("/findings", response_model=schemas.Findings)
    def findings(query: Annotated[Selection, Query()]) -> Json:
        """Those that end `otel-usage report`: up to three, the weightiest first."""
        return _cached(store, query, costs.found)

    @routes.get("/budgets", response_model=schemas.Budgets)
    def budgets() -> Json:
        """`report budgets`: each shared limit in its current period, the most used first."""
        return Json(costs.shared_budgets(store))

    return routes


def _list_routes(store: Store) -> APIRouter:
    routes = APIRouter()

    def listed(name: str, report: Report, query: _List, **values: Any) -> Response:
        def every_row(source: Source) -> Result:
            source = source.narrowed(**values)
            if report.count(source) > MAX_CSV_ROWS:
                raise _too_many_rows(name)
            return report.fetch(source, query.sort)

        if query.format == "csv":
            return _download(store, query, name, every_row)
        paging = (query.sort, query.page, query.size)
        return _cached(store, query, figures.page_of, report, *paging, *values.items())

    @routes.get("/reports/{name}", response_model=schemas.Page, responses=_CSV | NOT_FOUND)
    def report(name: _ListName, query: Annotated[_List, Query()]) -> Response:
        """A page of `otel-usage report NAME`, or all of it as CSV."""
        if name not in _LISTS:
            raise ApiError(404, "name", f"use one of {', '.join(_LISTS)}")
        return listed(name, REPORTS[name], query)

    @routes.get("/runs", response_model=schemas.Page)
    def runs(query: Annotated[_Paged, Query()]) -> Json:
        """The rows of `runs`, newest first, each with `total_count`."""
        return _cached(store, query, figures.newest_runs, query.page, query.size)

    @routes.get("/activity", response_model=schemas.Page, responses=_CSV)
    def activity(query: Annotated[_Activity, Query()]) -> Response:
        """A page of `report activity`, of all types or of one."""
        report = figures.ACTIVITY_OF_TYPE if query.type else REPORTS["activity"]
        return listed("activity", report, query, type=query.type)

    @routes.get("/conversations", response_model=schemas.Page)
    def conversations(query: Annotated[_Conversations, Query()]) -> Json:
        """Conversations, the most recently used first."""
        return _cached(store, query, figures.conversations, query.title, query.page, query.size)

    return routes


def _lookup_routes(store: Store) -> APIRouter:
    routes = APIRouter()
    one = functools.partial(routes.get, response_model=schemas.Found, responses=NOT_FOUND)

    def found(read: Callable[[Source, str], Row | None], wanted: str, otherwise: str) -> Json:
        with store.reading() as source:
            row = read(source, wanted)
        if row is None:
            raise ApiError(404, "id", otherwise)
        return Json(row)

    @routes.get("/search", response_model=schemas.Matches)
    def search(q: _Id) -> Json:
        """What has this id, or one that starts with it, in the whole store."""
        with store.reading() as source:
            return Json(lookups.matches(source, q))

    @one("/call")
    def call(id: _Id) -> Json:
        """One call, by any of its ids, with its charges and how its cost was worked out."""
        return found(lookups.call, id, "no call has this id, or several have")

    @one("/run")
    def run(id: _Id) -> Json:
        """One run, by its id or the start of it, with its steps and those of its sub-agents."""
        return found(lookups.run, id, "no run has this id, or several start with it")

    @one("/session")
    def session(id: _Id) -> Json:
        """One whole session: its row of `session_metrics`, its `total`, and its `agents`."""
        return found(lookups.session, id, "no session has this id")

    @one("/conversation")
    def conversation(id: _Id) -> Json:
        """One whole conversation, over all its agents."""
        return found(lookups.conversation, id, "no conversation has this id")

    return routes
