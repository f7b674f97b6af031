"""How each contender is switched on, and how its records are counted.

The peers get their cheapest set-up: no content, metrics or events, and an exporter that discards.
"""

import json
import os
import tempfile
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Protocol

from benchmarks.app.provider import OUTPUT_TOKENS


class Meter(Protocol):
    def switch_on(self) -> None: ...

    def tidy(self) -> None:
        """Called between timings."""

    def recorded(self) -> tuple[int, int]:
        """How many calls it has recorded, and how many of them with the right token count."""


class Ours:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings

    def switch_on(self) -> None:
        import_module("otel_usage").instrument(**self._settings)

    def tidy(self) -> None:
        return

    def recorded(self) -> tuple[int, int]:
        with import_module("otel_usage").connect(self._settings["db"]) as store:
            counts = store.execute("select output_tokens from calls").fetchall()
        return len(counts), counts.count((OUTPUT_TOKENS,))


class Peer:
    """It is also the span exporter."""

    def __init__(self, instrument: Callable[[Any], None]) -> None:
        self._instrument = instrument
        self._spans: list[Any] = []
        self._calls = self._with_tokens = 0

    def switch_on(self) -> None:
        self._instrument(import_module("opentelemetry.sdk.trace.export").SimpleSpanProcessor(self))

    def export(self, spans: Sequence[object]) -> None:
        self._spans += spans

    def shutdown(self) -> None:
        return

    def tidy(self) -> None:
        for span in self._spans:
            # Logfire adds a log record, in the form of a span, at the end of a stream.
            self._calls += span.attributes.get("logfire.span_type") != "log"
            self._with_tokens += OUTPUT_TOKENS in span.attributes.values()
        self._spans.clear()

    def recorded(self) -> tuple[int, int]:
        self.tidy()
        return self._calls, self._with_tokens


def _provider(processor: Any) -> Any:
    provider = import_module("opentelemetry.sdk.trace").TracerProvider()
    provider.add_span_processor(processor)
    return provider


def _instrumentors(package: str, processor: Any, **options: object) -> None:
    provider = _provider(processor)
    for sdk in ("OpenAI", "Anthropic"):
        instrumentor = getattr(import_module(f"{package}.{sdk.lower()}"), f"{sdk}Instrumentor")
        instrumentor().instrument(tracer_provider=provider, **options)


def _bare_span(processor: Any) -> None:
    """The least that an instrumentation could do: a current span, and nothing read."""
    tracer = _provider(processor).get_tracer("bare")
    attributes = {"gen_ai.request.model": "any", "gen_ai.usage.output_tokens": OUTPUT_TOKENS}

    def traced(send: Any) -> Any:
        def request(*arguments: object, **options: object) -> object:
            with tracer.start_as_current_span("chat", attributes=attributes):
                return send(*arguments, **options)

        return request

    def traced_async(send: Any) -> Any:
        async def request(*arguments: object, **options: object) -> object:
            with tracer.start_as_current_span("chat", attributes=attributes):
                return await send(*arguments, **options)

        return request

    openai, anthropic = import_module("openai"), import_module("anthropic")
    for client in (openai.OpenAI, anthropic.Anthropic):
        client.request = traced(client.request)
    openai.AsyncOpenAI.request = traced_async(openai.AsyncOpenAI.request)


def _official(processor: Any) -> None:
    _instrumentors("opentelemetry.instrumentation.genai", processor)


def _openlit(processor: Any) -> None:
    import_module("opentelemetry.trace").set_tracer_provider(_provider(processor))
    os.environ["OTEL_LOGS_EXPORTER"] = "none"
    openlit = import_module("openlit")
    with tempfile.NamedTemporaryFile("w") as prices:  # or else it would download them
        price = {"promptPrice": 0.001, "completionPrice": 0.002}
        json.dump({"chat": {"gpt-4o-mini": price, "claude-haiku-4-5": price}}, prices)
        prices.flush()
        openlit.init(
            capture_message_content=False,
            disable_metrics=True,
            disable_events=True,
            disabled_instrumentors=sorted(set(openlit.MODULE_NAME_MAP) - {"openai", "anthropic"}),
            pricing_json=prices.name,
        )


def _openinference(processor: Any) -> None:
    package = "openinference.instrumentation"
    config = import_module(package).TraceConfig(hide_inputs=True, hide_outputs=True)
    _instrumentors(package, processor, config=config)


def _openllmetry(processor: Any) -> None:
    os.environ |= {"TRACELOOP_TRACE_CONTENT": "false", "TRACELOOP_METRICS_ENABLED": "false"}
    _instrumentors("opentelemetry.instrumentation", processor)


def _logfire(processor: Any) -> None:
    """It has no switch for content."""
    logfire = import_module("logfire").configure(
        local=True,
        send_to_logfire=False,
        console=False,
        metrics=False,
        scrubbing=False,
        inspect_arguments=False,
        additional_span_processors=[processor],
    )
    logfire.instrument_openai()
    logfire.instrument_anthropic()


_PEERS = {
    "a bare SDK span": _bare_span,
    "OpenTelemetry GenAI": _official,
    "OpenLIT": _openlit,
    "OpenInference": _openinference,
    "OpenLLMetry": _openllmetry,
    "Logfire": _logfire,
}


def named(name: str, settings: dict[str, Any]) -> Meter:
    return Ours(settings) if name == "otel-usage" else Peer(_PEERS[name])
