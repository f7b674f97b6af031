"""A request as any HTTP library has it, and what its address and headers say."""

import functools
import hashlib
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import parse_qs

from otel_usage.call import Backend

NO_KEY = "__noauth__"

# By the end of the host name. Names are OpenTelemetry's, where it has one.
_PROVIDERS = {
    r"openai\.com": "openai",
    r"(?:openai|cognitiveservices)\.azure\.(?:com|us|cn)": "azure.ai.openai",
    r"api\.cognitive\.microsoft\.com": "azure.ai.openai",
    r"ai\.azure\.com": "azure.ai.inference",
    r"anthropic\.com": "anthropic",
    r"generativelanguage\.googleapis\.com": "gcp.gemini",
    r"(?:[\w-]+-)?aiplatform(?:\.[\w.-]+)?\.googleapis\.com": "gcp.vertex_ai",
    r"bedrock[\w-]*\.[\w.-]+\.(?:amazonaws\.com(?:\.cn)?|api\.aws)": "aws.bedrock",
    r"cohere\.(?:com|ai)": "cohere",
    r"deepseek\.com": "deepseek",
    r"groq\.com": "groq",
    r"mistral\.ai": "mistral_ai",
    r"perplexity\.ai": "perplexity",
    r"x\.ai": "x_ai",
    r"ml\.cloud\.ibm\.com": "ibm.watsonx.ai",
    r"cerebras\.ai": "cerebras",
    r"deepinfra\.com": "deepinfra",
    r"fireworks\.ai": "fireworks",
    r"huggingface\.co": "huggingface",
    r"moonshot\.(?:ai|cn)": "moonshot_ai",
    r"ollama\.com": "ollama",
    r"openrouter\.ai": "openrouter",
    r"together\.(?:xyz|ai)": "together",
    r"voyageai\.com": "voyageai",
    r"z\.ai": "z_ai",
}
_OLLAMA_PORT = 11434
_KEY_HEADERS = ("x-api-key", "api-key", "x-goog-api-key", "ocp-apim-subscription-key")
_SIGNATURE_HEADERS = (
    "x-amz-content-sha256",
    "content-digest",
    "repr-digest",
    "digest",
    "content-md5",
    "signature",
    "signature-input",
    "x-signature",
)
REQUEST_HEADERS = (
    *("authorization", "content-length", "content-encoding", "user-agent", "mcp-session-id"),
    *("x-stainless-retry-count", "x-fern-sdk-name", *_KEY_HEADERS, *_SIGNATURE_HEADERS),
)
"""No other is read."""
_ACCESS_KEY = re.compile(r"Credential=([^/,\s]+)")


class Outgoing(NamedTuple):
    host: str
    port: int
    query: str
    headers: Mapping[str, str]
    """By lower-case name."""
    content: bytes | None
    """The decoded body, or None if it is streamed or must not be read."""
    size: int | None
    form: Mapping[str, str]
    """The text fields of a multipart body."""

    def backend(self, maker: str) -> Backend:
        return find_backend(self.host, self.port, maker)

    @property
    def key_id(self) -> str:
        credential = self._credential()
        return _fingerprint(credential) if credential else NO_KEY

    def _credential(self) -> str | None:
        for name in _KEY_HEADERS:
            if name in self.headers and (key := self.headers[name].strip()):
                return key
        scheme, _, value = self.headers.get("authorization", "").strip().partition(" ")
        if scheme.startswith("AWS4-") and (found := _ACCESS_KEY.search(value)):
            return found[1]  # the signature changes with every request
        if key := value.strip() or (scheme if scheme.lower() != "bearer" else ""):
            return key
        query = parse_qs(self.query) if self.query else {}
        return (query.get("key") or query.get("X-Amz-Credential") or [""])[0].partition("/")[0]

    @property
    def attempt(self) -> int | None:
        """1 for a first try. Known only for SDKs that count their retries in a header."""
        retries = self.headers.get("x-stainless-retry-count", "")
        return (
            int(retries) + 1
            if retries.isascii() and retries.isdecimal() and len(retries) < 6
            else None
        )

    @property
    def is_signed(self) -> bool:
        authorization = self.headers.get("authorization", "").lower()
        return (
            authorization.startswith(("aws4-", "signature "))
            or "hmac" in authorization.partition(" ")[0]
            or "x-amz-signature=" in self.query.lower()
            or not self.headers.keys().isdisjoint(_SIGNATURE_HEADERS)
        )

    def is_from_sdk_of(self, maker: str) -> bool:
        client = self.headers.get("user-agent", "") + self.headers.get("x-fern-sdk-name", "")
        return maker in client.lower()


@functools.lru_cache(maxsize=16)
def _fingerprint(credential: str) -> str:
    return hashlib.sha256(credential.encode(errors="replace")).hexdigest()[:12]


@functools.lru_cache(maxsize=256)
def find_backend(host: str, port: int, maker: str) -> Backend:
    name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    for pattern, provider in _PROVIDERS.items():
        if re.search(rf"(?:^|\.)(?:{pattern})\.?$", host):
            return Backend(name, host, port, provider, provider_assumed=False)
    provider = "ollama" if port == _OLLAMA_PORT else maker
    return Backend(name, host, port, provider, provider_assumed=True)
