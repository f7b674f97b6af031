"""A plugin that sends short questions without tools to a backend named `local`, if there is one.

OTEL_USAGE_ENABLED=1 OTEL_USAGE_PLUGINS=examples/router.py:Router \\
    OTEL_USAGE_BACKENDS=local=http://127.0.0.1:11434/v1 python examples/chat.py
"""

import otel_usage

SHORT_BYTES = 2000


class Router(otel_usage.Plugin):
    def pre_request(self, context: otel_usage.RequestContext) -> None:
        record, asks_for_tools = context.record, "tools" in context.request.json
        is_short = record["request_bytes"] is not None and record["request_bytes"] < SHORT_BYTES
        is_chat = context.request.url.endswith("/chat/completions")
        if is_chat and is_short and not asks_for_tools and "local" in context.backends:
            context.route(backend="local", model="llama3.2", reason="a short question")
