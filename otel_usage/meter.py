"""The two points that every call passes: before it is sent, and after its body has ended."""

from typing import TYPE_CHECKING

from opentelemetry.trace import TracerProvider

from otel_usage.call import Call
from otel_usage.dialects.facts import Answer
from otel_usage.recent import Recent
from otel_usage.spans import model_spans
from otel_usage.spans.recorder import Recorder
from otel_usage_exporter.settings import Settings

if TYPE_CHECKING:
    from otel_usage.tap.ordinary import OrdinaryRequests

_MOST_IN_BACKGROUND = 10_000


class Meter:
    def __init__(self, settings: Settings, tracer_provider: TracerProvider | None = None) -> None:
        self.settings = settings
        self.recorder = Recorder(settings, tracer_provider)
        self.in_background: Recent[tuple[str, str], Call] = Recent(_MOST_IN_BACKGROUND)
        """Calls whose counts will come with a later poll, by backend and response id."""
        self.ordinary: OrdinaryRequests | None = None
        if settings.http == "all":
            from otel_usage.tap import ordinary

            self.ordinary = ordinary.OrdinaryRequests(self.recorder)

    def before_sending(self, call: Call) -> None:
        self.recorder.prepare()

    def after_body(self, call: Call) -> None:
        """May run in a finalizer, so it takes no lock and starts no thread."""
        answer = call.answer
        drafts = [model_spans.call_span(call)]
        drafts += [
            model_spans.charge_span(call, "advisor", model, model, usage, answer)
            for model, usage in answer.advisors
        ]
        if answer.in_background and answer.id and call.usage_unknown:
            self.in_background.put((call.backend.name, answer.id), call)
        self.recorder.record(drafts)

    def after_poll(self, key: tuple[str, str], answer: Answer) -> None:
        """Charge a background call, if this is the first poll to bring its counts."""
        if answer.usage and answer.usage_is_final and (call := self.in_background.pop(key)):
            charge = model_spans.charge_span(
                call, "background", call.model, answer.model, answer.usage, answer
            )
            self.recorder.record([charge])
