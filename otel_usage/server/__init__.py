"""The HTTP server of `otel-usage serve`. Only `listening` loads without the `server` extra."""
