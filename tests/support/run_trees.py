"""Runs and tools whose figures can be worked out by hand."""

import hashlib
import json

from support import spans

PRICES = """
[[price]]
model = "small"
input = 1
cache_read = 0.1
output = 10

[[price]]
model = "large"
input = 100
output = 1000
"""
CALL = "ca11" * 8
"""The id of the call that has an advisor."""


def _part(run, at, ms, ids=None, **columns):
    agent, parent, began = {
        "top": ("boss", None, 0),
        "sub": ("clerk", "top", 5),
        "deep": ("intern", "sub", 6.5),
    }[run]
    start_us = int((spans.START.timestamp() + began) * 10**6)
    whose = {"run_id": run, "agent_id": agent, "parent_run_id": parent, "run_start_us": start_us}
    return spans.span(at, ms, ids=ids, session_id="s", run_inferred=False, **whose | columns)


def _call(run, at, tokens, **columns):
    names = ("input_tokens", "cache_read_tokens", "output_tokens")
    served = {"model": "small", "provider": "openai", "operation": "chat", "http_status": 200}
    return _part(run, at, 500, **served | dict(zip(names, tokens, strict=True)) | columns)


def _tool(run, at, name, **columns):
    digest = hashlib.sha256(f"{run}{at}".encode()).hexdigest()[:26]
    given = {"record": "tool", "timing": "exact", "server_name": "shop", "activity_id": digest}
    return _part(run, at, 400, tool_name=name, response_bytes=300, **given | columns)


def failed_run():
    """In millionths of a dollar:

    boss   plan    1000 in, 100 out: 2,000. Its advisor, 100 in, 10 out: 20,000
           act     two tools, one blocked
           plan    3000 in of which 1000 cached, 50 out: 2,600
    clerk          500 in, 10 out: 600. Then out of quota.
    intern         200 in, 1 out: 210. It never ends.
    """
    refused = {"status": "error", "error": "http_429", "error_code": "insufficient_quota"}
    failed = {"record": "run", "status": "error", "run_status": "Failed"}
    advice = {"record": "charge", "charge_kind": "advisor", "model": "large", "http_status": None}
    ids = {"request_id": CALL, "step": "plan"}
    return [
        _call("top", 0.1, (1000, 0, 100), provider_request_id="req_1", response_id="resp_1", **ids),
        _call("top", 0.1, (100, None, 10), **ids | advice),
        _tool("top", 1, "search", step="act"),
        _tool("top", 2, "refund", step="act", status="blocked", details='{"reason":"too much"}'),
        _call("top", 3, (3000, 1000, 50), step="plan"),
        _call("sub", 5.5, (500, None, 10)),
        _call("deep", 6.6, (200, None, 1)),
        _call("sub", 8, (None, None, None), http_status=429, **refused),
        _part("sub", 5, 4000, error="rate_limit_error", **failed),
        _part("top", 0, 10_000, error="agent_error", **failed),
    ]


def two_servers():
    """Two tools named `search`. The agent `both` uses either, and in one session both of them.

    `dump` has the most bytes, but they were in a request of only 10 tokens.
    """

    def used(server, agent, session, times=1, failures=0, name="search"):
        given = {"server_name": server, "agent_id": agent, "session_id": session}
        statuses = ["error"] * failures + ["success"] * (times - failures)
        return [spans.span(record="tool", tool_name=name, status=s, **given) for s in statuses]

    def sent(agent, session, size, name="search", tokens=10**6):
        carried = {"tool": name, "results": 1, "bytes": size, "new_results": 1, "new_bytes": size}
        given = {"agent_id": agent, "session_id": session, "input_tokens": tokens}
        return spans.span(carried_results=json.dumps([carried]), **given)

    return [
        *used("web", "surfer", "a", 176, 22),
        *used("docs", "reader", "b", 3, 1),
        *used("web", "both", "c"),
        *used("docs", "both", "d"),
        *used("web", "both", "e"),
        *used("docs", "both", "e"),
        *used("local", "reader", "b", name="dump"),
        sent("surfer", "a", 8000),
        sent("reader", "other", 8000),
        sent("both", "c", 4000),
        sent("both", "d", 800),
        sent("both", "e", 200),
        sent("reader", "b", 10**6, "dump", tokens=10),
    ]
