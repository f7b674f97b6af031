"""Middleware that checks each request's size, origin and token, and adds security headers."""

import hashlib
import hmac
from urllib.parse import parse_qs, quote

from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from otel_usage.listening import Listener
from otel_usage.server import sign_in
from otel_usage.server.responses import ApiError

MAX_BODY_BYTES = 64 << 10
"""For every route but the OTLP receiver, which has a limit of its own."""
MAX_HEAD_BYTES = 32 << 10
_INGEST = "/v1/traces"
_COOKIE_SECONDS = 30 * 86_400

_SECURITY_HEADERS = {
    b"content-security-policy": (
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        b"connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    b"x-content-type-options": b"nosniff",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"same-origin",
    b"cache-control": b"no-store",
}
"""Added to every response, unless the route set that header itself."""


class AccessControl:
    def __init__(self, app: ASGIApp, listener: Listener) -> None:
        self._app = app
        self._listener = listener
        # Browsers share cookies between the ports of a host, so the name has the port.
        self._cookie_name = f"otel_usage_{listener.port}"
        self._cookie_value = hmac.new(
            (listener.token or "").encode(), b"page", hashlib.sha256
        ).hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = list(message.get("headers", ()))
                present = {name for name, _ in headers}
                added = [each for each in _SECURITY_HEADERS.items() if each[0] not in present]
                message["headers"] = headers + added
            await send(message)

        request = Request(scope, receive)
        try:
            response = await self._check(request)
            if response is None and scope["path"] != _INGEST:
                receive = _replaying(await _read_limited_body(request), receive)
        except ApiError as error:
            response = error.response()
        except ClientDisconnect:
            return
        await (response or self._app)(scope, receive, send_with_headers)

    async def _check(self, request: Request) -> Response | None:
        """None if the request may pass, or a response for signing in. Else raises ApiError."""
        scope, listener = request.scope, self._listener
        head = [scope["path"], scope["query_string"], *(b"".join(h) for h in scope["headers"])]
        if sum(map(len, head)) > MAX_HEAD_BYTES:
            raise ApiError(413, "headers", f"with the URL, over {MAX_HEAD_BYTES >> 10} KiB")
        headers = dict(scope["headers"])
        if foreign := listener.foreign_site(headers):
            raise ApiError(403, *foreign)
        if listener.token is None or listener.has_bearer(headers):
            return None
        offered = request.cookies.get(self._cookie_name, "").encode()
        if scope["path"] != _INGEST and hmac.compare_digest(offered, self._cookie_value.encode()):
            return None
        if "text/html" in request.headers.get("accept", ""):
            return await self._sign_in(request)
        raise ApiError(401, "Authorization", "send `Bearer` and the server's OTEL_USAGE_TOKEN")

    async def _sign_in(self, request: Request) -> Response:
        """Show a form for the token. Once that is posted, set a cookie and go to the same URL."""
        if request.method != "POST":
            has_changed = self._cookie_name in request.cookies
            return sign_in.form("The server's token has changed." if has_changed else "")
        form = parse_qs((await _read_limited_body(request)).decode(errors="replace"))
        if not self._listener.is_token(form.get("token", [""])[0].strip().encode()):
            return sign_in.form(sign_in.WRONG_TOKEN)
        # With two slashes in front, the path would name another site.
        path = "/" + quote(request.scope["path"].lstrip("/"))
        query = request.scope["query_string"].decode("latin-1")
        response = RedirectResponse(f"{path}?{query}" if query else path, 303)
        response.set_cookie(
            self._cookie_name,
            self._cookie_value,
            _COOKIE_SECONDS,
            secure=request.headers.get("origin", "").startswith("https:"),
            httponly=True,
            samesite="lax",
        )
        return response


async def _read_limited_body(request: Request) -> bytes:
    too_large = ApiError(413, "body", f"larger than {MAX_BODY_BYTES >> 10} KiB")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY_BYTES:
            raise too_large
    return body


def _replaying(body: bytes, receive: Receive) -> Receive:
    """A `receive` that gives the app a body that has been read already."""
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
