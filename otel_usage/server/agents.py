"""The routes that lead from an agent down to one run. Times are epoch milliseconds."""

import dataclasses
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Path
from pydantic import AfterValidator

import otel_usage_queries as queries
from otel_usage.live.snapshot import empty_metrics
from otel_usage.query.reports import details
from otel_usage.query.source import Row, Source
from otel_usage.server import schemas
from otel_usage.server.parameters import ConversationPage, DetailWindow, Page, Window
from otel_usage.server.responses import ApiError, Json
from otel_usage.server.store import Store

PREFIX = "/observability/agent"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECLARED_FIELDS = (
    "key profile category_id category_name product_id product_name avatar avatar_type is_built_in "
    "publish_info"
)
_PUBLISHED_AS = ("is_api_agent", "is_sdk_agent", "is_skill_agent", "is_data_flow_agent")
_AGENT_COUNTS = (
    "total_requests total_sessions failed_runs incomplete_runs tool_call_count tool_fail_count "
    "tool_blocked_count outcome_unknown"
)

# Routes match the path as it was sent, so that an id may hold a slash.
Id = Annotated[str, Path(), AfterValidator(unquote)]


def router(store: Store) -> APIRouter:
    routes = APIRouter(prefix=PREFIX + "/{agent_id}", tags=["agents"], responses=schemas.NOT_FOUND)
    sessions = "/conversation/{conversation_id}/session"
    runs = sessions + "/{session_id}/run"

    @routes.post("/detail", response_model=schemas.AgentDetail)
    def agent_detail(agent_id: Id, body: DetailWindow | None = None) -> Json:
        """What an agent declared of itself, and its metrics."""
        request = body or DetailWindow()
        found = store.cached(
            ("agent", agent_id, request),
            lambda source: _agent(source, request.include_config),
            only_if_slow=True,
            **request.source_parameters(only_agent=agent_id),
        )
        return Json(_with_epoch_ms(found))

    @routes.post("/conversation", response_model=schemas.Conversations)
    def conversations(agent_id: Id, body: ConversationPage | None = None) -> Json:
        """An agent's conversations, the one that was used last first."""
        request = body or ConversationPage()
        found = store.cached(
            ("conversations", agent_id, request),
            lambda source: _page(source, "api_conversations", request, title=request.title or None),
            only_if_slow=True,
            **request.source_parameters(only_agent=agent_id),
        )
        return Json(_with_epoch_ms(found))

    @routes.post("/conversation/{conversation_id}/detail", response_model=schemas.Conversation)
    def conversation_detail(agent_id: Id, conversation_id: Id, body: Window | None = None) -> Json:
        """One conversation."""
        with store.reading(**(body or Window()).source_parameters(agent_id)) as source:
            found = details.fetch_conversation(source, conversation_id)
            if found is None:
                _require_ids(source)
            page = {"entries": [found] if found else []}
            return _single_entry(source, page, "conversation_id", conversation_id)

    @routes.post(sessions, response_model=schemas.Sessions)
    def session_list(agent_id: Id, conversation_id: Id, body: Page | None = None) -> Json:
        """A conversation's sessions, newest first."""
        request = body or Page()
        with store.reading(**request.source_parameters(agent_id, conversation_id)) as source:
            return Json(_with_epoch_ms(_page(source, "api_sessions", request)))

    @routes.post(sessions + "/{session_id}/detail", response_model=schemas.Session)
    def session_detail(
        agent_id: Id, conversation_id: Id, session_id: Id, body: Window | None = None
    ) -> Json:
        """One session."""
        parameters = (body or Window()).source_parameters(agent_id, conversation_id, session_id)
        with store.reading(**parameters) as source:
            return _single_entry(
                source, _page(source, "api_sessions", Page()), "session_id", session_id
            )

    @routes.post(runs, response_model=schemas.Runs)
    def run_list(
        agent_id: Id, conversation_id: Id, session_id: Id, body: Page | None = None
    ) -> Json:
        """A session's runs, newest first, each with its steps."""
        request = body or Page()
        with store.reading(
            **request.source_parameters(agent_id, conversation_id, session_id)
        ) as source:
            return Json(_with_epoch_ms(_runs(source, request, None)))

    @routes.post(runs + "/{run_id}/detail", response_model=schemas.Run)
    def run_detail(
        agent_id: Id, conversation_id: Id, session_id: Id, run_id: Id, body: Window | None = None
    ) -> Json:
        """One run, with its steps."""
        parameters = (body or Window()).source_parameters(agent_id, conversation_id, session_id)
        with store.reading(**parameters) as source:
            return _single_entry(source, _runs(source, Page(), run_id), "run_id", run_id)

    return routes


def _agent(source: Source, include_config: bool) -> Row:
    agent_id, version = source.parameters["only_agent"], source.parameters.get("only_agent_version")
    [declared] = source.select(queries.report("api_agent")).rows
    if not declared["records"]:
        _require_ids(source)
        [declared] = source.select(queries.report("api_agent"), since=None, until=None).rows
    given = declared["details"] if isinstance(declared["details"], dict) else {}
    agent = dict.fromkeys(_DECLARED_FIELDS.split()) | {"profile": declared["description"]} | given
    agent |= {"id": agent_id, "version": version or declared["version"]}
    agent["name"] = declared["name"] or given.get("name") or agent_id
    if isinstance(agent["publish_info"], dict):
        agent["publish_info"] = dict.fromkeys(_PUBLISHED_AS) | agent["publish_info"]
    config = agent.pop("config", None)
    if include_config:
        agent["config"] = config
    names, metrics = source.select("select * from agent_metrics")
    idle = empty_metrics(names) | dict.fromkeys(_AGENT_COUNTS.split(), 0) | {"agent_id": agent_id}
    return {"agent": agent, **(metrics[0] if metrics else idle)}


def _page(source: Source, report: str, request: Page, **values: Any) -> Row:
    select, offset = queries.report(report), (request.page - 1) * request.size
    entries = source.select(select, limit=request.size, offset=offset, **values).rows
    # Past the last page there is no row to carry the total.
    counted = entries or (offset and source.select(select, limit=1, offset=0, **values).rows)
    total = counted[0]["total_count"] if counted else 0
    if not total:
        _require_ids(source)
    for entry in entries:
        del entry["total_count"]
    return {"entries": entries, "total_count": total}


def _runs(source: Source, request: Page, run_id: str | None) -> Row:
    """The filters choose the runs. Each is then read without them, to include all its steps."""
    page = _page(source, "api_run_page", request, run=run_id)
    if not (chosen := page["entries"]):
        return page
    ids, ends = [run["run_id"] for run in chosen], [run["end_time"] for run in chosen]
    window = {"since": chosen[-1]["start_time"]}
    if None not in ends:
        window["until"] = max(*ends, chosen[0]["start_time"]) + timedelta(microseconds=1)
    whole = dataclasses.replace(source, parameters=window)
    steps: dict[str, list[Row]] = {each: [] for each in ids}
    for step in whole.select(queries.report("api_progress"), ids=ids).rows:
        steps[step["run_id"]].append(step)
    found = whole.select(queries.report("api_runs"), ids=ids).rows
    return page | {"entries": [run | {"progress": steps[run["run_id"]]} for run in found]}


def _single_entry(source: Source, page: Row, field: str, wanted: str) -> Json:
    if not page["entries"]:
        narrowed = source.parameters.keys() & {"since", "until", "only_agent_version"}
        raise ApiError(
            404,
            field,
            f"{wanted!r} is not known here" + " in that window or version" * bool(narrowed),
        )
    return Json(_with_epoch_ms(page["entries"][0]))


def _require_ids(source: Source) -> None:
    """Raise a 404 for an id in the path that the store has never seen.

    An id that only has nothing in the window gets an empty result instead.
    """
    ids: dict[str, str] = {}
    for name in ("agent", "conversation", "session"):
        if (wanted := source.parameters.get(f"only_{name}")) is not None:
            ids[f"only_{name}"] = wanted
            if source.unfiltered().select_one(queries.report("api_known"), **ids) is None:
                raise ApiError(404, f"{name}_id", f"no {name} {wanted!r} is known here")


def _with_epoch_ms(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_epoch_ms(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_epoch_ms(item) for item in value]
    return (value - _EPOCH) // timedelta(milliseconds=1) if isinstance(value, datetime) else value
