"""`otel-usage prices`, its update, and trying prices with `--prices`."""

import json

import pytest

from otel_usage_exporter.prices import library
from support import spans
from support.servers import Server, unused_port
from support.stores import Row

NEW_DATA = [
    {
        "id": "anthropic",
        "name": "Anthropic",
        "api_pattern": r"https://api\.anthropic\.com",
        "models": [
            {"id": name, "match": {"equals": name}, "prices": {"input_mtok": 7, "output_mtok": 70}}
            for name in ("claude-next", "claude-sonnet-4-6")
        ],
    }
]
HOSTS = {
    "openai": "api.openai.com",
    "anthropic": "api.anthropic.com",
    "gcp.gemini": "generativelanguage.googleapis.com",
    "gcp.vertex_ai": "aiplatform.googleapis.com",
}


@pytest.fixture(autouse=True)
def bundled_data():
    library.forget()
    yield
    library.forget()


def call(provider, model, at=0, **more):
    known = {"provider": provider, "provider_assumed": False, "backend": f"{HOSTS[provider]}:443"}
    return spans.span(at, **known | {"model": model, "input_tokens": 100_000} | more)


def listed(store, *more):
    rows, _ = json.JSONDecoder().raw_decode(store.cli("prices", "--format", "json", *more))
    return {row["model"]: Row(row) for row in rows}


def test_each_model_has_its_rates_and_its_rule_or_why_it_has_none(store):
    local = {"backend": "localhost:8000", "provider_assumed": True}
    spans.write(
        store,
        [
            call("openai", "gpt-5"),
            call("openai", "gpt-5", operation="chat"),
            call("openai", "gpt-5.4", backend="eu.api.openai.com:443"),
            call("openai", "gpt-4.1", cache_read_tokens=200_000),
            call("openai", "routed", reported_cost_usd=1.0),
            call("openai", "house-8b", **local),
            call("anthropic", "claude-next"),
        ],
    )
    rows = listed(store)
    assert rows["gpt-5"].pick("input_usd cache_read_usd output_usd calls cost_usd rule") == (
        *(1.25, 0.125, 10, 2, 0.25, "openai/gpt-5"),
    )
    assert rows["gpt-5.4"].pick("input_usd rule") == (2.75, "openai/gpt-5.4; data residency +10%")
    assert rows["routed"].pick("cost_source input_usd") == ("reported", None)
    assert "contradict" in rows["gpt-4.1"]["why_unpriced"]
    assert "host is unknown" in rows["house-8b"]["why_unpriced"]
    assert "prices --update" in rows["claude-next"]["why_unpriced"]
    assert "gpt-5 openai $1.25 $0.125 - $10.00 2 list" in store.said("prices")
    assert list(listed(store, "--model", "gpt-5.4")) == ["gpt-5.4"]


@pytest.mark.parametrize(
    ("name", "halved"),
    [
        ("google", {"gcp.gemini", "gcp.vertex_ai"}),
        ("Vertex AI", {"gcp.vertex_ai"}),
        ("gemini", {"gcp.gemini"}),
        ("gcp.gemini", {"gcp.gemini"}),
    ],
)
def test_a_provider_goes_by_its_usual_names(store, name, halved):
    both = ("gcp.gemini", "gcp.vertex_ai")
    spans.write(store, [call(provider, "gemini-3-flash-preview") for provider in both])
    file = store.write_script(f'[[price]]\nprovider = "{name}"\ndiscount = "50%"', "prices.toml")
    rows = store.report("cost", "--by", "provider", "--prices", str(file))
    assert {row["provider"]: row["cost_usd"] for row in rows} == {
        each: 0.025 if each in halved else 0.05 for each in both
    }


def test_a_providers_own_name_beats_one_for_several(store):
    spans.write(store, [call("gcp.gemini", "gemini-3-flash-preview")])
    entries = [("gcp.gemini", "10%"), ("google", "50%")]
    text = "".join(f'[[price]]\nprovider = "{name}"\ndiscount = "{off}"\n' for name, off in entries)
    file = store.write_script(text, "prices.toml")
    assert store.report("--prices", str(file))[0]["cost_usd"] == 0.045


def test_entries_that_match_nothing_or_cancel_a_discount_are_named(store):
    spans.write(store, [call("openai", "gpt-5"), call("openai", "gpt-4.1")])
    file = store.write_script(
        """
        price = [
            {provider = "openai", discount = "20%"},
            {model = "gpt-5", input = 2},
            {provider = "antropic", discount = "5%"},
            {model = "gpt-4.1", from = 2027-01-01, input = 1},
        ]
        """,
        "prices.toml",
    )
    text = store.said("prices", "--prices", str(file))
    assert "Entry 2 (gpt-5) replaces the 20% discount of entry 1 (openai) for gpt-5." in text
    assert "Entry 3 (antropic) matches no call. Did you mean anthropic?" in text
    assert "Entry 4 (gpt-4.1 from 2027-01-01) matches no call. None is within its dates." in text
    assert "Entry 1 (" not in text
    assert "your 20% off for openai; openai/gpt-4.1" in text
    assert "Entry 2 (gpt-5) matches" not in store.said(
        "prices", "--prices", str(file), "--model", "x"
    )


def test_prices_that_are_tried_are_not_stored(store):
    spans.write(store, [call("openai", "gpt-5")])
    kept, tried = (
        store.write_script(f'[[price]]\nmodel = "gpt-5"\ninput = {usd}', f"{usd}.toml")
        for usd in (10, 20)
    )
    store.cli("report", env={"OTEL_USAGE_PRICES": str(kept)})
    spans.write(store, [call("openai", "gpt-5", 1)])
    assert store.report("--prices", str(tried))[0]["cost_usd"] == 4
    assert store.report()[0]["cost_usd"] == 2
    assert "--prices names nowhere.toml" in store.said("report", "--prices", "nowhere.toml", code=1)


def test_an_update_prices_what_had_no_price_and_new_calls_and_budgets(store):
    def bill():
        return [row["cost_usd"] for row in store.report("calls", "--sort", "time:asc")]

    spans.write(
        store, [call("anthropic", "claude-sonnet-4-6"), call("anthropic", "claude-next", 1)]
    )
    with Server(lambda request: (200, {}, json.dumps(NEW_DATA).encode())) as mirror:
        assert bill() == [0.3, None]
        assert mirror.seen == []
        assert "Saved" in store.cli("prices", "--update", "--url", mirror.url)
    spans.write(store, [call("anthropic", "claude-sonnet-4-6", 2)])
    assert bill() == [0.3, 0.7, 0.7]
    assert "updated today" in store.said("report")
    app = """
    import httpx, otel_usage
    usage = {"input_tokens": 100_000, "output_tokens": 0}
    answer = lambda request: httpx.Response(200, json={"stop_reason": "end_turn", "usage": usage})
    with httpx.Client(transport=httpx.MockTransport(answer)) as client:
        try:
            for _ in range(3):
                client.post("https://api.anthropic.com/v1/messages", json={"model": "claude-next"})
        except otel_usage.BudgetExceeded as refusal:
            print(refusal.spent)
    """
    assert float(store.run(app, OTEL_USAGE_BUDGET="day:1usd", OTEL_USAGE_DB="none").stdout) == 1.4


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((503, {}, b""), "it answered 503"),
        ((200, {}, b"<html>Sign in</html>"), "it is not price data"),
        ((200, {}, b"[]"), "it has no prices"),
        ((200, {}, [b" " * (1 << 20)] * 65), "more than 64 MiB"),
        (None, "refused"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_update_that_fails_changes_nothing(store, answer, cause):
    before = library.version()
    with Server(lambda request: answer) as mirror, unused_port() as port:
        url = mirror.url if answer else f"http://127.0.0.1:{port}"
        assert cause in store.said("prices", "--update", "--url", url, code=1)
    library.forget()
    assert library.version() == before


def test_fetched_data_that_was_damaged_or_is_older_than_the_library_is_not_used(store, caplog):
    file = library.save(json.dumps(NEW_DATA).encode())
    file.write_text("{")
    spans.write(store, [call("openai", "gpt-5")])
    assert store.report()[0]["cost_usd"] == 0.125
    assert "prices --update" in caplog.text
    file.rename(file.with_name("0.0.1+20260101000000.json"))
    library.forget()
    assert "+" not in library.version()
