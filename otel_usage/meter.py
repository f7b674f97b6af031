"""The two points that every call passes: before it is sent, and after its body has ended."""

import time
from typing import TYPE_CHECKING

from opentelemetry.trace import TracerProvider

from otel_usage.agents.capture import Capture
from otel_usage.agents.recording import Activity
from otel_usage.agents.tracker import Tracker
from otel_usage.agents.who import NOBODY
from otel_usage.budget_exceeded import for_loaded_sdks
from otel_usage.budgets import Budgets, Excess
from otel_usage.call import Call
from otel_usage.dialects.facts import Answer, Usage
from otel_usage.recent import Recent
from otel_usage.spans import model_spans, place
from otel_usage.spans.recorder import Recorder
from otel_usage_exporter import policy, problems
from otel_usage_exporter.settings import Settings

if TYPE_CHECKING:
    from otel_usage.tap.ordinary import OrdinaryRequests

_MOST_IN_BACKGROUND = 10_000
_budgeting = problems.Guard("budget", "a budget could not be kept")
_tracking = problems.Guard("not_linked", "a call is counted, but its run or tools are not known")


class Meter:
    def __init__(
        self,
        settings: Settings,
        tracer_provider: TracerProvider | None = None,
        before: "Meter | None" = None,
    ) -> None:
        """A meter that replaces `before`, for new settings, goes on with its runs and budgets."""
        self.settings, store = settings, settings.store
        self.recorder = Recorder(settings, tracer_provider)
        self.capture = Capture(settings)
        self.tracker = Tracker(settings, self.recorder, self.capture)
        self._prices: str | None = None
        if settings.prices:
            from otel_usage_exporter.prices import price_file

            self._prices = price_file.hand_over(settings, store)
        self.budgets = Budgets(settings.budget, self._own_prices)
        self.in_background: Recent[tuple[str, str], Call] = Recent(_MOST_IN_BACKGROUND)
        """Calls whose counts will come with a later poll, by backend and response id."""
        if before is not None:
            self.tracker.take_over(before.tracker)
            self.budgets.take_over(before.budgets)
            self.in_background = before.in_background
        if store:
            policy.publish(store, settings)
        self.ordinary: OrdinaryRequests | None = None
        if settings.http == "all":
            from otel_usage.tap import ordinary

            self.ordinary = ordinary.OrdinaryRequests(self.recorder)

    def _own_prices(self) -> str | None:
        """The overrides that were given here, or else those that the store was last given."""
        from otel_usage_exporter.prices import overrides

        published = (overrides.published(sink.store) for sink in self.recorder.sinks())
        return self._prices or next(filter(None, published), None)

    def prepare(self) -> None:
        """What a first call needs, before its clock starts. Not done with the meter's own start,
        which may be in the middle of any import."""
        self.recorder.prepare()
        if self.settings.budget:
            with _budgeting:
                self.budgets.prepare(self.settings.budget)

    def before_sending(self, call: Call) -> Exception | None:
        """Returns what to raise into the app, if the call must not be sent."""
        with _tracking:
            if tool_calls := self.tracker.begin(call):
                self.recorder.record(tool_calls)
        with _budgeting:
            for excess in self.budgets.admit(call):
                if refusal := self._decide(call, excess):
                    return refusal
        return None

    def _decide(self, call: Call, excess: Excess) -> Exception | None:
        limit = excess.limit
        facts = {
            "scope": limit.scope,
            "unit": limit.unit,
            "limit": float(limit.amount),
            "spent": float(excess.spent),
        }
        error = for_loaded_sdks()(limit.scope, limit.unit, float(limit.amount), float(excess.spent))
        with _tracking:
            decision = Activity(
                "policy_decision", None, status="success" if limit.warns_only else "blocked"
            )
            decision.request_id = call.request_id
            decision.metadata = {
                "reason": str(error),
                "decision": "warn" if limit.warns_only else "block",
                **facts,
            }
            who, run = (call.standing.who, call.standing.run) if call.standing else (NOBODY, None)
            self.recorder.record([decision.draft(self, who, run, place.under(call.place.context))])
        if limit.warns_only:
            problems.warn(f"budget {limit}", f"{error}. It only warns, so calls go on.")
        return None if limit.warns_only else error

    def on_answer(self, call: Call, at_ns: int) -> None:
        """The answer is whole. The app may act on it before the body ends."""
        with _tracking:
            self.tracker.remember(call, call.answer, at_ns)

    def after_body(self, call: Call) -> None:
        """May run in a finalizer, so it takes no lock and starts no thread."""
        answer = call.answer
        drafts = [model_spans.call_span(call)]
        drafts += [
            model_spans.charge_span(call, "advisor", model, model, usage, answer)
            for model, usage in answer.advisors
        ]
        with _budgeting:
            self.budgets.charge(call, drafts)
        with _tracking:
            drafts += self.tracker.end(call, answer, call.ended_ns, drafts)
        call.content = None
        if answer.in_background and answer.id and call.usage_unknown:
            self.in_background.put((call.backend.name, answer.id), call)
        self.recorder.record(drafts)

    def after_poll(self, key: tuple[str, str], answer: Answer) -> None:
        """Charge a background call, if this is the first poll to find it over."""
        is_over = answer.usage_is_final and (answer.usage or answer.failed)
        if is_over and (call := self.in_background.pop(key)):
            usage, now = answer.usage or Usage(), time.time_ns()
            charge = model_spans.charge_span(
                call, "background", call.model, answer.model, usage, answer
            )
            drafts = [charge._replace(end_ns=max(now, charge.start_ns))]
            with _budgeting:
                self.budgets.charge(call, drafts)
            with _tracking:
                drafts += self.tracker.end(call, answer, now, drafts)
            self.recorder.record(drafts)
