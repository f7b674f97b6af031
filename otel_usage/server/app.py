"""Puts the routes together."""

import click
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from otel_usage import __version__
from otel_usage.server.answers import Json, RefusalError
from otel_usage.server.gate import Gate
from otel_usage.server.listening import Listener
from otel_usage.server.store import Store
from otel_usage_exporter.errors import StoreError
from otel_usage_exporter.settings import SettingError


def create(store: Store, listener: Listener) -> ASGIApp:
    app = FastAPI(
        title="otel-usage",
        version=__version__,
        docs_url=None,  # these pages load their scripts from another site
        redoc_url=None,
        default_response_class=Json,
    )
    for kind in (RefusalError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _explain)
    for failure in (StoreError, SettingError, click.ClickException):
        app.add_exception_handler(failure, _explain)
    return Gate(app, listener)


async def _explain(request: Request, error: Exception) -> Json:
    if isinstance(error, RefusalError):
        return error.answer()
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = ".".join(part for part in first["loc"][1:] if isinstance(part, str))
        cause = first["msg"].removeprefix("Value error, ")
        return RefusalError(422, field or first["loc"][0], cause).answer()
    if isinstance(error, HTTPException):
        answer = RefusalError(error.status_code, None, error.detail).answer()
        answer.headers.update(error.headers or {})
        return answer
    return RefusalError(503, None, str(error)).answer()
