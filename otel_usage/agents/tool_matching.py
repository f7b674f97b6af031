"""Counts each tool execution once: exactly if it was declared or ran over MCP, else inferred.

A tool call shows up to three times: in the response that asks for it, as a declared or MCP call,
and as a result in the next request. This module matches them. One that shows only in the response
is recorded with an unknown outcome, and recorded again if its result does come.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from xxhash import xxh3_128_intdigest

from otel_usage.agents import framework_messages, linking
from otel_usage.agents.capture import Capture
from otel_usage.agents.executions import Execution, bare_name, is_same_tool
from otel_usage.agents.responses import NO_ORIGIN, RequestedTool, SeenResponse
from otel_usage.agents.runs import Run
from otel_usage.dialects._json import as_text
from otel_usage.dialects.answer import Answer
from otel_usage.dialects.history import Asked, History, Result
from otel_usage.dialects.text import Text
from otel_usage.records.call import Call
from otel_usage.records.ids import as_ulid
from otel_usage.records.span import new_span_ids
from otel_usage_exporter.runtime import interruptions

_MOST_WAITING = 1024
_PATIENCE_NS = 600 * 10**9
"""An execution that starts later than this after a request is matched only by the call's id."""
_CLOCK_SLACK_NS = 50 * 10**6
_TAKEN_MEANWHILE = (ValueError, IndexError, RuntimeError)
"""What `deque.remove` raises if another thread has taken the item, or is changing the queue."""

T = TypeVar("T")
_Request = TypeVar("_Request", RequestedTool, Asked)


class PendingTools:
    """Each is listed with its tool's `bare_name`."""

    def __init__(self) -> None:
        self.requested: deque[tuple[str, RequestedTool]] = deque(maxlen=_MOST_WAITING)
        """Requests that have neither an execution nor a result yet."""
        self.unmatched: deque[tuple[str, Execution]] = deque(maxlen=_MOST_WAITING)
        """Executions that fit no request, or those of several runs."""


class ToolMatcher:
    def __init__(self, capture: Capture, pending: PendingTools) -> None:
        self._capture = capture
        self._requested = pending.requested
        self._unmatched = pending.unmatched

    def expect(self, requests: Sequence[RequestedTool]) -> None:
        self._requested.extend([(bare_name(request.name), request) for request in requests])

    def match(self, execution: Execution) -> None:
        """Tie a declared or MCP call to the request for it, which gives it a run."""
        wanted = bare_name(execution.name)
        possible = [
            request
            for name, request in tuple(self._requested)
            if name == wanted and may_be_for(execution, request)
        ]
        sent = execution.arguments and execution.arguments.digest
        possible = _narrowed(possible, lambda request: request.response.run is execution.run)
        possible = _narrowed(possible, lambda request: request.digest == sent)
        possible = _narrowed(possible, lambda request: request.response.actor == execution.actor)
        if len({request.response.run for request in possible}) == 1:
            newest = possible[-1].response
            self._tie(execution, next(each for each in possible if each.response is newest))
        else:
            self._unmatched.append((wanted, execution))

    def _tie(self, execution: Execution, request: RequestedTool) -> None:
        self._withdraw(request)
        request.execution = execution
        execution.run = execution.run or request.response.run
        execution.call_id, execution.request_id = request.id, request.response.origin.request_id
        execution.step = execution.step or request.response.step
        execution.arguments_digest = request.digest
        if execution.arguments is None:
            execution.request_bytes, execution.arguments = request.size, request.arguments
        if execution.ids.parent is None:
            execution.ids = new_span_ids(request.response.origin.ids)

    def _withdraw(self, request: RequestedTool) -> None:
        try:
            self._requested.remove((bare_name(request.name), request))
        except _TAKEN_MEANWHILE as error:
            interruptions.reraise(error)
            return

    def answered(
        self, response: SeenResponse, history: History, run: Run, now_ns: int
    ) -> Iterator[Execution]:
        """The executions to record, now that the results that `response` asked for have come."""
        results = history.results
        if len(pairs := _paired(response.tools, results)) < len(results) and not pairs:
            # The app has given them ids of its own.
            pairs = _paired(
                response.tools, [Result(None, r.name, r.content, r.failed) for r in results]
            )
        for request, result in pairs:
            if request.has_result:
                continue
            request.has_result = True
            self._withdraw(request)
            text, exact, is_changed = result.text, request.execution, False
            if exact is None and (
                exact := self._take_unmatched(request, request.digest, response.origin.at_ns, run)
            ):
                self._tie(exact, request)
                is_changed = True
            if exact is not None:
                if exact.result is None and exact.status == "success":
                    exact.result, is_changed = Text.of(self._capture.keep, text), True
                if is_changed:
                    yield exact
                if earlier := request.unanswered:
                    earlier.is_superseded = True
                    yield earlier
            elif outcome := framework_messages.outcome_of(request.name, text):
                made = request.unanswered or request.as_execution(run)
                made.timing, made.status, made.outcome_unknown = "bound", "success", False
                made.duration_ns = max(0, now_ns - response.origin.at_ns)
                if now_ns < response.origin.at_ns - _CLOCK_SLACK_NS:  # the clock was set back
                    made.timing, made.duration_ns = "none", 0
                yield self._with_result(made, result, text, outcome)
            request.execution = request.arguments = request.unanswered = None
        if all(request.has_result for request in response.tools):
            response.origin = NO_ORIGIN
        elif history.new_text is not None:  # the conversation has moved on without the rest
            yield from self.unanswered(lambda each: each is response)

    def overdue(self, now_ns: int) -> Sequence[Execution]:
        """Give up on the requests that have waited too long, or that the queue has no room for."""
        try:
            oldest = self._requested[0][1].response
        except IndexError:
            return ()
        if len(self._requested) >= _MOST_WAITING * 3 // 4:
            return self.unanswered(lambda each: each is oldest)
        if oldest.origin.at_ns < (limit := now_ns - _PATIENCE_NS):
            return self.unanswered(lambda each: each.origin.at_ns < limit)
        return ()

    def unanswered(self, is_given_up: Callable[[SeenResponse], bool]) -> list[Execution]:
        """Stop waiting for these responses' tools. A framework reports each tool that it runs, so
        one that it has not reported did not run."""
        found = []
        for entry in tuple(self._requested):
            request = entry[1]
            if not is_given_up(response := request.response):
                continue
            try:
                self._requested.remove(entry)
            except _TAKEN_MEANWHILE as error:
                interruptions.reraise(error)
                continue
            digest, since = request.digest, response.origin.at_ns
            if response.is_in_framework or response.ends_run or request.has_result:
                continue
            if exact := self._take_unmatched(request, digest, since, response.run):
                self._tie(exact, request)
                found.append(exact)
                continue
            request.unanswered = made = request.as_execution(response.run)
            made.timing, made.status, made.outcome_unknown = "none", None, True
            made.activity_id = shared_activity_id(request.id) or made.activity_id
            found.append(made)
        return found

    def answered_unlinked(self, history: History, call: Call, run: Run) -> Iterator[Execution]:
        """The same for a request that links to no response: another worker saw that one, or
        several users got one like it."""
        asked = history.last_answer.asked if history.last_answer else ()
        asked = asked or [Asked(result.id, result.name, None) for result in history.results]
        for request, result in _paired(asked, history.results):
            text, arguments = result.text, None
            if not (outcome := framework_messages.outcome_of(request.name, text)):
                continue
            if request.arguments is not None:
                arguments = Text.of(self._capture.keep, as_text(request.arguments))
            since = call.started_ns - _PATIENCE_NS
            digest = arguments.digest if arguments else None
            self._withdraw_one_like(request, digest)
            ids = new_span_ids(call.ids.parent, call.ids.trace_id)
            made = Execution(request.name, run.owner, run, ids, call.started_ns, "none")
            made.call_id, made.arguments = request.id, arguments
            if shared_id := shared_activity_id(request.id):
                made.activity_id, made.revision = shared_id, 0
            if exact := self._take_unmatched(request, digest, since, run):
                exact.run, made.is_superseded = run, True
                yield exact
                yield from [made] if shared_id else []
            else:
                yield self._with_result(made, result, text, outcome)

    def _withdraw_one_like(self, asked: Asked, digest: int | None) -> None:
        """It is not known whose request this answers, but one fewer is unanswered."""
        alike = [
            request
            for _, request in tuple(self._requested)
            if request.name == asked.name
            and not (request.id and asked.id not in (None, request.id))
        ]
        if alike := _narrowed(alike, lambda request: request.digest == digest):
            self._withdraw(alike[0])

    def run_by_provider(self, call: Call, answer: Answer, run: Run) -> Iterator[Execution]:
        for tool in answer.tools:
            if tool.server is not None:
                ids = new_span_ids(call.ids)
                made = Execution(tool.name, run.owner, run, ids, call.started_ns, "none")
                made.server, made.call_id, made.request_id = tool.server, tool.id, call.request_id
                made.arguments, made.result = tool.arguments, tool.result
                made.outcome_unknown = tool.failed is None
                if tool.failed:
                    made.status, made.error = "error", "tool_error"
                yield made

    def _take_unmatched(
        self, request: RequestedTool | Asked, digest: int | None, since_ns: int, run: Run
    ) -> Execution | None:
        if not self._unmatched:
            return None
        wanted = bare_name(request.name)
        possible = [
            execution
            for name, execution in tuple(self._unmatched)
            if name == wanted
            and execution.started_ns >= since_ns - _CLOCK_SLACK_NS
            and (execution.run in (None, run) or _is_resumed(execution.run, run))
            and (execution.call_id in (None, request.id) or request.id is None)
            and execution.owner.may_be(run.owner)
            and is_same_tool(execution.name, request.name)
        ]
        for execution in _narrowed(
            possible, lambda e: bool(e.arguments and e.arguments.digest == digest)
        ):
            with interruptions.suppress(*_TAKEN_MEANWHILE):
                self._unmatched.remove((wanted, execution))
                return execution
        return None

    def _with_result(self, made: Execution, result: Result, text: str, outcome: str) -> Execution:
        made.result = Text.of(self._capture.keep, text)
        if outcome == "refused":
            made.status = "blocked"
        elif outcome == "failed" or result.failed:
            made.status, made.error = "error", "tool_error"
        else:
            made.outcome_unknown = result.failed is None
        return made


def shared_activity_id(call_id: str | None) -> str | None:
    """An activity id that any process gives this tool call. So the record of a worker that gets
    its result replaces that of the one that waited for it."""
    if not linking.is_distinct(call_id):
        return None
    return as_ulid(xxh3_128_intdigest(str(call_id).encode(errors="replace")))


def _is_resumed(run: Run | None, paused: Run) -> bool:
    """Whether a framework's run may be running a tool that an earlier one asked for."""
    if run is None or not (run.is_from_framework and paused.is_from_framework):
        return False
    return run.session.id == paused.session.id or run.session.provisional is not None


def may_be_for(execution: Execution, request: RequestedTool) -> bool:
    response = request.response
    if request.has_result or request.execution or not execution.owner.may_be(response.run.owner):
        return False
    run = execution.run
    if run is not response.run and not (run is None and response.run.inferred):
        if not _is_resumed(run, response.run):
            return False
        if run and run.session.id != response.run.session.id:
            return linking.is_distinct(request.id) and execution.call_id == request.id
    if execution.call_id and request.id:
        return execution.call_id == request.id
    waited = execution.started_ns - response.origin.at_ns
    return -_CLOCK_SLACK_NS <= waited <= _PATIENCE_NS and is_same_tool(execution.name, request.name)


def _narrowed(possible: list[T], test: Callable[[T], bool]) -> list[T]:
    """Those that pass the test, or all of them if none does."""
    return (len(possible) > 1 and list(filter(test, possible))) or possible


def _paired(
    requests: Sequence[_Request], results: Sequence[Result]
) -> list[tuple[_Request, Result]]:
    """By id, or else by name and order."""
    left, pairs, rest = list(requests), [], []
    for result in results:
        for index, request in enumerate(left if result.id else ()):
            if request.id == result.id:
                pairs.append((left.pop(index), result))
                break
        else:
            rest.append(result)
    for result in rest:
        for index, request in enumerate(left):
            if result.name in (None, request.name) and not (request.id and result.id):
                pairs.append((left.pop(index), result))
                break
    return pairs
