"""Regions, routers and weekdays, which the price library does not model."""

from datetime import UTC, datetime
from decimal import Decimal

from otel_usage_exporter.prices.estimate import Estimator
from support import spans

VERTEX, CLAUDE = "aiplatform.googleapis.com", "claude-sonnet-4-6"
FRIDAY, SATURDAY = (2026, 9, 18, 2), (2026, 9, 19, 2)
PROFILE = "arn:aws:bedrock:eu-west-1:1:application-inference-profile/x"

EXAMPLES = [
    # The host, the model, other columns, and the dollars for 100,000 tokens of input.
    ("eu.api.openai.com", "gpt-5.4", {}, "0.275", "list"),
    ("mtls-us.api.openai.com", "gpt-5.4", {}, "0.275", "list"),
    ("eu.api.openai.com", "gpt-5.4", {"web_searches": 1}, "0.285", "list"),
    ("eu.api.openai.com", "gpt-5.4", {"backend": "europe"}, "0.275", "list"),
    ("eu.api.openai.com", "gpt-5.4", {"provider_assumed": True}, "0.275", "list"),
    ("eu.api.openai.com", "gpt-5", {}, "0.125", "list"),
    ("eu.api.openai.com", "gpt-audio", {}, "0.25", "approximate"),
    ("mtls.api.openai.com", "gpt-5.4", {}, "0.25", "list"),
    (
        "api.openai.com",
        "gpt-6-luna",
        {"operation": "decision", "output_tokens": 999},
        "0.01",
        "list",
    ),
    (
        "api.openai.com",
        "gpt-6.2-sol",
        {"cache_write_tokens": 100_000, "cache_write_12h_tokens": 50_000},
        "0.325",
        "list",
    ),
    ("api.openai.com", "gpt-4o-search-preview", {}, "0.25", "approximate"),
    ("api.anthropic.com", CLAUDE, {"inference_geo": "us"}, "0.33", "list"),
    ("api.anthropic.com", CLAUDE, {"inference_geo": "global"}, "0.3", "list"),
    ("aws-external-anthropic.us-west-2.api.aws", CLAUDE, {}, "0.3", "list"),
    (VERTEX, CLAUDE, {}, "0.3", "list"),
    (f"us-east5-{VERTEX}", CLAUDE, {}, "0.33", "list"),
    ("aiplatform.eu.rep.googleapis.com", CLAUDE, {}, "0.33", "list"),
    (f"us-east5-{VERTEX}", "claude-sonnet-4", {}, "0.3", "list"),
    (f"us-east5-{VERTEX}", "gemini-3-flash-preview", {}, "0.055", "approximate"),
    (f"us-east5-{VERTEX}", "google/gemini-2.5-pro", {}, "0.125", "list"),
    ("generativelanguage.googleapis.com", "gemini-2.5-pro", {}, "0.075", "list"),
    (
        VERTEX,
        "gemini-3.1-pro-preview",
        {"provider": "gcp.vertex_ai", "input_audio_tokens": 9},
        "0.2",
        "list",
    ),
    ("api.eu.mistral.ai", "mistral-large-2512", {}, "0.055", "list"),
    (
        "api.mistral.ai",
        "voxtral-small-latest",
        {"input_audio_tokens": 100_000, "audio_seconds": 60.0},
        "0.004",
        "list",
    ),
    ("a.openai.azure.com", "model-router", {"response_model": "gpt-5"}, "0.139", "list"),
    ("a.openai.azure.us", "gpt-5", {}, "0.125", "approximate"),
    (
        "bedrock-runtime.eu-west-1.amazonaws.com",
        PROFILE,
        {"response_model": CLAUDE},
        "0.33",
        "approximate",
    ),
    ("api.deepseek.com", "deepseek-v4-pro", {"at": FRIDAY}, "0.132", "list"),
    ("api.deepseek.com", "deepseek-v4-pro", {"at": SATURDAY}, "0.066", "list"),
    ("api.deepseek.com", "deepseek-v4-pro", {"at": (2026, 9, 21, 2)}, "0.132", "list"),
    ("api.deepseek.com", "deepseek-v4-pro", {"at": (2026, 8, 22, 2)}, "0.132", "list"),
    ("api.deepseek.com", "deepseek-v4-pro", {"at": (2026, 8, 14, 2)}, "0.0435", "list"),
]


def test_each_rule_in_the_views_and_in_the_app(store):
    made = []
    for host, model, more, _, _ in EXAMPLES:
        columns = {"provider": "openai", "provider_assumed": False, "operation": "chat"}
        columns |= {"backend": f"{host}:443", "server_address": host, "model": model}
        columns |= {"input_tokens": 100_000, "output_tokens": 0} | more
        moment = datetime(*columns.pop("at", (2026, 12, 15)), tzinfo=UTC)
        made.append(
            spans.span((moment - spans.START).total_seconds(), step=str(len(made)), **columns)
        )
    spans.write(store, made)
    rows, estimator = store.query("from records order by step::int"), Estimator(None)
    for (*example, usd, source), row in zip(EXAMPLES, rows, strict=True):
        costs = row["own_cost_usd"], estimator.cost(row, row["started_at"])
        assert [round(cost, 9) for cost in costs] == [Decimal(usd)] * 2, example
        assert row["cost_source"] == source, example


def test_a_total_says_how_much_of_it_is_approximate(store):
    known = {"provider": "openai", "backend": "api.openai.com:443", "model": "gpt-5"}
    calls = [(8 * 10**6, None), (2 * 10**6, "code_interpreter")]
    spans.write(store, [spans.span(input_tokens=n, unpriced_use=use, **known) for n, use in calls])
    assert store.report()[0].pick("cost_usd inexact_cost_usd") == (12.5, 2.5)
    for report in ([], ["cost"]):
        assert "$12.50 ($2.50 of it approximate)" in store.cli("report", *report)
