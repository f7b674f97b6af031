"""The window and filters that every view of the dashboard takes, as query parameters."""

import functools
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field

from otel_usage.query import filters, times
from otel_usage.server.parameters import Name

_LENGTHS = {"1h": timedelta(hours=1)} | {
    name: timedelta(days=days) for name, days in {"24h": 1, "7d": 7, "30d": 30}.items()
}
_MONTHS = {"month": "this", "last-month": "last"}
_MAX_VALUES = 20

_Values = Annotated[tuple[Name, ...], Field(max_length=_MAX_VALUES)]
_Status = Literal["success", "error", "cancelled", "blocked", "incomplete"]
_Time = Annotated[str | None, Field(max_length=64)]
_parse_zone = functools.lru_cache(maxsize=32)(times.parse_zone)


class Filters(BaseModel):
    """Those of the commands. Several values of one mean any of them."""

    model_config = ConfigDict(frozen=True)

    service: _Values = ()
    environment: _Values = ()
    provider: _Values = ()
    backend: _Values = ()
    model: _Values = ()
    key: _Values = ()
    operation: _Values = ()
    agent: _Values = ()
    agent_version: _Values = ()
    step: _Values = ()
    call_site: _Values = ()
    code_version: _Values = ()
    conversation: _Values = ()
    session: _Values = ()
    user: _Values = ()
    server: _Values = ()
    tool: _Values = ()
    tag: _Values = Field((), description="NAME=VALUE. Tags of different names must all hold.")
    status: tuple[_Status, ...] = Field((), max_length=_MAX_VALUES)


class Selection(Filters):
    window: Literal["1h", "24h", "7d", "30d", "month", "last-month", "all"] = Field(
        "24h", description="It is ignored if `since` or `until` is given."
    )
    since: _Time = Field(None, description="As `--since`: 36h, 2026-12-01, 2026-12-01T14:30Z.")
    until: _Time = Field(None, description="Up to, and without, this time.")
    tz: str = Field("UTC", max_length=64, description="The zone in which days begin.")

    @property
    def zone(self) -> ZoneInfo:
        return _parse_zone(self.tz)

    def source_parameters(self) -> dict[str, Any]:
        window = None if self.since or self.until else self.window
        given = {f"only_{name}": getattr(self, name) for name in Filters.model_fields}
        month = _MONTHS.get(window or "")
        values = filters.parse(self.zone, self.since or None, self.until or None, month, **given)
        if window in _LENGTHS:
            values["since"] = datetime.now(UTC) - _LENGTHS[window]
        return values
