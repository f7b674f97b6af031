"""The simulated traffic of `otel-usage demo`."""
