"""The service itself: its health, and the dashboard's login."""

from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from tamis_api import schemas
from tamis_api.access import Access, wrong_token
from tamis_api.routes.common import TheBackend
from tamis_worker.dispatch import health

router = APIRouter(tags=["service"])

VERSION = version("tamis")
_SESSION_SECONDS = 30 * 86_400


class Login(BaseModel):
    token: str


@router.get("/health", responses={503: {"model": schemas.Health}})
def get_health(backend: TheBackend, response: Response) -> schemas.Health:
    """200 when a run accepted now would start, and otherwise 503. Needs no token."""
    state = health(backend.store, backend.dispatcher)
    counts = backend.store.runs.counts() if state["store"] else {}
    error = None
    if not state["ok"]:
        response.status_code = 503
        down = " or ".join(name for name in ("store", "broker", "workers") if not state[name])
        error = schemas.Error(code="unavailable", message=f"No answer from the {down}.")
    return schemas.Health(
        status="ok" if state["ok"] else "degraded",
        version=VERSION,
        store=state["store"],
        broker=state["broker"],
        workers=len(state["workers"]),
        cores=sum(each["cores"] for each in state["workers"]),
        queued=counts.get("queued", 0),
        running=counts.get("running", 0),
        error=error,
    )


@router.get("/session")
async def get_session(request: Request) -> schemas.Session:
    """Whether a token is needed, and whether this request carried it."""
    access: Access = request.app.state.access
    return schemas.Session(token_required=access.needs_token, authenticated=access.is_authenticated(request))


@router.post("/session")
async def log_in(login: Login, request: Request, response: Response) -> schemas.Session:
    """Trade the token for a cookie, which a browser also sends with downloads and event streams."""
    access: Access = request.app.state.access
    if not access.is_token(login.token.encode(errors="replace")):
        raise wrong_token()
    if access.needs_token:
        is_secure = request.headers.get("origin", request.scope["scheme"]).startswith("https")
        response.set_cookie(
            access.cookie_name,
            access.cookie_value,
            _SESSION_SECONDS,
            secure=is_secure,
            httponly=True,
            samesite="strict",
        )
    return schemas.Session(token_required=access.needs_token, authenticated=True)


@router.delete("/session", status_code=204)
async def log_out(request: Request, response: Response) -> None:
    response.delete_cookie(request.app.state.access.cookie_name)
