"""Readers of the providers' wire formats. A dialect is one file, and one line below."""

import functools
from typing import NamedTuple

from otel_usage.dialects import (
    anthropic,
    bedrock_converse,
    bedrock_invoke,
    cohere,
    gemini,
    ollama,
    openai_chat,
    openai_other,
    openai_responses,
)
from otel_usage.dialects.reader import Endpoint

# The first match wins: Ollama's `/api/embeddings` comes before OpenAI's `/embeddings`.
_ENDPOINTS = [
    *openai_chat.ENDPOINTS,
    *openai_responses.ENDPOINTS,
    *anthropic.ENDPOINTS,
    *gemini.ENDPOINTS,
    *ollama.ENDPOINTS,
    *cohere.ENDPOINTS,
    *bedrock_converse.ENDPOINTS,
    *bedrock_invoke.ENDPOINTS,
    *openai_other.ENDPOINTS,
]


class Route(NamedTuple):
    endpoint: Endpoint
    model: str | None
    """The model that the path names."""
    stream: bool
    """The path asks for a stream."""
    is_usual: bool
    """The endpoint directly follows a version or `/api`, as it does at its maker."""


@functools.lru_cache(maxsize=512)
def route(path: str) -> Route | None:
    """The endpoint that a POST to `path` may be. Hosts play no part, so gateways work."""
    path = path.rstrip("/")
    for endpoint in _ENDPOINTS:
        if match := endpoint.path.search(path):
            found = match.groupdict()
            is_usual = bool(found.get("model")) or path.split("/")[-2] in ("v1", "v2", "api")
            return Route(endpoint, found.get("model"), bool(found.get("stream")), is_usual)
    return None
