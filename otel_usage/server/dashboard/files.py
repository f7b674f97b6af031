"""Serves the dashboard's page, scripts and styles."""

import functools
import hashlib
from pathlib import Path

from fastapi import APIRouter, Request, Response

from otel_usage.rendering.html import assets
from otel_usage.server.responses import ApiError

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_LIBRARY = "plotly.min.js"
_STATIC_FOLDERS = (assets.STATIC, Path(__file__).with_name("static"))


def router() -> APIRouter:
    routes = APIRouter()
    # A requested name is only ever a key of this table, so it cannot lead to any other file.
    files = {
        path.relative_to(folder).as_posix(): path
        for folder in _STATIC_FOLDERS
        for path in folder.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }

    @functools.cache
    def content(name: str) -> tuple[bytes, str]:
        body = assets.chart_library().encode() if name == _LIBRARY else files[name].read_bytes()
        return body, f'"{hashlib.sha256(body).hexdigest()[:20]}"'

    @routes.get("/")
    def page(request: Request) -> Response:
        return static(request, "index.html")

    @routes.get("/static/{name:path}")
    def static(request: Request, name: str) -> Response:
        if name not in files and name != _LIBRARY:
            raise ApiError(404, None, "the page has no such file")
        body, tag = content(name)
        headers = {"ETag": tag, "Cache-Control": "private, no-cache"}
        if tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        return Response(body, headers=headers, media_type=_MEDIA_TYPES[Path(name).suffix])

    return routes
