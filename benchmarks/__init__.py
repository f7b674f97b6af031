"""Measurements of otel-usage beside its peers. `python -m benchmarks --help` lists them."""
