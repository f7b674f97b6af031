"""An OpenTelemetry span exporter that stores spans in DuckDB."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otel_usage_exporter._exporter import DuckDBSpanExporter

__all__ = ["DuckDBSpanExporter"]


def __getattr__(name: str) -> object:
    # Loaded on demand, so that reports and folds do not pay for the OpenTelemetry SDK.
    if name == "DuckDBSpanExporter":
        from otel_usage_exporter._exporter import DuckDBSpanExporter

        return DuckDBSpanExporter
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
