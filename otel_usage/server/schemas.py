"""Response models, for the OpenAPI document only.

Routes send rows as they come from the store, with all of their view's columns. A test checks those
responses against these models.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel

ActivityType = Literal["tool_call", "policy_decision", "quarantine_change", "server_change"]
ActivityStatus = Literal["success", "error", "blocked"]


class Error(BaseModel):
    field: str | None
    detail: str


Responses = dict[int | str, dict[str, Any]]
NOT_FOUND: Responses = {404: {"model": Error, "description": "An id is not known."}}
ERRORS: Responses = {
    status: {"model": Error, "description": description}
    for status, description in {
        400: "The body is not JSON.",
        401: "The token is missing or wrong.",
        403: "The request may come from another site's page.",
        413: "The request is past a limit.",
        422: "A field is not valid.",
        429: "Too many reads wait already.",
        503: "The store cannot be read just now.",
    }.items()
}


class _Fresh(BaseModel):
    generated_at: datetime
    freshness_ms: int


class Agent(BaseModel):
    """With whatever else `run(agent_details=...)` declared."""

    id: str
    version: str | None
    name: Any
    publish_info: Any
    config: Any = None


class AgentDetail(BaseModel):
    agent: Agent
    total_requests: int
    total_sessions: int
    avg_session_rounds: float | None
    run_success_rate: float | None
    avg_execute_duration: float | None
    avg_ttft_duration: float | None
    tool_success_rate: float | None
    unmetered_requests: int
    freshness_ms: int


class Conversation(BaseModel):
    id: str
    title: str | None
    origin: str | None
    create_time: int
    update_time: int | None
    status: Literal["completed", "failed", "active", "incomplete"]
    error: str | None
    unmetered_requests: int


class Session(BaseModel):
    session_id: str
    start_time: int
    end_time: int | None
    session_run_count: int
    session_duration: float | None
    avg_run_execute_duration: float | None
    avg_run_ttft_duration: float | None
    run_error_count: int
    tool_fail_count: int
    unmetered_requests: int


class Step(BaseModel):
    id: str
    agent_name: str | None
    stage: str
    answer: str | None
    think: str | None
    status: str | None
    input_message: str | None
    interrupted: bool | None
    flags: Any
    start_time: int
    end_time: int | None
    estimated_input_tokens: int | None
    estimated_output_tokens: int | None
    estimated_ratio_tokens: float | None
    skill_info: dict[str, Any] | None
    token_usage: dict[str, Any] | None
    kind: Literal["model", "charge", "tool", "agent", "step"]
    cost_usd: float | None
    error: str | None
    error_code: str | None
    blocked_reason: str | None


class Run(BaseModel):
    run_id: str
    agent_id: str
    agent_version: str | None
    conversation_id: str
    session_id: str
    user_id: str | None
    call_type: str
    start_time: int
    end_time: int | None
    ttft: float | None
    total_time: float | None
    total_tokens: int | None
    input_message: str | None
    tool_call_count: int
    tool_call_failed_count: int
    status: Literal["Success", "Failed", "Incomplete"]
    error: str | None
    error_code: str | None
    cost_usd: float | None
    unmetered_requests: int
    inclusive_cost_usd: float | None
    inclusive_tokens: int | None
    inclusive_cost_partial: bool
    inclusive_tokens_partial: bool
    code_version: str | None
    inferred: bool
    progress: list[Step]


class Conversations(BaseModel):
    entries: list[Conversation]
    total_count: int


class Sessions(BaseModel):
    entries: list[Session]
    total_count: int


class Runs(BaseModel):
    entries: list[Run]
    total_count: int


class Activity(BaseModel):
    id: str
    type: ActivityType
    server_name: str | None
    tool_name: str | None
    arguments: str | None
    response: str | None
    response_truncated: bool
    status: ActivityStatus | None
    error_message: str | None
    duration_ms: float | None
    timestamp: datetime
    session_id: str | None
    request_id: str | None
    metadata: dict[str, Any] | None
    request_bytes: int | None
    response_bytes: int | None
    blocked_reason: str | None


class Activities(BaseModel):
    activities: list[Activity]
    total: int
    limit: int
    offset: int


class ToolUsage(BaseModel):
    server_name: str | None
    tool_name: str
    calls: int
    errors: int
    blocked: int
    error_rate: float
    p50_ms: float | None
    p95_ms: float | None
    total_req_bytes: int | None
    total_resp_bytes: int | None
    avg_req_bytes: float | None
    avg_resp_bytes: float | None
    sized_calls: int
    last_used: datetime


class OtherTools(ToolUsage):
    tools_folded: int


class Bucket(BaseModel):
    start: datetime
    calls: int
    errors: int
    total_resp_bytes: int | None


class Usage(_Fresh):
    window: str
    token_source: Literal["bytes"]
    tools: list[ToolUsage]
    other: OtherTools | None = None
    timeline: list[Bucket]
    tokens_saved: int | None


class Snapshot(_Fresh):
    """Rows of the views `backend_metrics`, `totals` and `calls`."""

    per_backend: dict[str, dict[str, Any]]
    overall: dict[str, Any]
    recent: list[dict[str, Any]]


class Backlog(BaseModel):
    segments: int
    bytes: int


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    problem: str | None
    journal_backlog: Backlog | None
    last_fold: datetime | None
    drops: dict[str, int] | None
    listeners: int
    response_times: dict[str, dict[str, float]]
