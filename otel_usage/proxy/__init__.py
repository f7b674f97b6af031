"""`otel-usage proxy`: forwards `/NAME/…` to a named upstream, through the same tap as an app."""
