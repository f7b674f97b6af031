"""The proxy's latency beside a direct connection and a bare pass-through, and its memory."""

import contextlib
import functools
import http.client
import itertools
import json
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import otel_usage
from benchmarks.app.provider import OUTPUT_TOKENS
from benchmarks.processes import Server, serving
from benchmarks.rounds import Figure, interleave, require_recorded
from benchmarks.tables import print_table, verdict

_CASES = {"small call": 0, "20-chunk stream": 20, "200-chunk stream": 200}
_CALLS = 50
_STREAMS = 200
_MOST_US = 500
_numbers = itertools.count()


def run(quick: bool) -> None:
    helper = [sys.executable, "-m", "benchmarks.proxy.servers", "PORT"]
    with contextlib.ExitStack() as stack:
        store = Path(stack.enter_context(tempfile.TemporaryDirectory()), "usage.duckdb")
        direct = stack.enter_context(serving(helper))
        ours = [sys.executable, "-m", "otel_usage", "proxy", "--port", "PORT", "--db", store]
        servers = {
            "direct": direct,
            "bare pass-through": stack.enter_context(serving([*helper, direct.url])),
            "proxy": stack.enter_context(serving([*ours, "--upstream", f"v1={direct.url}/v1"])),
        }
        made = _latency(servers, 3 if quick else 21)
        made += _streams(servers["proxy"], 2 if quick else 8)
        time.sleep(0.5)  # the last rows follow their answers
        with otel_usage.connect(store) as connection:
            [(tokens,)] = connection.execute("select output_tokens from totals").fetchall()
        require_recorded("the proxy", tokens, made * OUTPUT_TOKENS, "tokens")


def _call(connection: http.client.HTTPConnection, chunks: int, pause: float = 0) -> float:
    """Its microseconds."""
    question = {"role": "user", "content": f"{next(_numbers)} What does it cost?"}
    body = {"model": "gpt-4o-mini", "messages": [question], "stream": bool(chunks)}
    headers = {"authorization": "Bearer key", "x-answer": str(chunks or ""), "x-pause": str(pause)}
    began = time.perf_counter_ns()
    connection.request("POST", "/v1/chat/completions", json.dumps(body).encode(), headers)
    answer = connection.getresponse()
    if not answer.read().endswith(b"[DONE]\n\n" if chunks else b"}"):
        raise SystemExit(f"A call was answered {answer.status}, or was cut short.")
    return (time.perf_counter_ns() - began) / 1000


def _connected(server: Server) -> contextlib.closing[http.client.HTTPConnection]:
    return contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port))


def _median(server: Server, chunks: int) -> float:
    """Of calls one after the other, so what follows an answer delays the next call."""
    with _connected(server) as connection:
        return statistics.median(_call(connection, chunks) for _ in range(_CALLS))


def _latency(servers: dict[str, Server], rounds: int) -> int:
    rows = []
    for case, chunks in _CASES.items():
        timings = {name: functools.partial(_median, s, chunks) for name, s in servers.items()}
        samples = interleave(timings, rounds)
        pairs = zip(samples["proxy"], samples["bare pass-through"], strict=True)
        added = Figure(ours - bare for ours, bare in pairs)
        figures = [f"{figure:,.0f}" for figure in (*map(Figure, samples.values()), added)]
        rows.append([case, *figures, verdict(added.median, at_most=_MOST_US)])
    header = ["", *servers, "over the pass-through", f"≤ {_MOST_US}"]
    print_table("A call's whole time, in µs", header, rows)
    return len(_CASES) * rounds * _CALLS


def _streams(proxy: Server, waves: int) -> int:
    def stream(_: int) -> None:
        with _connected(proxy) as connection:
            _call(connection, 200, pause=0.01)

    megabytes = []
    with ThreadPoolExecutor(_STREAMS) as pool:
        for _ in range(waves):
            list(pool.map(stream, range(_STREAMS)))
            megabytes.append(f"{proxy.megabytes:.1f}")
    print(f"After each wave of {_STREAMS} streams at once it held {', '.join(megabytes)} MB.\n")
    return waves * _STREAMS
