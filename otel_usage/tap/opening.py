"""Decides whether a request is a model call, and starts its record."""

import dataclasses
import os
import time
from types import ModuleType
from typing import Any

from otel_usage import dialects
from otel_usage.agents import scope
from otel_usage.call import Call
from otel_usage.dialects import Route, _json, openai_responses
from otel_usage.dialects.body import BODY_LIMIT
from otel_usage.dialects.facts import Answer
from otel_usage.dialects.request import RequestBody, read_request
from otel_usage.meter import Meter
from otel_usage.tap.exchange import Exchange, Poll
from otel_usage.tap.outgoing import Outgoing
from otel_usage.tap.watch import Watch, beginning, outgoing


def watch(meter: Meter, httpx: ModuleType, request: Any) -> "Watch | None":
    with beginning:
        path = request.url.path
        route = dialects.route(path) if request.method == "POST" else None
        found: Exchange | None = None
        if route is not None:
            found = begin(meter, route, outgoing(meter, httpx, request))
        elif "/responses/" in path and len(meter.in_background):
            found = begin_poll(meter, path, outgoing(meter, httpx, request))
        return Watch(httpx, found, request) if found else None
    return None


def begin(meter: Meter, route: Route, request: Outgoing) -> Exchange | None:
    """Start the record of a request, unless it turns out to be no model call."""
    meter.prepare()
    started, started_ns = time.perf_counter_ns(), time.time_ns()
    endpoint, content = route.endpoint, request.content
    body = read_request(content) if content and len(content) <= BODY_LIMIT else None
    if body is None and request.form:
        body = RequestBody(
            model=request.form.get("model"), stream=request.form.get("stream") == "true"
        )
    backend = request.backend(endpoint.reader.maker)
    if endpoint.marks and not (body and any(getattr(body, mark) for mark in endpoint.marks)):
        is_its_api = not backend.provider_assumed or request.is_from_sdk_of(endpoint.reader.maker)
        if not (route.is_usual and (is_its_api or (body is None and request.size != 0))):
            return None
    stream: bool | None = route.stream or None
    if body is not None and not stream:
        stream = body.stream is True or (body.stream is None and endpoint.streams_by_default)
    call = Call(
        request_id=os.urandom(16).hex(),
        place=scope.current().place(),
        started_ns=started_ns,
        endpoint=endpoint,
        backend=backend,
        key_id=request.key_id,
        attempt=request.attempt,
        model=_json.name(body and body.model) or _json.name(route.model),
        stream=stream,
        request_bytes=request.size,
        body=body,
        content=content,
        answer=Answer(meter.capture.keep),
    )
    exchange = Exchange(meter, call, started)
    exchange.refusal = meter.before_sending(call)
    if exchange.refusal is not None:
        call.request_bytes = None
    elif content and meter.settings.inject_usage and call.stream and not request.is_signed:
        exchange.inject(content, request)
    call.body = None
    return exchange


def begin_poll(meter: Meter, path: str, request: Outgoing) -> Poll | None:
    found = openai_responses.POLL.search(path)
    key = (request.backend("openai").name, found["id"] if found else "")
    queued = meter.in_background.get(key)
    if queued is None:
        return None
    return Poll(meter, key, dataclasses.replace(queued, answer=Answer(queued.answer.keep)))
