"""Builds the ASGI app from its routes, middleware and error handlers."""

import time
from collections.abc import Container
from typing import NamedTuple

from fastapi import APIRouter, FastAPI, Request, params
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from otel_usage._version import __version__
from otel_usage.listening import Listener
from otel_usage.query.errors import ArgumentError, QueryError
from otel_usage.rendering.html.assets import ChartLibraryMissingError
from otel_usage.server import activity, agents, event_stream, health, ingest, metrics, schemas
from otel_usage.server.access import AccessControl
from otel_usage.server.dashboard import files
from otel_usage.server.dashboard import routes as dashboard
from otel_usage.server.dashboard.selection import Filters
from otel_usage.server.responses import ApiError, Json
from otel_usage.server.store import Store
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.settings import SettingError


class Server(NamedTuple):
    app: ASGIApp
    hub: event_stream.Hub


def create(store: Store, listener: Listener) -> Server:
    app = FastAPI(
        title="otel-usage",
        version=__version__,
        docs_url=None,  # these pages load their scripts from another site
        redoc_url=None,
        default_response_class=Json,
    )
    hub, times = event_stream.Hub(store), health.ResponseTimes()
    for routes in (
        agents.router(store),
        activity.router(store),
        event_stream.router(store, hub),
        health.router(store, hub, times),
        metrics.router(store),
    ):
        app.include_router(routes, responses=schemas.ERRORS, dependencies=[_once_each()])
    app.include_router(
        dashboard.router(store),
        responses=schemas.ERRORS,
        dependencies=[_once_each(but_for=Filters.model_fields)],
    )
    app.include_router(files.router(), include_in_schema=False)
    app.include_router(
        ingest.router(store.path, store.folds.request) if store.path else _refuse_ingest()
    )
    for kind in (ApiError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _error_response)
    for failure in (StoreError, SettingError, QueryError, ChartLibraryMissingError):
        app.add_exception_handler(failure, _error_response)
    return Server(AccessControl(_timed(_matching_raw_paths(app), times), listener), hub)


def _once_each(but_for: Container[str] = ()) -> params.Depends:
    """FastAPI would take the last of a parameter's values, and answer for that one alone."""

    async def check(request: Request) -> None:
        for name in request.query_params:
            if name not in but_for and len(set(request.query_params.getlist(name))) > 1:
                raise ApiError(422, name, "give it once. This route takes one value for it")

    return params.Depends(check)


def _refuse_ingest() -> APIRouter:
    routes = APIRouter()

    @routes.post("/v1/traces", include_in_schema=False)
    async def refuse() -> None:
        raise ApiError(501, None, "this server only reads. Send spans to the collector.")

    return routes


def _matching_raw_paths(app: ASGIApp) -> ASGIApp:
    """Match the agents' routes before percent-decoding, since an id may hold an escaped slash."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path", "").startswith(agents.PREFIX):
            scope["path"] = scope["raw_path"].decode(errors="replace")
        await app(scope, receive, send)

    return serve


def _timed(app: ASGIApp, times: health.ResponseTimes) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start" and "route" in scope:
                route = f"{scope['method']} {scope['route'].path}"
                times.add(route, 1000 * (time.perf_counter() - began))
            await send(message)

        await app(scope, receive, send_timed)

    return serve


async def _error_response(request: Request, error: Exception) -> Json:
    if isinstance(error, ApiError):
        return error.response()
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = ".".join(part for part in first["loc"][1:] if isinstance(part, str))
        cause = first["msg"].removeprefix("Value error, ")
        return ApiError(422, field or first["loc"][0], cause).response()
    if isinstance(error, HTTPException):
        response = ApiError(error.status_code, None, error.detail).response()
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, ArgumentError):
        return ApiError(422, error.option and error.option.lstrip("-"), str(error)).response()
    return ApiError(503, None, str(error)).response()
