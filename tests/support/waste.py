"""Runs that waste money in known amounts. A fresh input token costs $10 a million, a cached one $1,
and output nothing."""

import json

from support.spans import span

PRICES = """
[[price]]
model = "m"
input = 10
cache_read = 1
output = 0

[[price]]
model = "flat"
input = 10
output = 0
"""
_SERVED = {"provider": "openai", "backend": "llm.test:443", "http_status": 200, "output_tokens": 1}


def call(at, run, tokens, cached=0, carries=None, **columns):
    """`carries` is a tool, with how many of its results the request has, and the bytes of each."""
    if carries:
        tool, count, size = carries
        results = {"tool": tool, "results": count, "bytes": count * size}
        columns["carried_results"] = json.dumps([results | {"new_results": 1, "new_bytes": size}])
    known = {"model": "m", "agent_id": run.rstrip("0123456789"), "run_id": run, "prefix_id": 1}
    return span(at, input_tokens=tokens, cache_read_tokens=cached, **_SERVED | known | columns)


def flood(at=0, run="reader1", size=40_000):
    """10,000 tokens of results in one call and 20,000 in the next, of 32,000: they cost $0.30."""
    return [
        call(at, run, 1_000),
        call(at + 1, run, 10_500, cached=None, carries=("read", 1, size)),
        call(at + 2, run, 20_500, cached=None, carries=("read", 2, size)),
    ]


def misses(at=0, run="clerk1", *, hits=0, gap=1, start=5_000, changes=True, **columns):
    """Four follow-ups that repeat 5,000 to 8,000 tokens: at $9 a million they lose $0.234."""
    return [
        call(
            at + n * gap,
            run,
            start + n * start // 5,
            cached=4_096 * (0 < n <= hits),
            carries=n and ("look", n, 40),
            prefix_id=1 + n * changes,
            **columns,
        )
        for n in range(5)
    ]


def loop(at=0, run="poller1", times=4, **columns):
    """Each call after the first asks again, and costs $0.02."""
    found = []
    for n in range(times):
        ids = f"{run} {n}"
        asking = call(at + 2 * n, run, 2_000, ids=ids, **columns)
        found.append(asking)
        found.append(
            span(
                at + 2 * n + 1,
                record="tool",
                request_id=asking.attributes["otel_usage.request_id"],
                activity_id=ids,
                run_id=run,
                agent_id=run.rstrip("0123456789"),
                server_name="local",
                tool_name="poll",
                arguments_id=7,
                timing="exact",
            )
        )
    return found
