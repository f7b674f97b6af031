"""The page of `otel-usage serve`, and the HTML report that shares its charts."""
