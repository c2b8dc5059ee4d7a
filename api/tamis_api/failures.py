"""Every way that a request can fail, in one JSON shape."""

import errno
import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tamis.archive import ArchiveError
from tamis.errors import Problem, TamisError
from tamis_api.encoding import encode
from tamis_api.schemas import ErrorReply
from tamis_worker.store import Conflict, NotFound, QueueFull

log = logging.getLogger(__name__)

_STATUSES = {NotFound: 404, Conflict: 409, ArchiveError: 410, QueueFull: 429}

ERROR_REPLIES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": ErrorReply, "description": "The request is refused; the message says why."},
    "5XX": {"model": ErrorReply, "description": "The service cannot do this now."},
}


class Refusal(HTTPException):
    """An error with a status of its own. FastAPI lets this type through while it reads a body."""

    def __init__(self, status: int, code: str, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(status, message, headers)
        self.error = TamisError(code, message)

    def response(self) -> Response:
        return error_response(self.status_code, self.error, self.headers)


def error_response(status: int, error: TamisError, headers: Any = None) -> Response:
    return Response(encode({"error": _encodable(error.to_dict())}), status, headers, "application/json")


def _encodable(value: Any) -> Any:
    """A message may quote the request, and a request may hold half of a surrogate pair."""
    if isinstance(value, dict):
        return {key: _encodable(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_encodable(each) for each in value]
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def handle_failures(app: FastAPI) -> None:
    kinds = (TamisError, HTTPException, RequestValidationError, DBAPIError, PoolTimeout, OSError, ClientDisconnect)
    for kind in kinds:
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, raised: Exception) -> Response:
    match raised:
        case Refusal():
            return raised.response()
        case TamisError():
            status = next((status for kind, status in _STATUSES.items() if isinstance(raised, kind)), 422)
            return error_response(status, raised, {"Retry-After": "10"} if status == 429 else None)
        case HTTPException():
            code = HTTPStatus(raised.status_code).name.lower()
            message = f"{request.method} {request.scope['path'][:200]}: {raised.detail.rstrip('.')}."
            return error_response(raised.status_code, TamisError(code, message), raised.headers)
        case RequestValidationError():
            problems = [_problem(each) for each in raised.errors()[:20]]
            message = "\n".join(each.message for each in problems)
            return error_response(422, TamisError("bad_request", message, problems))
        case ClientDisconnect():
            return error_response(400, TamisError("bad_request", "The request was cut short."))
    # The cause may name the server's paths or database, so it goes to the log alone.
    log.error("The store failed", exc_info=raised)
    if isinstance(raised, OSError) and raised.errno in (errno.ENOSPC, errno.EDQUOT):
        return error_response(507, TamisError("disk_full", "The service's disk is full. Delete some runs or datasets."))
    error = TamisError("unavailable", "The service cannot reach its store. Try again shortly.")
    return error_response(503, error, {"Retry-After": "2"})


def _problem(detail: dict[str, Any]) -> Problem:
    where, *path = detail["loc"]
    key = ".".join(map(str, path)) or where
    return Problem("bad_request", f"{key} (in the {where}): {detail['msg']}.", key)
