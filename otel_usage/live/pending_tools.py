"""Keeps the tool calls that a listener saw start, and ends those whose process died meanwhile."""

import time
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from otel_usage_exporter.journal import delivery, followers
from otel_usage_exporter.runtime import processes
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema import entries
from otel_usage_exporter.schema.entries import SpanEntry

PROCESS_ENDED = "process_ended"
"""The error of a tool call that was running when its process ended."""
_MOST_PENDING = 10_000
_CHECK_SECONDS = 1


class PendingTools:
    def __init__(self, store: Path) -> None:
        self._store = store
        self._notices: dict[str, SpanEntry] = {}
        """The latest notice of each, by the id of its `started` event."""
        self._by_call_id: dict[str, set[str]] = {}
        self._next_check = 0.0

    def start(self, activity_id: str, notice: SpanEntry) -> bool:
        """Whether this is its first notice."""
        is_new = activity_id not in self._notices
        self._notices[activity_id] = notice
        if call_id := notice.attributes.get(a.TOOL_CALL_ID):
            self._by_call_id.setdefault(call_id, set()).add(activity_id)
        for known in (self._notices, self._by_call_id):
            if len(known) > _MOST_PENDING:
                del known[next(iter(known))]
        return is_new

    def end(self, row: dict[str, Any]) -> str:
        """Take note of a tool call's record, and return the id under which it started.

        That is another if the record has an id that workers share, which is made of the call's.
        """
        activity_id: str = row["activity_id"]
        started_as = [activity_id] if self._notices.pop(activity_id, None) else []
        for each in self._by_call_id.pop(row.get("tool_call_id", ""), ()):
            if (notice := self._notices.get(each)) and notice.attributes.get(a.TIMING) != "exact":
                del self._notices[each]
                started_as.append(each)
        return started_as[0] if started_as else activity_id

    def forget(self) -> None:
        """For when records may have been missed."""
        self._notices.clear()

    def find_orphans(self) -> list[str]:
        """Those whose process has ended. Read the journal once more before `give_up`."""
        if time.monotonic() < self._next_check:
            return []
        self._next_check = time.monotonic() + _CHECK_SECONDS
        owners = {k: v.attributes.get(followers.PROCESS) for k, v in self._notices.items()}
        ended = {name for name in set(owners.values()) if name and processes.has_ended(name)}
        return [activity_id for activity_id, name in owners.items() if name in ended]

    def give_up(self, orphans: list[str]) -> list[SpanEntry]:
        """Record those that are still pending, and return a last span for each.

        Every listener makes the same span of a notice, so the store keeps one.
        """
        notices = [self._notices[each] for each in orphans if each in self._notices]
        kept = [each for each in notices if followers.RECORD_AS in each.attributes]
        try:
            delivery.deliver(self._store, [entries.encode(_last_span(each)) for each in kept])
        except StoreError:  # they stay pending, and the next check tries again
            return []
        return list(map(_last_span, notices))


def _last_span(notice: SpanEntry) -> SpanEntry:
    """One that was running is cancelled. Of one that was only asked for, no more is known."""
    attributes = dict(notice.attributes)
    del attributes[a.STATUS], attributes[followers.PROCESS]
    record_as = attributes.pop(followers.RECORD_AS, None)
    was_running = record_as and attributes.get(a.TIMING) == "exact"
    attributes |= {a.STATUS: "cancelled", a.ERROR: PROCESS_ENDED} if was_running else {}
    attributes |= {
        a.ACTIVITY_ID: record_as or attributes[a.ACTIVITY_ID],
        a.OPERATION: "execute_tool",
        a.TIMING: "none",
        a.OUTCOME_UNKNOWN: not was_running,
    }
    return replace(notice, name=f"execute_tool {attributes[a.TOOL_NAME]}", attributes=attributes)
