"""Turns the spans that arrive in a store's journal into events.

A payload is the span's row of the view `activity` or `calls`, worked out without a database. A
property test holds them equal. An event is sent once, so it lacks what a later span adds, such as
the cost that a poll brings for a background call.
"""

import contextlib
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from otel_usage.live.dedupe import Deduplicator, is_foreign
from otel_usage.live.follower import Follower
from otel_usage.live.pending_tools import PendingTools
from otel_usage_exporter.prices import overrides
from otel_usage_exporter.prices.estimate import Estimator, has_complete_counts
from otel_usage_exporter.runtime.lru import LruCache
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema.entries import SpanEntry
from otel_usage_exporter.store import rows

STARTED = "activity.tool_call.started"
COMPLETED = "activity.tool_call.completed"
MODEL_CALL = "activity.model_call.completed"
OTHER_TYPES = ("policy_decision", "quarantine_change", "server_change")
_MOST_TOOL_CALLS = 10_000

Row = dict[str, Any]
_ATTRIBUTION = "session_id run_id agent_id agent_version user_id service environment"
_ACTIVITY_COLUMNS = (
    f"server_name tool_name arguments request_bytes response_bytes mcp_session_id {_ATTRIBUTION}"
)
_CALL_COLUMNS = (
    "trace_id request_id started_at provider backend operation model upstream_model response_model "
    "key_id stream http_status status error ttfb_ms ttft_ms request_bytes response_bytes attempt "
    "input_tokens output_tokens cache_read_tokens cache_write_tokens reasoning_tokens batch_id "
    "step call_site code_version " + _ATTRIBUTION
)
_KNOWN_AT_END = "duration_ms response response_bytes error_message metadata"


class Event(NamedTuple):
    type: str
    id: str
    at: datetime
    payload: Row

    def as_json(self) -> Row:
        return {
            "event_type": self.type,
            "activity_id": self.id,
            "timestamp": int(self.at.timestamp()),
            "payload": self.payload,
        }


class Events:
    """The calls, tool calls and other activity that any process records from now on, each once."""

    def __init__(self, store: Path, prices: str | None = None) -> None:
        self.follower = Follower(store)
        self._store = store
        self._own_prices = prices
        self._prices = prices or overrides.published(store)
        self._estimator = Estimator(self._prices)
        self._deduplicator = Deduplicator()
        self._ended: LruCache[str, bool] = LruCache(_MOST_TOOL_CALLS)
        self._pending = PendingTools(store)

    def _spans(self) -> Iterator[list[SpanEntry]]:
        orphans, lapses = self._pending.find_orphans(), self.follower.lapses
        yield from self.follower.poll()
        if self.follower.lapses > lapses:
            self._pending.forget()
        yield self._pending.give_up(orphans)

    def poll(self) -> Iterator[list[Event]]:
        for spans in filter(None, self._spans()):
            if (prices := self._own_prices or overrides.published(self._store)) != self._prices:
                self._prices, self._estimator = prices, Estimator(prices)
            if found := sorted(self._events(spans), key=lambda event: event.at):
                yield found

    def _events(self, spans: list[SpanEntry]) -> Iterator[Event]:
        found = [row for row in map(_row, spans) if "record" in row]
        # Of two records of one call the first is shown, so sort by the store's own preference: the
        # app's, then the proxy's, then another instrumentation's.
        found.sort(key=lambda row: (is_foreign(row), "seen_by" in row))
        charges: dict[object, list[Row]] = {}
        for row in found:
            is_charge = row["record"] == "charge" and "request_id" in row
            if is_charge and not self._deduplicator.is_duplicate(row):
                charges.setdefault(row["request_id"], []).append(row)
        for row in found:
            record, began = row["record"], row["started_at"]
            ended = began + timedelta(microseconds=row["duration_us"])
            activity, is_notice = row.get("activity_id", ""), row.get("status") == "pending"
            if record in ("tool", "superseded") and activity and not is_notice:
                self._ended.put(activity := self._pending.end(row), True)
            if record == "tool" and is_notice:
                is_open = activity and not self._ended.get(activity)
                if is_open and self._pending.start(activity, row["span"]):
                    yield _start_of(Event(COMPLETED, activity, ended, _activity(row)))
            elif record not in (
                "call",
                "tool",
                "activity",
                "relayed",
            ) or self._deduplicator.is_duplicate(row):
                continue
            elif record == "call":
                its_charges = charges.get(row.get("request_id"), [])
                call = _call(row, ended, its_charges)
                call["cost_usd"] = self._cost([row, *its_charges])
                yield Event(MODEL_CALL, row.get("request_id") or call["span_id"], ended, call)
            elif record == "tool" and "activity_id" in row:
                yield Event(COMPLETED, activity, ended, _activity(row))
            elif row.get("activity_type") in OTHER_TYPES and "activity_id" in row:
                kind = f"activity.{row['activity_type']}"
                yield Event(kind, row["activity_id"], ended, _activity(row))

    def _cost(self, parts: list[Row]) -> Decimal | None:
        costs = [self._estimator.cost(part, part["started_at"]) for part in parts]
        known = [cost for cost in costs if cost is not None]
        return sum(known, Decimal(0)) if known else None


class Pairing:
    """Makes sure that one listener gets a tool call's `started` before its `completed`.

    It makes one up if the tool call began before the listener came, or on another machine.
    """

    def __init__(self) -> None:
        self._started: LruCache[str, bool] = LruCache(_MOST_TOOL_CALLS)

    def of(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if event.type == STARTED:
                self._started.put(event.id, True)
            elif event.type == COMPLETED and not self._started.pop(event.id):
                yield _start_of(event)
            yield event


def _start_of(call: Event) -> Event:
    """The `started` event that goes with a tool call's `completed` one."""
    pending = dict.fromkeys(_KNOWN_AT_END.split()) | {"response_truncated": False}
    payload = call.payload | pending | {"status": "pending"}
    return Event(STARTED, call.id, call.payload["timestamp"], payload)


def _row(span: SpanEntry) -> Row:
    row = rows.span_row(span, 0)
    if "record" in row:
        resource = rows.resource_row(span.resource)
        row |= {name: resource[name] for name in ("service", "environment", "code_version")}
        row["span"] = span
    return row


def _activity(row: Row) -> Row:
    """A row of the view `activity`."""
    metadata = None
    with contextlib.suppress(KeyError, msgspec.DecodeError, RecursionError):
        metadata = msgspec.json.decode(row["details"])
    status, timing = row.get("status"), row.get("timing")
    return {
        "id": row["activity_id"],
        "type": "tool_call" if row["record"] == "tool" else row["activity_type"],
        "timestamp": row["started_at"],
        "status": "error" if status == "cancelled" else status,
        "error_message": row.get("error_message", row.get("error")),
        "duration_ms": None if timing in (None, "none") else row["duration_us"] / 1000,
        "inferred": row["record"] == "tool" and (None if timing is None else timing != "exact"),
        "response": row.get("result"),
        "response_truncated": "result" in row.get("truncated", ()),
        "metadata": metadata,
        "blocked_reason": _reason(metadata, row) if status == "blocked" else None,
        "request_id": row.get("request_id") or row.get("attributes", {}).get(a.REQUEST_ID),
        **{name: row.get(name) for name in _ACTIVITY_COLUMNS.split()},
    }


def _reason(metadata: object, row: Row) -> str | None:
    reason = metadata.get("reason") if isinstance(metadata, dict) else None
    if reason is None:
        return row.get("error")
    return reason if isinstance(reason, str) else msgspec.json.encode(reason).decode()


def _call(row: Row, ended: datetime, charges: list[Row]) -> Row:
    """Most columns of a row of the view `calls`."""
    is_counted = has_complete_counts(row)
    was_polled = any(c.get("charge_kind") == "background" and "input_tokens" in c for c in charges)
    return {
        **{name: row.get(name) for name in _CALL_COLUMNS.split()},
        "span_id": f"{row['span_id']:016x}",
        "completed_at": ended,
        "latency_ms": None if row.get("status") in ("blocked", None) else row["duration_us"] / 1000,
        "total_tokens": row["input_tokens"] + row.get("output_tokens", 0) if is_counted else None,
        "usage_unknown": row.get("usage_unknown", False) and not was_polled,
        "conversation_id": row.get("conversation_id", row.get("session_id")),
        **dict.fromkeys(("latency_ms", "ttfb_ms", "ttft_ms") if "batch_id" in row else ()),
    }
