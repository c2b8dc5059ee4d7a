"""Who may use the service: the Host and Origin checks, and the token."""

import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection

from tamis_api.addresses import is_loopback
from tamis_api.failures import Refusal
from tamis_worker.settings import Settings

_GUARDED = ("/api/", "/metrics")
_OPEN = ("/api/v1/session", "/api/v1/health")


class Access:
    def __init__(self, settings: Settings) -> None:
        self._token = settings.token.get_secret_value().encode() if settings.token else None
        self._allowed_hosts = {each.lower() for each in settings.allowed_hosts}
        self._own_name = settings.host.lower()
        # Browsers share cookies among the ports of a host.
        self.cookie_name = f"tamis_session_{settings.port}"
        self.cookie_value = hmac.new(self._token or b"", b"dashboard session", hashlib.sha256).hexdigest()

    @property
    def needs_token(self) -> bool:
        return self._token is not None

    def is_token(self, offered: bytes) -> bool:
        return self._token is None or hmac.compare_digest(offered.strip(), self._token.strip())

    def is_authenticated(self, request: HTTPConnection) -> bool:
        scheme, _, offered = request.headers.get("authorization", "").encode("latin-1").partition(b" ")
        cookie = request.cookies.get(self.cookie_name, "").encode()
        by_header = self.is_token(offered if scheme.lower() == b"bearer" else b"")
        return by_header or hmac.compare_digest(cookie, self.cookie_value.encode())

    def admit(self, request: HTTPConnection) -> None:
        """Raise `Refusal` unless the request may go on."""
        host = request.headers.get("host", "").lower()
        if not self._is_own_host(host, request.scope.get("server")):
            message = f"This service does not answer to the host {host[:100]!r}. See TAMIS_ALLOWED_HOSTS."
            raise Refusal(403, "forbidden_host", message)
        path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
        if not path.startswith(_GUARDED):
            return
        if not self._is_own_page(request, host):
            raise Refusal(403, "forbidden_origin", "A page from another origin may not use this service.")
        if path not in _OPEN and not self.is_authenticated(request):
            raise wrong_token()

    def _is_own_host(self, host: str, server: tuple[str, int | None] | None) -> bool:
        """A page can point its own name at 127.0.0.1, and then shares an origin with us; its Host gives it away."""
        name = _host_name(host)
        if self.needs_token and not self._allowed_hosts:
            return True
        if not self.needs_token and server and server[1] is not None and not is_loopback(server[0]):
            return False
        return is_loopback(name) or name == self._own_name or not self._allowed_hosts.isdisjoint((name, host))

    def _is_own_page(self, request: HTTPConnection, host: str) -> bool:
        if (origin := request.headers.get("origin")) is not None:
            place = origin.lower().partition("://")[2]
            return bool(place) and (place == host or place in self._allowed_hosts)
        # An image or a script is fetched with no Origin. A link that the user follows is theirs to follow.
        is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        is_link = request.scope["method"] == "GET" and request.headers.get("sec-fetch-dest") == "document"
        return is_link or not is_foreign


def wrong_token() -> Refusal:
    message = "This service needs its token: send `Authorization: Bearer TOKEN`, or set TAMIS_TOKEN for the command."
    return Refusal(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})


def _host_name(host: str) -> str:
    try:
        parts = urlsplit(f"//{host}")
        return parts.hostname or "" if parts.netloc == host and "@" not in host else ""
    except ValueError:
        return ""
