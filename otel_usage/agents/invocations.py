"""What a framework says is under way: an agent, a step or a tool call.

An integration describes it, and `begin` gives the scope for the code inside. What the app has
declared wins. Within a declared run, or where the app names the agent, a framework's agents get no
runs of their own, and their names become steps.
"""

import time
import weakref
from typing import NamedTuple

from otel_usage.agents import framework_messages, recording, tool_start_events
from otel_usage.agents.attribution import Owner, label
from otel_usage.agents.runs import Run, Session
from otel_usage.agents.scope import Scope, StepRank
from otel_usage.agents.tracker import Tracker
from otel_usage.records.errors import error_tag
from otel_usage.records.span import SpanIds
from otel_usage_exporter.schema import attributes as a

_memories: dict[int, tuple["weakref.ref[object]", Session, str | None]] = {}
"""By the id of a memory object, which may not be hashable: its session, and whose that is."""


class Agent(NamedTuple):
    """An agent, or a team or workflow of them."""

    name: object
    """None if the app gave it none."""
    instance: object = None
    """Tells the same invocation, seen again further in, from another agent's."""
    session_id: object = None
    user_id: object = None
    memory: object = None
    """What the runs of one session share, where that has no id."""
    keeps_step: bool = False
    """The step around it, such as a task, is its work."""


class Step(NamedTuple):
    name: object
    is_built_in: bool = False
    """The framework named it, so any other step's name says more."""


class Tool(NamedTuple):
    name: object
    call_id: object = None
    arguments: object = None
    is_handoff: bool = False


class Whose(NamedTuple):
    """A session and a user, for calls that are in no run of the framework's."""

    session_id: object = None
    user_id: object = None


class Extraction(NamedTuple):
    """Model calls until one gives a valid answer. By itself it is a run, and in a run a step."""

    name: object


Description = Agent | Step | Tool | Whose | Extraction


class Invocation:
    """By itself it records nothing, which suits a step."""

    def __init__(self, tracker: Tracker, scope: Scope) -> None:
        self.tracker, self.scope = tracker, scope
        self.error: str | None = None
        self._clock: int | None = time.perf_counter_ns()

    def fail(self, error: BaseException | str) -> None:
        """For a failure that the framework catches."""
        self.error = error_tag(error) if isinstance(error, BaseException) else error[:48]

    def pause(self) -> None:
        """It stops to wait for a person. A tool is then run again, so this is no call of it."""

    def note_result(self, value: object) -> None:
        """Only a tool's is measured."""

    def end(self, error: BaseException | None = None) -> None:
        """A consumer that stops early is no failure, and nor is a clean exit."""
        clock, self._clock = self._clock, None
        is_clean_exit = isinstance(error, SystemExit) and not error.code
        if clock is not None:
            error = None if is_clean_exit or isinstance(error, GeneratorExit) else error
            self._record(time.perf_counter_ns() - clock, error)

    def _record(self, duration_ns: int, error: BaseException | None) -> None:
        pass


class AgentInvocation(Invocation):
    def __init__(
        self,
        tracker: Tracker,
        around: Scope,
        agent: Agent,
        ids: SpanIds | None = None,
        started_ns: int | None = None,
    ) -> None:
        """The last two are given if the framework has a span of its own. Ours goes below it."""
        self.name, self._instance = label(agent.name), agent.instance
        self.description: str | None = None
        self.successor: AgentInvocation | None = None
        self._ids: SpanIds | None = None
        inside = _with_reported(tracker, around, agent.session_id, agent.user_id)
        super().__init__(tracker, inside)
        now = time.time_ns()
        self._late_ns = now - (started_ns or now)
        outer, declared = around.agent, tracker.declared_in(around)
        is_directly_in = outer is not None and around.execution is outer.scope.execution
        if outer is not None and is_directly_in and outer.is_same(agent):
            return
        inside.agent, inside.is_in_framework = self, True
        if around.run and (declared.agent_id or not around.run.is_from_framework):
            self._be_a_step()
            tracker.owner_in(inside)  # the run learns of the session and the user
            return
        name = self.name
        if name is None and around.run is not None:  # it goes by the tool or the step that runs it
            name = around.execution.name if around.execution else around.step
        inside.reported = Owner(agent_id=name).within(inside.reported)
        self._open_run(around, ids, now - self._late_ns)
        if agent.keeps_step or around.step_rank is StepRank.DECLARED:
            inside.step, inside.step_rank = around.step, around.step_rank
        if declared.agent_id:
            self._be_a_step()
        if agent.memory is not None and inside.run and inside.run.parent is None:
            _share_session(inside.run, agent.memory)

    def is_same(self, agent: Agent) -> bool:
        if self._instance is None or agent.instance is None:
            return self.name is not None and self.name == label(agent.name)
        return self._instance is agent.instance

    def _be_a_step(self) -> None:
        self.scope.take_step(self.name, StepRank.NAMED)

    def _open_run(self, around: Scope, below_theirs: SpanIds | None, started_ns: int) -> None:
        ids, inside = below_theirs or around.new_span_ids(), self.scope
        run = recording.open_run(
            self.tracker, inside, ids.trace_id, started_ns, is_from_framework=True
        )
        self._ids = ids if below_theirs else recording.start_run_span(self.tracker, run, ids)
        inside.set_span(None if below_theirs else self._ids)

    def withdraw(self) -> None:
        """Its run is not to be recorded."""
        self._ids = None

    def hand_off(self, name: object) -> None:
        """From now on another agent does the work. Each has its run directly below the first's."""
        first = self
        while (outer := first.scope.outer) and outer.agent and outer.agent.successor is first:
            first = outer.agent
        if label(name) == (first.successor or first).name:
            return
        if first.successor is not None:
            first.successor.end()
        first.successor = first.scope.handed_to = None
        if label(name) != first.name:
            first.successor = AgentInvocation(self.tracker, first.scope, Agent(name))
            first.scope.handed_to = first.successor.scope

    def _record(self, duration_ns: int, error: BaseException | None) -> None:
        if successor := self.successor:
            successor.error = successor.error or self.error
            successor.end(error)
        self._instance = self.successor = None
        if self._ids is None or (run := self.scope.run) is None:
            return
        tag = error_tag(error) if error else self.error
        more = {a.AGENT_DESCRIPTION: self.description}
        recording.record_run(self.tracker, run, self._ids, duration_ns + self._late_ns, tag, more)


class ToolInvocation(Invocation):
    def __init__(self, tracker: Tracker, around: Scope, tool: Tool) -> None:
        execution = recording.open_execution(
            tracker, around, label(tool.name), around.new_span_ids()
        )
        execution.call_id, execution.is_handoff = label(tool.call_id), tool.is_handoff
        if tool.arguments is not None:
            execution.arguments = tracker.capture.text(tool.arguments)
        self.execution, self._is_paused = execution, False
        super().__init__(tracker, recording.scope_of_execution(tracker, around, execution))
        self.scope.tool = self

    def pause(self) -> None:
        self._is_paused = not self.execution.is_handoff

    def refuse(self) -> None:
        self.execution.status = "blocked"

    def note_result(self, value: object) -> None:
        self.execution.result = self.tracker.capture.text(value)

    def _record(self, duration_ns: int, error: BaseException | None) -> None:
        execution = self.execution
        if self._is_paused:
            recording.drop_execution(execution)
            tool_start_events.on_paused(self.tracker.recorder, execution)
            return
        execution.duration_ns = duration_ns
        if error is not None:
            execution.fail(error)
            execution.error_message = str(error) if self.tracker.capture.keep else None
        elif self.error and execution.status == "success":
            execution.status, execution.error = "error", self.error
        recording.record_execution(self.tracker, execution)


def begin(tracker: Tracker, around: Scope, what: Description) -> Invocation | None:
    """None if it is nothing to record, such as the tool by which an agent gives its answer."""
    if isinstance(what, Agent):
        invocation = AgentInvocation(tracker, _outside_repeat(around), what)
        invocation.scope.is_hooked = True
        return invocation
    if isinstance(what, Tool):
        is_output = framework_messages.is_output_tool(label(what.name))
        return None if is_output else ToolInvocation(tracker, around, what)
    if isinstance(what, Whose):
        return Invocation(tracker, _with_reported(tracker, around, *what))
    if isinstance(what, Step):
        inside = around.inner()
        inside.take_step(
            label(what.name), StepRank.BUILT_IN if what.is_built_in else StepRank.NAMED
        )
        return Invocation(tracker, inside)
    tries = (
        Invocation(tracker, around.inner())
        if around.run
        else AgentInvocation(tracker, around, Agent(None))
    )
    tries.scope.attempts, tries.scope.is_in_framework = [], True
    tries.scope.take_step(label(what.name), StepRank.BUILT_IN)
    return tries


def _outside_repeat(around: Scope) -> Scope:
    """An instrumentation may have wrapped the same method further out. Its run then gives way."""
    while (outside := around.repeats_within) is not None:
        if around.run is not outside.run and around.run and around.run.latest_ns:
            break  # it has made calls of its own
        if around.agent is not outside.agent:
            around.agent.withdraw()
        around = outside
    return around


def _with_reported(tracker: Tracker, around: Scope, session: object, user: object) -> Scope:
    """A sub-agent stays in its parent's session, even if the framework makes one up for it."""
    inside, user_id = around.inner(), label(user) or around.reported.user_id
    session_id = around.reported.session_id
    is_nested = around.run and around.run.is_from_framework and around.repeats_within is None
    if session_id is None and not is_nested:
        session_id = tracker.session_of_user(label(session), user_id)
    inside.reported = around.reported._replace(session_id=session_id, user_id=user_id)
    return inside


def _share_session(run: Run, memory: object) -> None:
    key, user = id(memory), run.owner.user_id
    known = _memories.get(key)
    if known and known[0]() is memory and known[2] == user and run.session.inferred:
        run.session = known[1]
    else:
        _memories[key] = weakref.ref(memory, lambda _: _memories.pop(key, None)), run.session, user
