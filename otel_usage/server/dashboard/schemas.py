"""The shapes of the dashboard's responses, for the OpenAPI document only.

A row has the columns that its view or report has in `otel-usage report --format json`.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, RootModel

_Row = dict[str, Any]


class About(BaseModel):
    version: str
    store: str
    db: str = Field(description="The store, as `--db` takes it in a shell.")
    live: bool = Field(description="Whether `/events` works.")


class _Cached(BaseModel):
    generated_at: datetime
    freshness_ms: int


class _MaybeEmpty(_Cached):
    everything: _Row | None = Field(description="The whole store's totals, if nothing matched.")


class Overview(_MaybeEmpty):
    total: _Row | None
    models: list[_Row]
    agents: list[_Row]
    model_count: int
    agent_count: int
    trend: _Row | None
    unmetered: list[_Row]
    warnings: list[str]


class Agents(_MaybeEmpty):
    agents: list[_Row]
    is_cut: bool


class Tools(_Cached):
    total: _Row | None
    sinks: list[_Row]
    cache: list[_Row]


class ToolUsage(_Cached):
    total: _Row | None
    tools: list[_Row]
    timeline: list[_Row]
    bucket_ms: int | None
    tokens_saved_declared: int | None


class Values(_Cached):
    values: list[str]


class Page(_MaybeEmpty):
    entries: list[_Row]
    total_count: int = Field(description="Of all pages.")


class Cost(_MaybeEmpty):
    columns: dict[str, str] = Field(description="The column of each dimension of `by`.")
    rows: list[_Row]
    is_cut: bool
    total: _Row | None
    previous: _Row | None = Field(description="`since`, `until`, `total` and the change since.")
    month: _Row | None = Field(description="This month's totals, with `estimated_month_usd`.")
    warnings: list[str]


class CostByDay(_Cached):
    names: list[str]
    days: list[_Row]
    parts: list[_Row]


class Change(_Cached):
    rows: list[_Row]
    before: _Row | None
    after: _Row | None
    why_not: str | None = Field(description="Why there is nothing to compare, if so.")


class Finding(BaseModel):
    kind: Literal["results", "definitions", "cache", "loop", "unpriced", "unmetered"]
    cost_usd: float | None
    sign: Literal["~", "≥", ""]
    text: str = Field(description="It reads on from the cost.")
    agent_id: str | None


class Findings(_Cached):
    findings: list[Finding]
    since: datetime | None = Field(description="If the costs are of the window's latest part.")


class Budgets(BaseModel):
    rows: list[_Row]
    total_count: int
    why_not: str | None


class Match(BaseModel):
    kind: Literal["call", "run", "session", "conversation", "user", "activity"]
    id: str
    matched: str = Field(description="Which kind of id matched, such as `provider request`.")
    value: str
    is_exact: bool
    agent_id: str | None
    last_seen: datetime


class Matches(BaseModel):
    matches: list[Match]
    is_cut: bool


class Found(RootModel[_Row]):
    pass
