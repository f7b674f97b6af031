"""Tells `tail` and the server's clients that a tool call has started, under its record's id.

A call starts when a model asks for it. If it then runs as a declared or MCP call, that takes over
the request's id, so that it starts once. If the process is killed before the call ends, the
listener records it from its notice. While nobody follows the store, nothing is written.
"""

import contextlib
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from otel_usage.agents.executions import Execution
from otel_usage.agents.responses import RequestedTool
from otel_usage.agents.runs import attributed_span
from otel_usage.agents.tool_matching import may_be_for, shared_activity_id
from otel_usage.records.ids import ulid
from otel_usage.telemetry import journal_lines
from otel_usage.telemetry.recorder import Recorder
from otel_usage_exporter.journal import followers
from otel_usage_exporter.runtime import processes
from otel_usage_exporter.schema import attributes as a

_started: deque[RequestedTool] = deque(maxlen=256)
"""Requests for which an event was sent."""


def on_requested(recorder: Recorder, requests: Sequence[RequestedTool]) -> None:
    """A model's response asks for tools. May run in a finalizer.

    A framework may never run them, and reports each one that it does.
    """
    if not requests[0].response.is_in_framework and (stores := _followed_stores(recorder)):
        for request in requests:
            request.activity_id = ulid(request.response.origin.at_ns)
            _started.append(request)
            asked = request.as_execution(request.response.run)
            # Another worker may get its result. Only under the shared id is it then counted once.
            _send(recorder, stores, asked, request.activity_id, shared_activity_id(request.id))


def on_began(recorder: Recorder, execution: Execution) -> None:
    """A declared or MCP call is about to run."""
    recorded = execution
    while (outer := recorded.same_call_around()) is not None:
        recorded = outer
    if recorded.activity_id is not None:
        return
    if _started:
        _take_id(recorded, _likeliest_request(execution))
    if stores := _followed_stores(recorder):
        recorded.activity_id = recorded.activity_id or ulid(recorded.started_ns)
        _send(recorder, stores, execution, recorded.activity_id, recorded.activity_id)


def on_paused(recorder: Recorder, execution: Execution) -> None:
    """It gets no record, so a listener must not make one either."""
    if execution.activity_id is not None and (stores := _followed_stores(recorder)):
        _send(recorder, stores, execution, execution.activity_id, None)


def on_ended(execution: Execution) -> None:
    """It has been matched with a request, if any fits, and is about to be recorded.

    If it took the id of another request as it began, that one gets the matched one's id in return.
    """
    guessed, execution.started_as = execution.started_as, None
    if not _started:
        return
    matched = next((each for each in tuple(_started) if each.execution is execution), None)
    if execution.activity_id is None:
        _take_id(execution, matched or _likeliest_request(execution))
        execution.started_as = None
    elif matched is not None and guessed is not None and matched is not guessed:
        guessed.activity_id, matched.activity_id = matched.activity_id, None


def _likeliest_request(execution: Execution) -> RequestedTool | None:
    with contextlib.suppress(IndexError):
        while _started[0].has_result:
            _started.popleft()
    sent = execution.arguments and execution.arguments.digest
    return max(
        (each for each in tuple(_started) if each.activity_id and may_be_for(execution, each)),
        key=lambda r: (
            r.digest == sent,
            r.response.actor == execution.actor,
            r.response.origin.at_ns,
        ),
        default=None,
    )


def _take_id(execution: Execution, request: RequestedTool | None) -> None:
    if request is not None:
        execution.activity_id, request.activity_id = request.activity_id, None
        execution.started_as = request


def _followed_stores(recorder: Recorder) -> list[Path]:
    return [sink.store for sink in recorder.sinks() if followers.has_listener(sink.store)]


def _send(
    recorder: Recorder, stores: list[Path], call: Execution, activity_id: str, record_as: str | None
) -> None:
    """The event is the span that the call would have, with what is known so far and no content."""
    attributes = {
        a.RECORD: "tool",
        a.ACTIVITY_ID: activity_id,
        a.STATUS: "pending",
        a.REQUEST_ID: call.request_id,
        a.TOOL_NAME: call.name or "unknown",
        a.TOOL_SERVER: call.server,
        a.MCP_SESSION_ID: call.mcp_session_id,
        a.TIMING: call.timing,
        a.TOOL_CALL_ID: call.call_id,
        a.STEP: call.step,
        a.IS_HANDOFF: call.is_handoff or None,
        followers.PROCESS: processes.own_name(),
        followers.RECORD_AS: record_as,
        **recorder.on_every_span,
        a.REQUEST_BYTES: call.arguments.size if call.arguments else call.request_bytes,
    }
    resource, times = recorder.resources.current(), (call.started_ns, call.started_ns)
    whose = call.owner, call.run, resource.service
    line = journal_lines.encode(
        attributed_span("started", call.ids, times, attributes, whose), resource
    )
    for store in stores:
        followers.leave_notice(store, line)
