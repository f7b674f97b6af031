"""Costs against the library's own calculation, and worked examples of each rule."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import genai_prices
import pytest
from genai_prices import data

from otel_usage_exporter.prices import library, list_rates
from otel_usage_exporter.prices.estimate import Estimator
from otel_usage_exporter.prices.rates import Rate
from support import answers, corpus, spans, wire
from support.talk import Talk

UNITS = {
    **{
        name: name
        for name in ("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens")
    },
    **{
        name: name
        for name in (
            "cache_write_1h_tokens",
            "input_audio_tokens",
            "output_audio_tokens",
            "web_searches",
        )
    },
    **{name: name for name in ("input_image_tokens", "output_image_tokens", "input_video_tokens")},
    "cache_read_audio_tokens": "cache_audio_read_tokens",
    "reasoning_tokens": "output_reasoning_tokens",
    "file_searches": "storage_searches",
}
HOSTS = {
    "openai": "api.openai.com",
    "anthropic": "api.anthropic.com",
    "google": "generativelanguage.googleapis.com",
    "deepseek": "api.deepseek.com",
    "x-ai": "api.x.ai",
    "perplexity": "api.perplexity.ai",
}


def library_time(moment, model):
    """The library has DeepSeek's peak hours on all dates, so it is asked about noon,
    which is off-peak, for a call before they began or at a weekend that has none."""
    moment = moment.astimezone(UTC)
    before_peak_hours = moment < datetime(2026, 8, 17, tzinfo=UTC)
    off_peak_weekend = moment.weekday() >= 5 and moment >= datetime(2026, 8, 23, tzinfo=UTC)
    has_peak_hours = model.startswith(("deepseek-v4", "deepseek-flash"))
    if has_peak_hours and (before_peak_hours or off_peak_weekend):
        return moment.replace(hour=12)
    return moment


def library_cost(row, model, **options):
    usage = {theirs: row[ours] for ours, theirs in UNITS.items() if row[ours]}
    # Its names for the overlaps of these parts must be given too. There are none.
    usage = {"cache_audio_read_tokens": 0, "cache_image_read_tokens": 0} | usage
    moment = library_time(row["started_at"], model)
    return genai_prices.calc_price(
        genai_prices.Usage(**usage), model, genai_request_timestamp=moment, **options
    ).total_price


def at(*date):
    return (datetime(*date, tzinfo=UTC) - spans.START).total_seconds()


def call(model, host="api.openai.com", **columns):
    known = {
        "provider": "openai",
        "provider_assumed": False,
        "backend": f"{host}:443",
        "http_status": 200,
        "operation": "chat",
    }
    counts = {"input_tokens": 1000, "output_tokens": 100}
    return spans.span(**known | counts | {"model": model} | columns)


def costs(store, *calls):
    spans.write(store, calls)
    rows = {row["request_id"]: row for row in store.query("select * from calls")}
    return [
        rows[each.attributes["otel_usage.request_id"]].pick("cost_usd cost_source")
        for each in calls
    ]


@corpus.needed
def test_the_corpus_agrees_with_the_library(metered):
    import httpx

    for case in corpus.cases():
        corpus.replay(httpx, case, [corpus.body_of(case)])
    rows = metered.query(
        "select * from records where record = 'call' and input_tokens is not null "
        "and reported_cost_usd is null and not provider_assumed"
    )
    compared, wrong = 0, {}
    for row in rows:
        is_bedrock = row["provider"] == "aws.bedrock"
        model = row["model"] if is_bedrock else row["response_model"] or row["model"]
        where = (
            {"provider_id": "aws"}
            if is_bedrock
            else {"provider_api_url": f"https://{row['server_address']}/"}
        )
        tier = {"service_tier": "flex"} if "flex" in (row["service_tier"] or "").lower() else None
        try:
            expected = library_cost(row, model.removeprefix("models/"), price_context=tier, **where)
        except (LookupError, ValueError):
            continue
        compared += 1
        if row["own_cost_usd"] is None or abs(row["own_cost_usd"] - expected) > 1e-11:
            wrong[model] = row["own_cost_usd"], expected
    assert wrong == {}
    assert compared > 180


@pytest.mark.parametrize("seed", range(2))
def test_random_calls_agree_with_the_library_in_sql_and_in_the_app(store, seed):
    generator, calls = random.Random(seed), []
    for provider in (provider for provider in data.providers if provider.id in HOSTS):
        names = [model.id for model in provider.models if model.is_match(model.id)]
        for model in generator.choices(names, k=25):
            tokens = generator.choice([1000, 200_000, 200_001, 900_000])
            parts = [
                "cache_read_tokens",
                "cache_write_tokens",
                "input_audio_tokens",
                "input_video_tokens",
                "output_audio_tokens",
                "web_searches",
            ]
            counts = {name: generator.randrange(40) for name in generator.sample(parts, 3)}
            counts["cache_write_1h_tokens"] = counts.get("cache_write_tokens", 0) // 2
            tier = generator.choice([None, "default", "flex", "priority"])
            calls.append(
                call(
                    model,
                    HOSTS[provider.id],
                    at=generator.randrange(10**7 * 3),
                    input_tokens=tokens,
                    service_tier=tier,
                    **counts,
                )
            )
    spans.write(store, calls)
    rows, estimator = store.query("select * from records"), Estimator(None)
    assert len(rows) == len(calls)
    for row in (row for row in rows if row["own_cost_usd"] is not None):
        context = row["service_tier"] and {"service_tier": row["service_tier"]}
        url = f"https://{row['backend'].removesuffix(':443')}/"
        expected = library_cost(row, row["model"], provider_api_url=url, price_context=context)
        in_app = estimator.cost(row, row["started_at"])
        assert [row["own_cost_usd"], in_app] == pytest.approx(
            [expected] * 2, abs=Decimal("1e-11")
        ), row["model"]
    assert sum(row["own_cost_usd"] is None for row in rows) < len(rows) / 8


def test_peak_hours_agree_with_the_library_at_every_hour_of_a_week(store):
    deepseek = {"host": "api.deepseek.com", "provider": "deepseek"}
    hours = [at(2026, 12, 28) + 3600 * hour for hour in range(7 * 24)]
    spans.write(store, [call("deepseek-v4-flash", at=hour, **deepseek) for hour in hours])
    rows = store.query("select * from records")
    charged = [row["own_cost_usd"] for row in rows]
    assert charged == [library_cost(row, row["model"], provider_id="deepseek") for row in rows]
    assert charged.count(max(charged)) == 5 * 7  # seven hours of each working day


def test_worked_examples(store):
    claude = {"host": "api.anthropic.com", "provider": "anthropic"}
    gateway = {"host": "gateway.test", "provider_assumed": True}
    late, long = at(2026, 11, 1), {"input_tokens": 300_000, "output_tokens": 0}
    examples = [
        # gpt-5 is $1.25 in, $0.125 cached and $10 out, and $10 for a thousand searches.
        (call("gpt-5"), "0.00225", "list"),
        (
            call("alias", response_model="gpt-5-2025-08-07", cache_read_tokens=800),
            "0.00135",
            "list",
        ),
        (call("gpt-5", web_searches=2), "0.02225", "list"),
        (call("gpt-5", service_tier="flex", at=late), "0.001125", "list"),
        (call("gpt-5", service_tier="priority", at=late), "0.0045", "list"),
        (call("gpt-5", service_tier="scale", at=late), "0.00225", "approximate"),
        (call("gpt-5", response_model="something-new"), "0.00225", "approximate"),
        # Opus 4.6 is $5 in and $25 out; writes are $6.25, or $10 for an hour.
        (
            call("claude-opus-4-6", cache_write_tokens=500, cache_write_1h_tokens=100, **claude),
            "0.0085",
            "list",
        ),
        # Until 13 March 2026 it charged $10 past 200,000 tokens.
        (call("claude-opus-4-6", at=at(2026, 3, 12, 23, 59), **claude, **long), "3", "list"),
        (call("claude-opus-4-6", at=at(2026, 3, 13), **claude, **long), "1.5", "list"),
        (call("claude-opus-4-6", inference_geo="us", **claude), "0.00825", "list"),
        (call("claude-opus-4-6", inference_geo="mars", **claude), "0.0075", "approximate"),
        # whisper-1 is $0.006 a minute.
        (
            call(
                "whisper-1",
                input_tokens=None,
                output_tokens=None,
                usage_unknown=True,
                audio_seconds=30.0,
            ),
            "0.003",
            "list",
        ),
        (call("gpt-5", reported_cost_usd=0.5), "0.5", "reported"),
        (call("openai/gpt-5", **gateway), "0.00225", "assumed"),
        (call("claude-opus-4-6", **gateway), "0.0075", "assumed"),
        (call("gpt-oss-120b", **gateway), None, None),
        (call("gpt-5", response_model="llama3", **gateway), None, None),
        (call("deepseek-chat", **gateway), None, None),
        (call("no-such-model"), None, None),
        (call("gpt-5", input_tokens=None, output_tokens=None, usage_unknown=True), None, None),
        (call("gpt-5", cache_read_tokens=2000), None, None),
    ]
    assert costs(store, *(each[0] for each in examples)) == [
        (cost and Decimal(cost), source) for _, cost, source in examples
    ]


def test_reported_costs_are_read_from_the_wire(metered, httpx):
    byok = {"cost": 0.01, "is_byok": True, "cost_details": {"upstream_inference_cost": 0.2}}
    for usage, header in (({"cost": 0.01}, ""), (byok, ""), ({}, "0.3"), ({}, "0.0")):
        answer = answers.completion(answers.USAGE | usage)
        wire.post(
            httpx,
            "http://gateway.test/v1/chat/completions",
            answers.ASK,
            answer,
            headers={"x-litellm-response-cost": header},
        )
    rows = metered.query("select cost_usd from calls order by started_at")
    assert [row["cost_usd"] for row in rows] == [
        Decimal("0.01"),
        Decimal("0.21"),
        Decimal("0.3"),
        None,
    ]


def test_money_adds_up_in_every_view_and_gaps_are_named(metered, httpx):
    advice = {
        "type": "advisor_message",
        "model": "claude-opus-4-6",
        "input_tokens": 1000,
        "output_tokens": 0,
    }
    usage = {"input_tokens": 0, "output_tokens": 100, "iterations": [advice]}
    ask = answers.ASK | {"model": "claude-haiku-4-5"}
    wire.post(httpx, "https://api.anthropic.com/v1/messages", ask, {"usage": usage})
    wire.post(
        httpx,
        "https://api.openai.com/v1/embeddings",
        {"model": "text-embedding-3-small"},
        {"usage": {"prompt_tokens": 1000}},
    )
    Talk().say("Hi").get("Unpriced").say("More").fail()
    for error in (httpx.ReadTimeout, httpx.ConnectTimeout, httpx.ConnectError):

        def refuse(request, error=error):
            raise error("no")

        with pytest.raises(error):
            httpx.Client(transport=httpx.MockTransport(refuse)).post(
                "http://m.test/v1/messages", json=ask
            )
    in_runs, embedding = Decimal("0.0005") + Decimal("0.005"), Decimal("0.00002")
    for view in (
        "calls",
        "totals",
        "agent_metrics",
        "model_metrics",
        "backend_metrics",
        "key_metrics",
        "timeline",
        "runs",
        "session_metrics",
    ):
        expected = in_runs + embedding * (view not in ("runs", "session_metrics"))
        assert metered.value(f"select sum(cost_usd) from {view}") == expected, view
        if view != "calls":
            gaps = "select sum(unpriced_calls), flatten(list(unpriced_models)), "
            gaps += f"sum(possibly_billed_calls) from {view}"
            assert list(metered.query(gaps)[0].values()) == [1, ["m"], 1], view
    text = metered.cli("report")
    said = " ".join(text.split())
    assert "≥$0.0055 Totals leave out the cost of 1 unpriced call (m)" in said
    assert "1 interrupted call that was possibly billed" in said
    assert f"genai-prices {library.version()}, installed" in text


@pytest.fixture
def upgrade(monkeypatch):
    """Installs a later library, in which everything is known and costs $100 a million tokens."""

    def install():
        rate = Rate(
            {"input": Decimal(100), "output": Decimal(100)},
            "list",
            library_version="99.0",
            library_installed=datetime.now(UTC) - timedelta(days=3),
        )
        monkeypatch.setattr(library, "version", lambda: "99.0")
        monkeypatch.setattr(list_rates, "of", lambda key: [rate])

    return install


def test_an_upgrade_fills_gaps_and_prices_new_calls_but_only_reprice_changes_a_bill(store, upgrade):
    def bill():
        return [row["cost_usd"] for row in store.report("calls", "--sort", "time:asc")]

    spans.write(store, [call("gpt-5", at=0), call("no-such-model", at=1)])
    assert bill() == [0.00225, None]
    facts = store.query("select * from spans order by started_at")
    upgrade()
    assert bill() == [0.00225, 0.11]
    assert "99.0, installed 3 days ago" in store.said("report")
    spans.write(store, [call("gpt-5", at=2)])
    assert bill() == [0.00225, 0.11, 0.11]
    assert store.cli("reprice", "--dry-run").splitlines()[-2].split()[:4] == [
        "total",
        "3",
        "$0.2222",
        "$0.3300",
    ]
    assert bill() == [0.00225, 0.11, 0.11]
    assert "+$0.1078" in store.cli("reprice")
    assert bill() == [0.11] * 3
    assert store.query("select * from spans order by started_at limit 2") == facts
