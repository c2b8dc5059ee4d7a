"""Parameters and replies that several routes share."""

import hashlib
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any, TypeVar

import anyio
from fastapi import Depends, Header, Query, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.responses import StreamingResponse

from tamis.errors import SpecError, did_you_mean
from tamis.spec.loading import parse_document
from tamis_api import schemas
from tamis_api.backend import Backend
from tamis_api.encoding import json_chunks
from tamis_worker.store import Idempotency, NotFound, Run

State = TypeVar("State")

PREFIX = "/api/v1"


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]


def _run(run_id: str, backend: TheBackend) -> Run:
    return backend.store.runs.get(run_id)


async def _body(request: Request) -> bytes:
    """Specs are parsed by the library, whatever their content type: it reads YAML too, and locates mistakes."""
    return await request.body()


async def _idempotency(
    request: Request,
    idempotency_key: Annotated[
        str | None, Header(max_length=255, description="Sent again with the same body, it gives the first reply's id.")
    ] = None,
) -> Idempotency | None:
    if not idempotency_key:
        return None
    digest = hashlib.sha256(request.scope["path"].encode(errors="replace") + b"\n")
    await anyio.to_thread.run_sync(digest.update, await request.body())
    return Idempotency(idempotency_key, digest.hexdigest())


TheRun = Annotated[Run, Depends(_run)]
Body = Annotated[bytes, Depends(_body)]
Once = Annotated[Idempotency | None, Depends(_idempotency)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, lt=2**63)]


async def known_parameters(request: Request) -> None:
    """A misspelt filter is refused, since the reply without it would pass for the one that was asked for."""
    if request.query_params:
        known = _parameters(request.scope["route"].dependant)
        for name in request.query_params:
            if name not in known and not name.startswith("_"):  # `_` is the custom for getting past a cache
                hint = did_you_mean(name[:80], known) or f"This route takes {', '.join(known) or 'none'}."
                raise SpecError("unknown_key", f"{name[:80]} (in the query): unknown parameter. {hint}", key=name[:80])


def _parameters(dependant: Dependant) -> list[str]:
    inherited = [name for each in dependant.dependencies for name in _parameters(each)]
    return [*inherited, *(field.alias for field in dependant.query_params)]


def spec_document(body: bytes) -> dict[str, Any]:
    """A spec may also come under `spec`: alone, or as `GET /presets/{name}` gives it."""
    document = parse_document(body)
    is_wrapped = set(document) in ({"spec"}, set(schemas.Preset.model_fields))
    return document["spec"] if is_wrapped and isinstance(document["spec"], dict) else document


def accepted(response: Response, collection: str, made: Any) -> schemas.Accepted:
    response.headers["Location"] = f"{PREFIX}/{collection}/{made.id}"
    return schemas.Accepted(id=made.id, status=made.status)


def run_fields(run: Run) -> dict[str, Any]:
    """The fields of a `RunItem`."""
    return vars(run) | {"attempts": run.attempt, "size": run.facts.get("size")}


def attachment(name: str) -> dict[str, str]:
    """`name` is made of ids and our own words, never of the user's text."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def json_stream(document: Any, headers: dict[str, str] | None = None) -> Response:
    return StreamingResponse(json_chunks(document), headers=headers, media_type="application/json")


def csv_file(text: str, name: str) -> Response:
    # The mark tells a spreadsheet that the text is UTF-8; plain ASCII needs none.
    return Response(text if text.isascii() else "\ufeff" + text, headers=attachment(name), media_type="text/csv")


async def changes(read: Callable[[], State], seconds: float) -> AsyncIterator[State]:
    """What `read` gives, each time that differs from the last. Ends if the thing is deleted."""
    last, pause = None, 0.02
    while True:
        try:
            now = await anyio.to_thread.run_sync(read)
        except NotFound:
            return
        if now != last:
            yield now
        last = now
        # Small runs end within moments, and their followers should hear of it at once.
        await anyio.sleep(pause := min(1.2 * pause, seconds))
