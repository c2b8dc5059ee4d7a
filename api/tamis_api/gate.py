"""What every request passes through: access, the limit on its body, security headers and metrics."""

import logging
import time

import anyio
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tamis.limits import limits
from tamis_api.access import Access
from tamis_api.failures import Refusal
from tamis_api.metrics import Metrics

log = logging.getLogger(__name__)

_HEADERS = {
    # Plotly sets styles on its elements, and exports images through data: and blob: addresses.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_ENVELOPE_BYTES = 2**14  # a multipart body's own lines, or a login
_DRAIN_SECONDS = 1


class Gate:
    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics) -> None:
        self._app = app
        self._access = access
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, has_replied = time.perf_counter(), False
        request = HTTPConnection(scope)
        body = _Body(request, receive)

        async def send_with_headers(message: Message) -> None:
            nonlocal has_replied
            if message["type"] == "http.response.start":
                has_replied = True
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                self._metrics.observe(scope, message["status"], time.perf_counter() - began)
                if message["status"] >= 400:
                    await body.drain()
            await send(message)

        try:
            self._access.admit(request)
            body.check(body.announced)
            await self._app(scope, body.receive, send_with_headers)
        except Refusal as refusal:
            await refusal.response()(scope, receive, send_with_headers)
        except Exception:
            if has_replied:
                raise
            log.exception("%s %s failed", scope["method"], scope["path"][:200])
            failure = Refusal(500, "internal_error", "The service failed on this request. Its log has the cause.")
            await failure.response()(scope, receive, send_with_headers)


class _Body:
    """Counts a request's bytes as they come, since a chunked one announces none."""

    def __init__(self, request: HTTPConnection, receive: Receive) -> None:
        self._receive = receive
        self._path = request.scope["path"]
        self._count = 0
        length = request.headers.get("content-length", "")
        self.announced = int(length[:30]) if length.isdecimal() else 0
        self._has_more = self.announced > 0 or "transfer-encoding" in request.headers
        self._is_withheld = "expect" in request.headers  # the client waits to be asked for it

    def check(self, count: int) -> None:
        if self._path.endswith("/datasets"):
            allowed, spare, name = limits().file_bytes, _ENVELOPE_BYTES, " (TAMIS_MAX_FILE_BYTES)"
        elif self._path.endswith("/session"):
            allowed, spare, name = _ENVELOPE_BYTES, 0, ""
        else:
            allowed, spare, name = limits().spec_bytes, 0, " (TAMIS_MAX_SPEC_BYTES)"
        if count > allowed + spare:
            raise Refusal(413, "limit_exceeded", f"The request's body is past the limit of {allowed:,} bytes{name}.")

    async def receive(self) -> Message:
        message = await self._receive()
        self._count += len(message.get("body", b""))
        self._has_more, self._is_withheld = message.get("more_body", False), False
        self.check(self._count)
        return message

    async def drain(self) -> None:
        """Many clients read no reply until they have sent it all, and would see only a broken connection."""
        with anyio.move_on_after(_DRAIN_SECONDS):
            while self._has_more and not self._is_withheld:
                self._has_more = (await self._receive()).get("more_body", False)
