import asyncio
import contextlib
import gc
import json

import httpx
import pytest

import otel_usage
from support import answers
from support.answers import ASK, ASK_STREAM
from support.servers import Server, unused_port
from support.stores import ROOT


def plugin(pre=None, post=None):
    hooks = {"pre_request": pre, "post_response": post}
    return type("Mine", (otel_usage.Plugin,), {k: staticmethod(v) for k, v in hooks.items() if v})()


@pytest.fixture
def client():
    with httpx.Client(verify=False) as opened:
        yield opened


def test_hooks_see_the_call_and_their_enrichments_are_in_sql(store, server, client):
    seen = {}

    def pre(context):
        seen.update(context.record, id=context.request_id, active=context.backend)
        context.enrich(said=context.request.json["messages"][0]["content"], api_key="hunter2")
        context.state["n"] = 1

    def post(context):
        context.enrich({"tokens": context.record["output_tokens"] + context.state["n"]})

    store.instrument(plugins=[plugin(pre, post)])
    client.post(server.chat, json=ASK)
    [row] = store.query(
        "select *, request_analysis ->> 'said' as said, response_analysis.tokens::int as n "
        "from calls"
    )
    assert row.pick("request_id backend said n") == (seen["id"], seen["active"], "Hi", 8)
    assert (seen["model"], seen["status"], seen["run_id"]) == ("m", None, row["run_id"])
    assert "hunter2" not in row["request_analysis"]


def test_post_response_runs_once_however_a_call_ends(store, server, client):
    ended = []
    store.instrument(plugins=[plugin(post=lambda context: ended.append(context.record["status"]))])
    client.post(server.chat, json=ASK_STREAM)
    with client.stream("POST", server.chat, json=ASK_STREAM) as response:
        next(response.iter_bytes())
    with unused_port() as port, pytest.raises(httpx.ConnectError):
        client.post(f"http://127.0.0.1:{port}/v1/chat/completions", json=ASK)

    async def cancelled(port):
        async with httpx.AsyncClient(verify=False) as waiting, asyncio.timeout(0.05):
            await waiting.post(f"http://127.0.0.1:{port}/v1/chat/completions", json=ASK)

    with unused_port(listening=True) as port, pytest.raises(TimeoutError):
        asyncio.run(cancelled(port))
    dropped = [client.send(client.build_request("POST", server.chat, json=ASK), stream=True)]
    dropped.append(dropped)
    del dropped
    gc.collect()
    otel_usage.flush(5)
    expected = ["success", "cancelled", "error", "cancelled", "cancelled"]
    assert ended == [row["status"] for row in store.spans()] == expected


def test_a_plugin_that_raises_is_counted_and_the_call_goes_on(store, server, client, reported):
    def broken(context):
        if isinstance(context, otel_usage.RequestContext):
            context.route(model="other", reason="half done")
        raise KeyError("hunter2")

    after = plugin(lambda context: context.enrich(reached=True))
    store.instrument(plugins=[plugin(broken, broken), "no_such_module:Plugin", after])
    assert client.post(server.chat, json=ASK).json()["usage"]["completion_tokens"] == 7
    assert server.seen[0].json == ASK
    assert store.call().pick("routing_decision request_analysis") == (None, '{"reached":true}')
    assert store.value("select sum(count) from problems where kind like 'plugin_failed:%'") == 3
    assert "hunter2" not in str(reported)
    reported.clear()


def test_a_plugins_own_calls_are_counted_without_recursion(store, server, client):
    def ask(context):
        client.post(server.chat, json=ASK | {"model": "judge"})

    store.instrument(plugins=[plugin(ask, ask)])
    client.post(server.chat, json=ASK)
    assert sorted(row["model"] for row in store.spans()) == ["judge", "judge", "m"]


def test_a_blocked_call_is_not_sent_nor_retried(store, server):
    openai = pytest.importorskip("openai")
    ended = []
    block = plugin(lambda c: c.block("not today", rule=7), lambda c: ended.append(c.request_id))
    store.instrument(plugins=block)
    with pytest.raises(otel_usage.CallBlocked, match="not today"):
        openai.OpenAI(base_url=f"{server.url}/v1", api_key="k").chat.completions.create(**ASK)
    assert (server.seen, store.call().pick("status request_id")) == ([], ("blocked", *ended))
    [decision] = store.spans("activity")
    assert json.loads(decision["details"]) == {
        "rule": 7,
        "reason": "not today",
        "decision": "block",
        "plugin": "Mine",
    }


@pytest.mark.parametrize(
    ("given", "authorization", "is_kept"),
    [
        ({}, None, False),
        ({"key_env": "OTHER_KEY"}, "Bearer theirs", False),
        ({"forward_credentials": True}, "Bearer mine", True),
    ],
)
def test_a_credential_follows_only_where_the_backend_is_configured_for_it(
    store, server, client, monkeypatch, given, authorization, is_kept
):
    monkeypatch.setenv("OTHER_KEY", "theirs")
    secrets = {"authorization": "Bearer mine", "x-gateway-pass": "hunter2", "cookie": "hunter2"}
    with Server() as other:
        route = plugin(lambda context: context.route(backend="b", model="small", reason="cheap"))
        store.instrument(plugins=route, backends={"b": {"url": f"{other.url}/v1", **given}})
        answer = client.post(f"{server.chat}?key=hunter2", json=ASK_STREAM, headers=secrets)
    [sent] = other.seen
    assert (server.seen, sent.json["model"], answer.status_code) == ([], "small", 200)
    assert (sent.headers.get("authorization"), "hunter2" in str(sent)) == (authorization, is_kept)
    row = store.call()
    assert row.pick("backend model upstream_model output_tokens") == ("b", "m", "small", 7)
    assert json.loads(row["routing_decision"]) == {
        "backend": "b",
        "model": "small",
        "from_backend": server.url.removeprefix("http://"),
        "from_model": "m",
        "reason": "cheap",
        "plugin": "Mine",
        "applied": True,
    }


def test_nor_does_it_follow_that_backends_redirect(store, server, client):
    with Server(lambda _: (307, {"location": server.chat}, b"")) as other:
        route = plugin(lambda context: context.route(backend="b", reason="cheap"))
        store.instrument(plugins=route, backends={"b": other.url})
        with contextlib.suppress(httpx.HTTPError):
            client.post(server.chat, json=ASK, follow_redirects=True)
    assert (len(other.seen), server.seen) == (1, [])


@pytest.mark.parametrize(
    ("proposal", "headers", "obstacle"),
    [
        ({"backend": "nowhere"}, {}, "no backend is named 'nowhere'"),
        ({"model": "small"}, {"authorization": "AWS4-HMAC-SHA256 x"}, "the request is signed"),
    ],
)
def test_a_proposal_that_cannot_be_applied_is_stored_as_such(
    store, server, client, reported, proposal, headers, obstacle
):
    store.instrument(plugins=plugin(lambda context: context.route(**proposal, reason="why not")))
    client.post(server.chat, json=ASK, headers=headers)
    decision = json.loads(store.call()["routing_decision"])
    assert (server.seen[0].json, decision["applied"], decision["obstacle"]) == (
        ASK,
        False,
        obstacle,
    )
    assert reported.pop()[0] == "not_routed"


def test_the_examples_load_from_the_environment(store, server):
    pytest.importorskip("openai")
    examples = ROOT / "examples"
    with Server(answers.provider) as local:
        store.run(
            examples / "chat.py",
            OPENAI_BASE_URL=f"{server.url}/v1",
            OPENAI_API_KEY="test",
            OTEL_USAGE_PLUGINS=f"{examples}/tagger.py:Tagger, {examples}/router.py:Router",
            OTEL_USAGE_BACKENDS=f"local={local.url}/v1",
        )
    assert [request.json["model"] for request in local.seen] == ["llama3.2"] * 2
    found = store.query(
        "select distinct backend, request_analysis ->> 'size', routing_decision ->> 'reason', "
        "response_analysis::varchar from calls"
    )
    assert [list(row.values()) for row in found] == [
        ["local", "short", "a short question", '{"tools_asked":[]}']
    ]
