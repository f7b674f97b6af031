"""A plugin that labels each call, so that SQL can group by the labels.

OTEL_USAGE_ENABLED=1 OTEL_USAGE_PLUGINS=examples/tagger.py:Tagger python examples/chat.py
otel-usage sql "select request_analysis->>'size' as size, sum(cost_usd) from calls group by all"
"""

import otel_usage

LONG_BYTES = 20_000


class Tagger(otel_usage.Plugin):
    def pre_request(self, context: otel_usage.RequestContext) -> None:
        is_long = (context.record["request_bytes"] or 0) > LONG_BYTES
        tools = context.request.json.get("tools") or []
        context.enrich(size="long" if is_long else "short", tools_offered=len(tools))

    def post_response(self, context: otel_usage.ResponseContext) -> None:
        context.enrich(tools_asked=list(context.tools))
