"""The activity log, the usage graphs and the snapshot."""

import dataclasses
import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

import otel_usage_queries as queries
from otel_usage.live import snapshot
from otel_usage.query.source import Row, Source
from otel_usage.server import schemas
from otel_usage.server.parameters import MAX_PAGE_SIZE, Moment, Name, require_order
from otel_usage.server.responses import ApiError, Json
from otel_usage.server.store import Store

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_CLOCK_SLACK = timedelta(seconds=1)
_WINDOWS = {
    "24h": (timedelta(hours=24), timedelta(minutes=5)),
    "7d": (timedelta(days=7), timedelta(hours=1)),
    "all": (None, timedelta(days=1)),
}
"""The length of each window, and the width of its buckets."""
_ULID = re.compile("0[0-9A-HJKMNP-TV-Z]{25}", re.IGNORECASE | re.ASCII)
_FROM_CROCKFORD = str.maketrans("JKMNPQRSTVWXYZ", "IJKLMNOPQRSTUV")

WindowName = Literal["24h", "7d", "all"]


class UsageQuery(BaseModel):
    model_config = ConfigDict(frozen=True)

    window: WindowName = "24h"
    top: int = Field(20, ge=1, le=MAX_PAGE_SIZE)
    sort: Literal["calls", "errors", "resp_bytes", "error_rate", "p95"] = "calls"
    server: Name | None = None
    tool: Name | None = None
    status: Literal["success", "error", "cancelled", "blocked"] | None = None


class LogQuery(BaseModel):
    type: schemas.ActivityType | None = None
    server: Name | None = None
    tool: Name | None = None
    session_id: Name | None = Field(None, description="The agent's session, or the MCP session.")
    status: schemas.ActivityStatus | None = None
    start_time: Moment | None = None
    end_time: Moment | None = None
    limit: int = Field(50, ge=1, le=100)
    offset: int = Field(0, ge=0, le=10**12)

    @field_validator("end_time")
    @classmethod
    def _follows_start(cls, end: datetime | None, info: ValidationInfo) -> datetime | None:
        require_order(info.data.get("start_time"), end)
        return end


def router(store: Store) -> APIRouter:
    routes = APIRouter(prefix="/api/v1")

    @routes.get("/activity/usage", tags=["activity"], response_model=schemas.Usage)
    def usage(query: Annotated[UsageQuery, Query()]) -> Json:
        """The top tools, their calls over time, and the tokens that caches saved."""
        return Json(store.cached(query, lambda source: _usage(source, query)))

    @routes.get("/activity", tags=["activity"], response_model=schemas.Activities)
    def activity_log(query: Annotated[LogQuery, Query()]) -> Json:
        """Tool calls, policy decisions and changes, newest first."""
        filters: Row = {"only_server": query.server, "only_tool": query.tool}
        with store.reading(**filters, only_session=query.session_id) as source:
            return Json(_log(_with_window(source, query.start_time, query.end_time), query))

    @routes.get(
        "/activity/{id}",
        tags=["activity"],
        response_model=schemas.Activity,
        responses=schemas.NOT_FOUND,
    )
    def activity_record(id: str) -> Json:
        """One record of the log."""
        with store.reading() as source:
            found = _record(source, id)
        if found is None:
            raise ApiError(404, "id", f"no activity record has the id {id!r}")
        return Json(found)

    @routes.get("/metrics/snapshot", tags=["live"], response_model=schemas.Snapshot)
    def metrics_snapshot(window: WindowName = "all") -> Json:
        """Figures by backend and overall, and the last calls."""
        length, ring_size = _WINDOWS[window][0], store.settings.ring_size
        found = store.cached(
            ("snapshot", window),
            lambda source: snapshot.take(source, ring_size),
            only_if_slow=True,
            since=length and datetime.now(UTC) - length,
        )
        return Json(found)

    return routes


def _with_window(source: Source, since: datetime | None, until: datetime | None) -> Source:
    """Restrict to a window that never includes the time zero or the future.

    Spans received from other machines may have such times.
    """
    earliest, latest = _EPOCH + _TICK, datetime.now(UTC) + _CLOCK_SLACK
    window = {"since": max(since or earliest, earliest), "until": min(until or latest, latest)}
    return dataclasses.replace(source, parameters=source.parameters | window)


def _log(source: Source, query: LogQuery) -> Row:
    select = queries.report("api_activity")
    values: Row = {"id": None, "type": query.type, "status": query.status}
    [counted] = source.select(f"select count(*) as total from (\n{select}\n)", **values).rows
    found = []
    if query.offset < counted["total"]:
        page = f"{select}\norder by timestamp desc, id desc limit $limit offset $offset"
        found = source.select(page, limit=query.limit, offset=query.offset, **values).rows
    return {"activities": found, **counted, "limit": query.limit, "offset": query.offset}


def _record(source: Source, wanted: str) -> Row | None:
    windows: list[tuple[datetime | None, datetime | None]] = [(None, None)]
    if _ULID.fullmatch(wanted):  # a ULID holds its creation time, so search near that first
        wanted = wanted.upper()
        made = _EPOCH + timedelta(milliseconds=int(wanted[:10].translate(_FROM_CROCKFORD), 32))
        windows.insert(0, (made - timedelta(hours=1), made + timedelta(hours=1)))
    for window in windows:
        narrowed = _with_window(source, *window)
        if found := narrowed.select_one(
            queries.report("api_activity"), id=wanted, type=None, status=None
        ):
            return found
    return None


def _usage(source: Source, query: UsageQuery) -> Row:
    now, (length, width) = datetime.now(UTC), _WINDOWS[query.window]
    source = _with_window(source, now - length if length else None, None)
    filters: Row = {
        "only_server": query.server,
        "only_tool": query.tool,
        "only_status": query.status,
    }
    tools = source.select(
        "select * from otel_usage_tool_metrics_ranked",
        "order by place",
        n=query.top,
        sort=query.sort,
        **filters,
    ).rows
    usage: Row = {"window": query.window, "token_source": "bytes", "tools": []}
    for tool in tools:
        del tool["place"]
        if tool.pop("is_other"):
            usage["other"] = tool
        else:
            del tool["tools_folded"]
            usage["tools"].append(tool)
    buckets = source.select(
        queries.report("api_tool_timeline"), bucket_us=width // _TICK, **filters
    )
    filled = {bucket.pop("number"): bucket for bucket in buckets.rows}
    last = max([(now - _EPOCH) // width, *filled])
    first = (now - length - _EPOCH) // width if length else min(filled, default=last)
    usage["timeline"] = [
        {"start": _EPOCH + number * width}
        | filled.get(number, {"calls": 0, "errors": 0, "total_resp_bytes": 0})
        for number in range(first, last + 1)
    ]
    return usage | _tokens_saved(source)


def _tokens_saved(source: Source) -> Row:
    totals = source.select_one("select cache_read_tokens from totals")
    cached = totals["cache_read_tokens"] if totals else 0
    [declared] = source.select(queries.report("api_declared_saving")).rows
    return {
        "tokens_saved": cached
        if declared["tokens"] is None
        else (cached or 0) + declared["tokens"],
        "tokens_saved_by_cache": cached,
        "tokens_saved_declared": declared["tokens"] or 0,
    }
