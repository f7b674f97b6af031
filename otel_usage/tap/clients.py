"""Hooks into the clients of httpx and httpx2, once per request sent.

`_send_single_request` lies below redirects and authentication, and above every transport.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

from otel_usage import _switch
from otel_usage.tap import streams, watch

_METHOD = "_send_single_request"

_Send = Callable[..., Any]

_patched: dict[type, tuple[_Send, _Send]] = {}
"""Each client class, with its own method and ours."""


def patch(httpx: ModuleType) -> None:
    if _switch.meter is None:
        return
    for client, shell in ((httpx.Client, _sync_shell), (httpx.AsyncClient, _async_shell)):
        if client not in _patched:  # `httpx2.alias_httpx()` gives one class two homes
            original = getattr(client, _METHOD)
            _patched[client] = original, functools.wraps(original)(shell(httpx, original))
            setattr(client, _METHOD, _patched[client][1])


def restore() -> None:
    for client, (original, ours) in list(_patched.items()):
        # If another library has wrapped ours, it stays, and passes requests straight on.
        if client.__dict__.get(_METHOD) is ours:
            setattr(client, _METHOD, original)
            del _patched[client]


def _sync_shell(httpx: ModuleType, original: _Send) -> _Send:
    stream_class = streams.classes_for(httpx)[0]

    def send(self: Any, request: Any) -> Any:
        meter = _switch.meter
        watched = watch.begin(meter, httpx, request) if meter else None
        if watched is None:
            if meter and meter.ordinary:
                return meter.ordinary.send(httpx, request, lambda: original(self, request))
            return original(self, request)
        with watched:
            response = original(self, watched.request)
            if watched.must_resend(response):
                response.close()
                watched.request = request
                response = original(self, request)
        watched.attach(request, response, stream_class)
        return response

    return send


def _async_shell(httpx: ModuleType, original: _Send) -> _Send:
    stream_class = streams.classes_for(httpx)[1]

    async def send(self: Any, request: Any) -> Any:
        meter = _switch.meter
        watched = watch.begin(meter, httpx, request) if meter else None
        if watched is None:
            if meter and meter.ordinary:
                return await meter.ordinary.asend(httpx, request, lambda: original(self, request))
            return await original(self, request)
        with watched:
            response = await original(self, watched.request)
            if watched.must_resend(response):
                await response.aclose()
                watched.request = request
                response = await original(self, request)
        watched.attach(request, response, stream_class)
        return response

    return send
