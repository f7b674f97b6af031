"""The host app's side of a store: it appends spans, and has them folded now and then."""

import threading
import time
from collections.abc import Iterable
from pathlib import Path

from opentelemetry.sdk.trace import ReadableSpan

from otel_usage_exporter.journal import launch, policy
from otel_usage_exporter.journal.writer import Writer
from otel_usage_exporter.runtime import child_waits, interruptions, lifecycle, problems
from otel_usage_exporter.schema import entries

_encoding = problems.Guard("dropped", "a span could not be encoded, and is lost")
_folding = problems.Guard(
    "fold_not_started", "the journal could not be moved into the store; its spans stay in it"
)
_sinks: dict[Path, "Sink"] = {}


def sink_for(store: Path, persist_interval: float) -> "Sink":
    """The one sink that this process has for a store."""
    sink = _sinks.setdefault(store, Sink(store))
    sink.persist_interval = persist_interval
    return sink


class Sink:
    def __init__(self, store: Path) -> None:
        self.store = store
        self.persist_interval = 0.0
        self.reset()

    def reset(self) -> None:
        self.writer = Writer(self.store)
        self._timer: threading.Thread | None = None

    def write(self, spans: Iterable[ReadableSpan]) -> bool:
        lines = []
        for span in spans:
            with _encoding:
                lines.append(entries.encode(entry_of(span)))
        return self.writer.append(lines)

    def start_timer(self) -> None:
        """Begin to fold periodically. Not part of `write`, which a finalizer may call."""
        if self._timer is None and self.persist_interval and launch.can_launch():
            self._timer = threading.Thread(target=self._tick, name="otel-usage-fold", daemon=True)
            try:
                self._timer.start()
            except RuntimeError as error:  # the interpreter is shutting down, and folds as it does
                interruptions.reraise(error)
                return

    def flush(self, timeout: float) -> bool:
        """Fold what this process wrote, unless folds are off. True once it is in the database."""
        with _folding:
            if not self.writer.append([]):
                return False
            if not self.writer.is_folded() and self.persist_interval and launch.can_launch():
                launch.run_fold(self.store, timeout)
            return self.writer.is_folded()
        return False

    def _tick(self) -> None:
        checked_at = time.time()
        while interval := self.persist_interval:
            time.sleep(min(interval, 86_400))
            if child_waits.app_waits_for_any_child():
                continue
            self.flush(timeout=interval)
            with _folding:
                # By the wall clock, which goes on while the machine sleeps.
                period_at = policy.combined("{}", policy.published(self.store)).period_at
                if (
                    period_at(checked_at) != period_at(checked_at := time.time())
                    and self.store.exists()
                ):
                    launch.run_fold(self.store, interval)
        self._timer = None


def entry_of(span: ReadableSpan) -> entries.SpanEntry:
    assert span.context is not None
    scope = span.instrumentation_scope
    start = span.start_time or 0
    return entries.SpanEntry(
        v=entries.VERSION,
        trace_id=f"{span.context.trace_id:032x}",
        span_id=f"{span.context.span_id:016x}",
        parent_span_id=f"{span.parent.span_id:016x}" if span.parent else None,
        name=span.name,
        kind=span.kind.name.lower(),
        start_ns=start,
        end_ns=span.end_time or start,
        status_code=span.status.status_code.name.lower(),
        status_message=span.status.description,
        attributes=dict(span.attributes or {}),
        resource=dict(span.resource.attributes),
        scope=scope.name if scope else None,
        scope_version=scope.version if scope else None,
        events=[
            {"name": e.name, "time_ns": e.timestamp, "attributes": dict(e.attributes or {})}
            for e in span.events
        ],
        links=[
            {
                "trace_id": f"{link.context.trace_id:032x}",
                "span_id": f"{link.context.span_id:016x}",
                "attributes": dict(link.attributes or {}),
            }
            for link in span.links
        ],
    )


def _fold_at_exit() -> None:
    for sink in list(_sinks.values()):
        sink.flush(lifecycle.seconds_left_at_exit())


def _save_problems_at_exit() -> None:
    for sink in list(_sinks.values()):
        if not sink.writer.append([]) and (held := sink.writer.held):
            problems.warn(
                f"lost {sink.store}", f"{held} spans never reached {sink.store}, and are lost."
            )


def _reset_after_fork() -> None:
    for sink in _sinks.values():
        sink.reset()


lifecycle.at_exit(lifecycle.Exit.FOLD, _fold_at_exit)
lifecycle.at_exit(lifecycle.Exit.SAVE_PROBLEMS, _save_problems_at_exit)
lifecycle.after_fork(lifecycle.AfterFork.RESET_OUTPUTS, _reset_after_fork)
