"""Hooks into the clients of httpx and httpx2, once per request sent.

`_send_single_request` lies below redirects and authentication, and above every transport.
"""

import functools
from types import ModuleType
from typing import Any

from otel_usage import _switch, patching
from otel_usage.tap import opening, streams

_METHOD = "_send_single_request"


def patch(httpx: ModuleType) -> None:
    if _switch.is_hooked:
        patching.wrap(httpx.Client, _METHOD, functools.partial(_sync_shell, httpx))
        patching.wrap(httpx.AsyncClient, _METHOD, functools.partial(_async_shell, httpx))


def _sync_shell(httpx: ModuleType, original: patching.Method) -> patching.Method:
    stream_class = streams.classes_for(httpx)[0]

    def send(self: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        meter = _switch.current_meter()
        watched = opening.watch(meter, httpx, request) if meter else None
        if watched is None:
            if meter and meter.ordinary:
                return meter.ordinary.send(
                    httpx, request, lambda: original(self, request, *args, **kwargs)
                )
            return original(self, request, *args, **kwargs)
        with watched:
            response = original(self, watched.request, *args, **kwargs)
            if watched.must_resend(response):
                response.close()
                watched.request = watched.uninjected
                response = original(self, watched.request, *args, **kwargs)
        watched.attach(request, response, stream_class)
        return response

    return send


def _async_shell(httpx: ModuleType, original: patching.Method) -> patching.Method:
    stream_class = streams.classes_for(httpx)[1]

    async def send(self: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        meter = _switch.current_meter()
        watched = opening.watch(meter, httpx, request) if meter else None
        if watched is None:
            if meter and meter.ordinary:
                return await meter.ordinary.asend(
                    httpx, request, lambda: original(self, request, *args, **kwargs)
                )
            return await original(self, request, *args, **kwargs)
        with watched:
            response = await original(self, watched.request, *args, **kwargs)
            if watched.must_resend(response):
                await response.aclose()
                watched.request = watched.uninjected
                response = await original(self, watched.request, *args, **kwargs)
        watched.attach(request, response, stream_class)
        return response

    return send
