"""`report unmetered`: the requests that were not read, and what to do about each kind."""

from otel_usage.query.reports.report import Page, Report
from otel_usage.query.source import Result, Source

_REMEDIES = {
    "unknown_endpoint": "This version cannot read that API. Upgrade otel-usage, or take its cost "
    "from the provider's bill.",
    "batch_not_read": "A batch is counted when its results are read. Read them to their end in a "
    "metered process that records to this store.",
    "hosted_agent": "The provider runs this agent. The tokens in the events that the app read are "
    "counted. Take its running time, tools and sub-agents from the provider's bill.",
    "unseen_connection": "A client that is not metered connected to the provider. Use one whose "
    "integration is on, as `otel-usage doctor` shows, or send it through `otel-usage proxy`.",
    "grpc": "gRPC is not read. Use an SDK or a transport that speaks HTTP, such as google-genai "
    'or transport="rest" for Google, and the openai SDK for xAI.',
    "native_client": "LiteLLM sends these from Rust. Use its `completion`, or send them through "
    "`otel-usage proxy` and set OTEL_USAGE_DISABLE=litellm.",
}
_OF_A_LATER_VERSION = "A later version of otel-usage recorded this. Upgrade to see what it means."


class UnmeteredReport(Report):
    """Adds the column `remedy`."""

    def fetch(self, source: Source, sort: str | None = None, top: int = 0) -> Result:
        return _with_remedies(super().fetch(source, sort, top))

    def fetch_page(self, source: Source, sort: str | None, skip: int, size: int) -> Page:
        rows, total = super().fetch_page(source, sort, skip, size)
        return Page(_with_remedies(Result([], rows)).rows, total)


def _with_remedies(found: Result) -> Result:
    for row in found.rows:
        row["remedy"] = _REMEDIES.get(row["reason"], _OF_A_LATER_VERSION)
    return Result([*found.names, "remedy"], found.rows)
