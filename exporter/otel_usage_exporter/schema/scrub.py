"""Takes prompts, answers, keys, query strings and headers out of other instrumentations' spans."""

import functools
import re
from collections.abc import Mapping
from typing import Any

from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import Event, ReadableSpan
from opentelemetry.trace import Link, Status

from otel_usage_exporter.schema.conventions import content, libraries
from otel_usage_exporter.schema.entries import SpanEntry
from otel_usage_exporter.schema.masking import clean_text

REQUEST_ID_HEADERS = (
    "x-request-id",
    "request-id",
    "x-amzn-requestid",
    "apim-request-id",
    "x-goog-request-id",
    "x-litellm-call-id",
)
_KEPT_HEADERS = frozenset([*REQUEST_ID_HEADERS, "content-type", "content-length", "mcp-session-id"])
_HEADER = re.compile(r"(?:^|\.)(?:headers?|(?:request|response)\.metadata)\.(.+)")

# Text is dropped when a word of its attribute's name says that it is content or a secret...
_PRIVATE_WORDS = re.compile(
    r"\b(?:prompt|completion|message|msg|content|text|input|output|argument|arg|param|parameter"
    r"|result|answer|choice|instruction|document|thinking|reasoning|body|payload|data|event"
    r"|response|request|question|template|definition|stacktrace|statement|query|queries|header"
    r"|cookie|password|passwd|secret|token|credential|authorization|auth|apikey|api key"
    r"|access key|private key|account key|signing key|passphrase|connection string|ai value)s?\b"
)
# ...unless its last word says that it only labels such a thing.
_LABEL_WORDS = re.compile(
    r"\b(?:id|name|type|role|model|reason|format|version|method|status|code|tier|system|count"
    r"|size|length|tokens|effort)s?$"
)
_NUMBERS = int | float
_ERROR_TEXT_LIMIT = 200
_ERROR_LABEL = re.compile(
    r"(?:[\w.]{0,80}(?:Error|Exception)\b(?:: )?)?(?:(?:Error code: )?[1-5]\d\d\b)?"
)


def _clean_error(text: str, owned: tuple[str, ...]) -> str:
    if owned:  # A tool's error repeats its arguments, and a provider's the prompt, without quotes.
        label = _ERROR_LABEL.match(text)
        return label[0].rstrip(" :") if label else ""
    # SDKs append the provider's answer, which may quote the prompt, as JSON or in quotes.
    opening = re.split(r"[\n{\"']|\[(?!Errno)", text, maxsplit=1)[0]
    return clean_text(opening[: 10 * _ERROR_TEXT_LIMIT])[:_ERROR_TEXT_LIMIT].rstrip(" -:")


@functools.lru_cache(maxsize=4096)
def is_private(name: str) -> bool:
    if header := _HEADER.search(name.lower()):
        return header[1].replace("_", "-") not in _KEPT_HEADERS
    words = re.sub(r"[^a-z0-9]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return bool(_PRIVATE_WORDS.search(words)) and not _LABEL_WORDS.search(words)


def _clean_value(value: Any) -> Any:
    if isinstance(value, str):
        return clean_text(value)
    if isinstance(value, Mapping):
        return clean_attributes(value)
    if isinstance(value, list | tuple):
        return tuple(_clean_value(item) for item in value)
    return value


def clean_attributes(
    attributes: Mapping[str, Any] | None, owned: tuple[str, ...] = ()
) -> dict[str, Any]:
    """`owned` has the prefixes under which only labels are kept. See `conventions/content.py`."""
    kept: dict[str, Any] = {}
    for name, value in (attributes or {}).items():
        if isinstance(value, _NUMBERS):
            kept[name] = value
        elif name == "exception.message":
            kept[name] = _clean_error(str(value), owned)
        elif name.endswith(".invocation_parameters"):  # only here does OpenInference name it
            if model := re.search(libraries.ASKED_MODEL, str(value)):
                kept[name] = clean_text(f"{{{model[0]}}}")
        elif not is_private(name) and not content.is_content(name, value, owned):
            kept[name] = _clean_value(value)
    return kept


def clean_resource_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    # A command line may hold anything.
    return clean_attributes(
        {
            name: value
            for name, value in attributes.items()
            if not name.startswith("process.command_")
        }
    )


def clean_resource(resource: Resource) -> Resource:
    return Resource(clean_resource_attributes(resource.attributes), resource.schema_url)


def clean_entry(entry: SpanEntry) -> None:
    """Do to a span that was received what `clean_span` does, leaving its resource as it is."""
    owned = content.owned_prefixes(entry.name, entry.scope, entry.attributes)
    entry.name = clean_text(entry.name)
    entry.attributes = clean_attributes(entry.attributes, owned)
    if entry.status_message is not None:
        entry.status_message = _clean_error(entry.status_message, owned) or None
    for part in (*entry.events, *entry.links):
        part["attributes"] = clean_attributes(part["attributes"], owned)
    for event in entry.events:
        event["name"] = clean_text(event["name"])


def clean_span(span: ReadableSpan, resource: Resource | None = None) -> ReadableSpan:
    """A copy of the span that is fit to store or ship."""
    scope = span.instrumentation_scope
    owned = content.owned_prefixes(span.name, scope.name if scope else None, span.attributes or {})
    description = _clean_error(span.status.description or "", owned) or None
    return ReadableSpan(
        name=clean_text(span.name),
        context=span.context,
        parent=span.parent,
        resource=resource or clean_resource(span.resource),
        attributes=clean_attributes(span.attributes, owned),
        events=[
            Event(
                clean_text(event.name), clean_attributes(event.attributes, owned), event.timestamp
            )
            for event in span.events
        ],
        links=[Link(link.context, clean_attributes(link.attributes, owned)) for link in span.links],
        kind=span.kind,
        status=Status(span.status.status_code, description),
        start_time=span.start_time,
        end_time=span.end_time,
        instrumentation_scope=scope,
    )
