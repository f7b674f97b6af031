"""`otel_usage.run` and `otel_usage.session`."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

from otel_usage.declaring.blocks import Block, Function, has_failed
from otel_usage.error_tags import error_tag
from otel_usage_exporter import attributes as a

if TYPE_CHECKING:
    from otel_usage.agents.scope import Scope
    from otel_usage.agents.who import Who
    from otel_usage.meter import Meter


def _who(given: Mapping[str, object]) -> "Who":
    from otel_usage.agents.who import Who, label

    return Who(**{name: label(value) for name, value in given.items()})


class SessionBlock(Block):
    def __init__(self, **who: object) -> None:
        self._who = who

    def _open(self, meter: "Meter", around: "Scope") -> "Scope":
        from otel_usage.agents.runs import new_id

        who = _who(self._who)
        inside = around.inner(who if any(who) else who._replace(session_id=new_id()))
        meter.tracker.who_in(inside)  # a run around this learns of it
        return inside


@overload
def session(session_id: Function, /) -> Function: ...  # type: ignore[overload-overlap]
@overload
def session(
    session_id: object = None,
    *,
    user_id: object = None,
    conversation_id: object = None,
    title: str | None = None,
    origin: str | None = None,
    agent_id: object = None,
    agent_version: object = None,
    call_type: str | None = None,
) -> SessionBlock: ...
def session(
    session_id: object = None,
    *,
    user_id: object = None,
    conversation_id: object = None,
    title: str | None = None,
    origin: str | None = None,
    agent_id: object = None,
    agent_version: object = None,
    call_type: str | None = None,
) -> Any:
    """Say whose the calls inside are. With no arguments at all, each use is a new session."""
    if callable(session_id):
        return session()(session_id)
    return SessionBlock(
        session_id=session_id,
        user_id=user_id,
        conversation_id=conversation_id,
        title=title,
        origin=origin,
        agent_id=agent_id,
        agent_version=agent_version,
        call_type=call_type,
    )


class RunBlock(Block):
    id: str | None = None
    """The run's id, once it has begun and if metering is on."""

    def __init__(self, who: dict[str, object], **facts: Any) -> None:
        self._who = who
        self._facts = facts

    def _open(self, meter: "Meter", around: "Scope") -> "Scope":
        from otel_usage.agents import recording
        from otel_usage.agents.who import label

        self._place = around.place()
        inside = around.inner(_who(self._who), self._place.context)
        self._run = recording.open_run(
            meter, inside, self._place, time.time_ns(), label(self._facts["run_id"])
        )
        self.id = self._run.id
        return inside

    def _close(self, meter: "Meter", duration_ns: int, error: BaseException | None) -> None:
        from otel_usage.agents import capture, recording

        facts, message = self._facts, self._facts["input_message"]
        more = {
            a.AGENT_DESCRIPTION: facts["description"] and str(facts["description"]),
            a.DETAILS: capture.details(facts["agent_details"] or {}),
            **meter.capture.attributes(
                input_message=None if message is None else meter.capture.text(message)
            ),
        }
        tag = error_tag(error) if error and has_failed(error) else None
        recording.record_run(meter, self._run, self._place, duration_ns, tag, more)


@overload
def run(agent_id: Function, /) -> Function: ...  # type: ignore[overload-overlap]
@overload
def run(
    agent_id: object = None,
    *,
    agent_version: object = None,
    agent_name: str | None = None,
    description: str | None = None,
    agent_details: Mapping[str, object] | None = None,
    conversation_id: object = None,
    title: str | None = None,
    origin: str | None = None,
    session_id: object = None,
    user_id: object = None,
    call_type: str | None = None,
    run_id: object = None,
    input_message: object = None,
) -> RunBlock: ...
def run(
    agent_id: object = None,
    *,
    agent_version: object = None,
    agent_name: str | None = None,
    description: str | None = None,
    agent_details: Mapping[str, object] | None = None,
    conversation_id: object = None,
    title: str | None = None,
    origin: str | None = None,
    session_id: object = None,
    user_id: object = None,
    call_type: str | None = None,
    run_id: object = None,
    input_message: object = None,
) -> Any:
    """Declare one run of an agent. An exception marks it `Failed`; a run inside is a sub-agent."""
    if callable(agent_id):
        return run()(agent_id)
    who = {
        "agent_id": agent_id or agent_name,
        "agent_version": agent_version,
        "agent_name": agent_name,
        "conversation_id": conversation_id,
        "title": title,
        "origin": origin,
        "session_id": session_id,
        "user_id": user_id,
        "call_type": call_type,
    }
    return RunBlock(
        who,
        run_id=run_id,
        description=description,
        agent_details=agent_details,
        input_message=input_message,
    )
