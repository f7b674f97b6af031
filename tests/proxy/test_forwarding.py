import gzip
import hashlib
import json
import socket
import threading
import time

import httpx
import pytest

from otel_usage.proxy import admission
from support import answers
from support.answers import ASK, ASK_STREAM
from support.commands import until
from support.servers import Server, unused_port

CHAT, ID = "/main/v1/chat/completions", "x-otel-usage-request-id"


def row_of(store, answer, record="call"):
    [row] = until(lambda: [r for r in store.spans(record) if r["request_id"] == answer.headers[ID]])
    return row


def raw(client, target, *headers):
    """A request that httpx would have tidied. Gives the status."""
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        lines = [f"GET {target} HTTP/1.1", *(headers or ["Host: localhost"]), "", ""]
        connection.sendall("\r\n".join(lines).encode())
        return int(connection.recv(100).split()[1])


def test_statuses_headers_and_bodies_are_kept_and_each_request_has_one_row(store, server, proxy):
    client, packed = proxy(), gzip.compress(answers.dump(answers.completion()))
    headers = {"content-encoding": "gzip", "set-cookie": "a=1", "x-request-id": "theirs"}
    server.answer = lambda request: (201, headers, packed)
    sent = {"authorization": "Bearer k", "x-mine": "1", "accept-encoding": "gzip, unheard"}
    sent |= {"x-otel-usage-agent": "coder", "x-otel-usage-session": "s", "x-otel-usage-user": "ann"}
    sent["traceparent"] = f"00-{'ab' * 16}-{'cd' * 8}-00"
    with client.stream("POST", f"{CHAT}?a=%2F+b", json=ASK, headers=sent) as answer:
        assert (answer.status_code, b"".join(answer.iter_raw())) == (201, packed)
    assert answer.headers.items() >= headers.items()
    [seen] = server.seen
    assert (seen.path, seen.content) == ("/v1/chat/completions?a=%2F+b", answer.request.content)
    kept = {name: sent[name] for name in ("authorization", "x-mine", "traceparent")}
    assert seen.headers.items() >= (kept | {"accept-encoding": "gzip"}).items()
    assert seen.headers["host"] == server.url.removeprefix("http://")
    assert "otel-usage" not in str(seen.headers)
    row = row_of(store, answer)
    assert row.pick("backend agent_id session_id user_id") == ("main", "coder", "s", "ann")
    assert row.pick("trace_id parent_span_id input_tokens") == ("ab" * 16, int("cd" * 8, 16), 11)

    server.answer = lambda request: (418, {}, b"teapot")
    client.cookies.clear()
    other = client.get("/main/v1/models")
    assert (other.status_code, other.text, "cookie" in server.seen[1].headers) == (
        418,
        "teapot",
        False,
    )
    assert row_of(store, other, "request").pick("backend key_id error response_bytes") == (
        "main",
        "__noauth__",
        "http_418",
        6,
    )
    form = client.post("/main/v1/audio/transcriptions", data={"model": "w"}, files={"file": b"x"})
    assert row_of(store, form)["model"] == "w"
    assert store.value("select count(*) from spans") == 3


def test_a_stream_passes_chunk_by_chunk_and_a_client_that_leaves_cancels_it(store, server, proxy):
    written, cut_off = [0], threading.Event()
    large = answers.event({"choices": [{"delta": {"content": "x" * 60_000}}]})

    def endless():
        try:
            while True:
                yield large
                written[0] += len(large)
        finally:
            cut_off.set()

    def is_held_up():
        before = written[0]
        time.sleep(0.3)
        return written[0] == before

    server.answer = lambda request: (200, answers.SSE, endless())
    with proxy().stream("POST", CHAT, json=ASK_STREAM) as answer:
        lines = answer.iter_lines()
        assert next(lines).startswith("data:")
        until(is_held_up)
        assert written[0] < 50 << 20  # the sockets' buffers
        assert store.spans() == []
    assert cut_off.wait(60)
    assert row_of(store, answer).pick("status usage_unknown") == ("cancelled", True)


def test_upstreams_that_fail(store, server, proxy):
    def broken():
        yield answers.chunks()[1]
        raise ConnectionError

    with unused_port() as closed, unused_port(listening=True) as silent:
        client = proxy(
            *("--upstream", f"closed=http://127.0.0.1:{closed}", "--timeout", "1"),
            *("--upstream", f"silent=http://127.0.0.1:{silent}"),
        )
        said = "otel-usage proxy: the upstream closed cannot be reached (connect_error)"
        openai = {"type": "api_error", "param": None, "code": "connect_error", "message": said}
        for path, shape in {
            "v1/chat/completions": {"error": openai},
            "v1/messages": {"type": "error", "error": {"type": "api_error", "message": said}},
            "v1beta/models/m:generateContent": {
                "error": {"code": 502, "status": "UNAVAILABLE", "message": said}
            },
            "api/chat": {"error": said},
            "v2/chat": {"message": said},
        }.items():
            answer = client.post(f"/closed/{path}", json=ASK | {"max_tokens": 1})
            assert (answer.status_code, answer.json()) == (502, shape)
            assert row_of(store, answer).pick("backend error") == ("closed", "connect_error")
        rpc = {"jsonrpc": "2.0", "id": 4, "method": "tools/call", "params": {"name": "echo"}}
        assert client.post("/closed", json=rpc).json()["id"] == 4
        assert until(lambda: store.spans("tool"))[0]["error"] == "connect_error"

        late = client.post("/silent/v1/chat/completions", json=ASK)
        assert (late.status_code, row_of(store, late)["error"]) == (504, "timeout")
        with pytest.raises(httpx.TimeoutException):
            client.post("/silent/v1/chat/completions", json=ASK, timeout=0.2)
        assert until(lambda: store.spans()[6:])[0].pick("status http_status") == ("cancelled", None)
    server.answer = lambda request: (200, answers.SSE, broken())
    with pytest.raises(httpx.RemoteProtocolError):
        client.post(CHAT, json=ASK_STREAM)
    assert [row["error"] for row in store.spans()[7:]] == ["remote_protocol_error"]


def test_it_reaches_only_its_upstreams(store, server, proxy):
    with Server() as elsewhere:
        client = proxy("--upstream", f"deep={server.url}/v1")
        address = elsewhere.url.removeprefix("http://")
        for target, status in {
            f"/{address}/x": 404,
            f"//{address}/x": 404,
            f"{elsewhere.url}/x": 404,
            f"/main@{address}/x": 404,
            "/deep/../admin": 400,
            "/deep/a/%2e%2E%2f%2e%2e/admin": 400,
            f"{elsewhere.url}/main/x": 200,
            f"/main//{address}/x": 200,
            f"/main/@{address}/x": 200,
        }.items():
            assert raw(client, target) == status, target
        assert raw(client, "/main/x", f"Host: {address}") == 200
        assert raw(client, "/main/x", "Host: rebound.test") == 403
        assert raw(client, "/main/x", "Host: localhost", "Origin: https://other.test") == 403
        for location, passed in {
            elsewhere.url: elsewhere.url,
            "/v1/new?a=1": "/deep/new?a=1",
        }.items():
            server.answer = lambda request, to=location: (307, {"location": to}, b"")
            assert client.post("/deep/chat/completions", json=ASK).headers["location"] == passed
        assert elsewhere.seen == []
    too_long = f"Content-Length: {admission.MAX_BODY_BYTES + 1}"
    assert raw(client, "/main/x", "Host: localhost", too_long) == 413
    assert client.get("/main/x", headers={"x-long": "a" * (64 << 10)}).status_code == 413


def test_a_token_comes_in_a_header_or_in_the_path_and_goes_no_further(server, proxy):
    client = proxy(OTEL_USAGE_TOKEN="s3cret")
    for path, token, status in [
        (CHAT, "", 401),
        (f"/~wrong{CHAT}", "", 401),
        (f"/~s3cret{CHAT}", "", 200),
        (CHAT, "s3cret", 200),
    ]:
        answer = client.post(path, json=ASK, headers={"x-otel-usage-token": token})
        assert answer.status_code == status
    assert (len(server.seen), "s3cret" in str(server.seen)) == (2, False)


def test_aliases_key_names_budgets_and_plugins(store, server, proxy):
    router = store.write_script(
        """
        class Router:
            def pre_request(self, context):
                if context.record["user_id"] == "far":
                    context.route(backend="second", reason="far away")
                if context.record["user_id"] == "banned":
                    context.block("banned")
                if context.record["user_id"] == "bug":
                    raise KeyError
        """,
        "router.py",
    )
    with Server() as second:
        client = proxy(
            *("--upstream", f"second={second.url}"),
            OTEL_USAGE_ALIASES="fast=gpt-5-mini",
            OTEL_USAGE_KEY_NAMES=f"{hashlib.sha256(b'k').hexdigest()[:12]}=search-team",
            OTEL_USAGE_BUDGET="day:3calls",
            OTEL_USAGE_PLUGINS=f"{router}:Router",
        )

        def ask(user, model="m"):
            headers = {"authorization": "Bearer k", "x-otel-usage-user": user}
            return client.post(CHAT, json=ASK | {"model": model}, headers=headers)

        row = row_of(store, ask("ann", "fast"))
        assert row.pick("model upstream_model key_id") == ("fast", "gpt-5-mini", "search-team")
        assert server.seen[0].json["model"] == "gpt-5-mini"
        row = row_of(store, ask("far"))
        assert (row["backend"], json.loads(row["routing_decision"])["reason"]) == (
            "second",
            "far away",
        )
        assert "authorization" not in second.seen[0].headers
    assert [ask("banned").status_code, ask("bug").status_code] == [403, 200]
    over = ask("ann")
    assert (over.status_code, over.headers["x-should-retry"]) == (402, "false")
    assert row_of(store, over).pick("status error") == ("blocked", "budget_exceeded")
    assert len(server.seen) == 2


def test_a_store_that_cannot_be_written_breaks_no_request(tmp_path, proxy):
    (tmp_path / "file").touch()
    client = proxy(OTEL_USAGE_DB=str(tmp_path / "file" / "usage.duckdb"))
    assert [client.post(CHAT, json=ASK).status_code, client.get("/main").status_code] == [200, 200]


def test_mistakes_in_the_upstreams(store):
    assert "name an upstream" in store.cli("proxy", code=2)
    assert "needs a URL such as" in store.cli("proxy", "--upstream", "a=ftp://x", code=2)
    assert "a name and a value" in store.cli("proxy", "--upstream", "https://x.test", code=2)
