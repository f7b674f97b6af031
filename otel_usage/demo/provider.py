"""A stand-in for a Chat Completions provider, on loopback."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

_SECONDS_TO_THINK = {"gpt-4.1": 0.06, "gpt-4.1-mini": 0.02, "gpt-5": 0.08}
_OUT_OF_QUOTA = ("", "")
# The tools that the model calls for each question, one at a time, before it answers.
_PLANS = {
    "Where is my order?": [("find_order", "latest")],
    "Can I return it from abroad?": [("ask_researcher", "Returns from abroad")],
    "Returns from abroad": [
        ("search_docs", "returns"),
        ("fetch_page", "/returns"),
        ("fetch_page", "/customs"),
    ],
    "Where is my refund?": [("find_order", "returned"), ("ask_billing", "Trace the refund")],
    "Trace the refund": [("refund_status", "R-1042")] * 5,
    "How do I set up single sign-on?": [("ask_researcher", "Single sign-on")],
    "Single sign-on": [
        ("search_docs", "sso"),
        ("fetch_page", "/sso"),
        ("search_docs", "saml"),
        ("fetch_page", "/saml"),
    ],
    "Why was I charged twice?": [("ask_billing", "Look for a double charge")],
    "Look for a double charge": [("find_order", "charged twice"), _OUT_OF_QUOTA],
}
_BYTES_PER_TOKEN = 4
_CACHE_BLOCK_TOKENS, _LEAST_CACHED_TOKENS = 128, 1024


def _reply(messages: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The next step of the plan for the latest question, or None where that is to fail."""
    asked_at = max(index for index, message in enumerate(messages) if message["role"] == "user")
    question = messages[asked_at]["content"]
    used = sum(message["role"] == "tool" for message in messages[asked_at:])
    if not (steps := _PLANS.get(question, [])[used:]):
        return {"role": "assistant", "content": f"Here is what I found about: {question} " * 8}
    if steps[0] == _OUT_OF_QUOTA:
        return None
    name, query = steps[0]
    call = {
        "index": 0,
        "id": f"call_{os.urandom(6).hex()}",
        "type": "function",
        "function": {"name": name, "arguments": json.dumps({"query": query})},
    }
    return {"role": "assistant", "tool_calls": [call]}


class _Server(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self._prompts = [""]

    def read_cache(self, prompt: str) -> int:
        """How many tokens at the start of `prompt` an earlier one had too."""
        shared = max(len(os.path.commonprefix([prompt, each])) for each in self._prompts)  # noqa: RUF071
        self._prompts.append(prompt)
        tokens = shared // _BYTES_PER_TOKEN // _CACHE_BLOCK_TOKENS * _CACHE_BLOCK_TOKENS
        return tokens if tokens >= _LEAST_CACHED_TOKENS else 0


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        if (message := _reply(request["messages"])) is None:
            self._send(429, json.dumps({"error": {"code": "insufficient_quota"}}))
            return
        prompt = json.dumps([request["tools"], request["messages"]])
        time.sleep(_SECONDS_TO_THINK[request["model"]] + len(prompt) / 2_000_000)
        head = {"id": f"chatcmpl-{os.urandom(6).hex()}", "model": request["model"]}
        usage: dict[str, Any] = {
            "prompt_tokens": len(prompt) // _BYTES_PER_TOKEN,
            "prompt_tokens_details": {"cached_tokens": self.server.read_cache(prompt)},
            "completion_tokens": len(json.dumps(message)) // _BYTES_PER_TOKEN,
        }
        finish = {"finish_reason": "tool_calls" if "tool_calls" in message else "stop"}
        if not request["stream"]:
            self._send(
                200, json.dumps(head | {"choices": [{"message": message} | finish], "usage": usage})
            )
            return
        self._send(200, f"data: {json.dumps(head | {'choices': [{'delta': message}]})}\n\n")
        time.sleep(usage["completion_tokens"] / 4000)
        chunks: list[object] = [head | {"choices": [{"delta": {}} | finish]}]
        if request.get("stream_options"):
            chunks.append(head | {"choices": [], "usage": usage})
        for event in [*map(json.dumps, chunks), "[DONE]"]:
            self.wfile.write(f"data: {event}\n\n".encode())

    def _send(self, status: int, text: str) -> None:
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, format: str, *args: Any) -> None:
        return


@contextlib.contextmanager
def serve() -> Iterator[str]:
    with _Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/v1"
        finally:
            server.shutdown()
