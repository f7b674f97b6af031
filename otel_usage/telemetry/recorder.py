"""Hands each span to the store's journal, the collectors and the metrics."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace
from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.trace import TracerProvider

from otel_usage.records.finished import FinishedCall
from otel_usage.records.span import Attributes, SpanData, SpanIds, known
from otel_usage.telemetry import collectors, journal_lines, otlp_export, sdk_spans, sigterm
from otel_usage.telemetry.resource import AppResource, Resources
from otel_usage_exporter._exporter import live_exporters, live_sinks
from otel_usage_exporter.journal.sink import Sink, sink_for
from otel_usage_exporter.runtime import forks, problems
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.settings import Settings

if TYPE_CHECKING:
    from otel_usage.telemetry.metrics_export import MetricsRecorder

_encoding = problems.Guard("dropped", "a span could not be encoded, and is lost")


class Recorder:
    """Unless it is given a provider, no sampler, limit or processor of the app's sees a span."""

    def __init__(
        self, settings: Settings, provider: TracerProvider | None, seen_by: str | None = None
    ) -> None:
        self._db = settings.db
        self.on_every_span = known({a.LAUNCH_ID: settings.launch_id, a.SEEN_BY: seen_by})
        self._ships_content = settings.otlp_content or not settings.capture_content
        self.provider: sdk_spans.ProviderSpans | None = None
        if provider is not None:
            self.provider = sdk_spans.ProviderSpans(provider, with_content=self._ships_content)
        self.is_in_app = seen_by is None
        """If not, the calls are another process's, and this one's code says nothing of them."""
        self.resources = Resources(provider, is_app=self.is_in_app)
        store = settings.store
        self._sinks = [sink_for(store, settings.persist_interval)] if store else []
        # A provider that we are given does its own shipping to the standard endpoint.
        found = collectors.find(settings, standard=provider is None)
        self._shippers = otlp_export.shippers_for(found, has_store=store is not None)
        self._needs_sigterm = store is None and bool(self._shippers) and not sigterm.watch()
        self._settings = settings
        self._metrics: MetricsRecorder | None = None

    def sinks(self) -> list[Sink]:
        """The named store and those of the app's own exporters, or else the default store."""
        if not live_exporters or self._db == "none" or not (theirs := live_sinks()):
            return self._sinks
        return list(dict.fromkeys([*(self._sinks if self._db else ()), *theirs]))

    def start_threads(self) -> None:
        """Call this where a span begins. `record` cannot, as a finalizer may call it."""
        for sink in self.sinks():
            sink.start_timer()
        for shipper in self._shippers:
            shipper.start()
        if self._needs_sigterm:
            self._needs_sigterm = not sigterm.watch()
        if self._settings.metrics:
            self._start_metrics()

    def _start_metrics(self) -> None:
        if self._metrics is None:
            with forks.held_off:
                from otel_usage.telemetry.metrics_export import MetricsRecorder

            self._metrics = MetricsRecorder(
                self._settings, lambda: self.resources.current().resource
            )
        self._metrics.start()

    def start_span(
        self,
        name: str,
        ids: SpanIds,
        start_ns: int,
        attributes: Attributes,
        *,
        is_client: bool = False,
    ) -> SpanIds:
        """The ids for a span's record and its children. They are `ids`, unless a provider picks
        its own. `attributes` are what its sampler sees."""
        if self.provider is None:
            return ids
        return self.provider.start(name, ids, start_ns, attributes, is_client)

    def record_call(self, call: FinishedCall) -> None:
        self.record([call.span(), *map(FinishedCall.span, call.charges)])

    def record(self, spans: Sequence[SpanData]) -> None:
        """When this returns, the spans are in the journal."""
        lines, kept = [], []
        for span in spans:
            try:
                if self.on_every_span:
                    span = replace(span, attributes=(*span.attributes, self.on_every_span))
                if self.provider is None:
                    resource = self.resources.current()
                elif ended := self.provider.end(span):
                    span, resource = replace(span, ids=ended[0]), self.resources.cleaned(ended[1])
                else:
                    continue
                lines.append(journal_lines.encode(span, resource))
                kept.append((span, resource))
            except Exception as error:
                _encoding.swallow(error)
        for sink in self.sinks():
            sink.writer.append(lines)
        if self._shippers:
            self._ship(kept)
        if self._metrics is not None:
            self._metrics.record(spans)

    def _ship(self, spans: list[tuple[SpanData, AppResource]]) -> None:
        built = [
            sdk_spans.readable_span(span, app.resource, with_content=self._ships_content)
            for span, app in spans
        ]
        for shipper in self._shippers:
            shipper.add(built)

    def record_sdk_spans(self, spans: Sequence[ReadableSpan]) -> None:
        """Another instrumentation's, which must have been scrubbed."""
        for sink in self.sinks():
            sink.write(spans)
        for shipper in self._shippers:
            shipper.add(spans)

    def flush(self, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        for shipper in self._shippers:
            shipper.hurry()
        outputs: list[Sink | otlp_export.Shipper | MetricsRecorder]
        outputs = [*self.sinks(), *self._shippers, *([self._metrics] if self._metrics else [])]
        done = [output.flush(max(0, deadline - time.monotonic())) for output in outputs]
        return all(done)
