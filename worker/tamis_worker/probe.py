"""A container's health check: `python -m tamis_worker.probe api` or `... worker` exits 0 if that part is well."""

import socket
import sys
from http.client import HTTPConnection, HTTPException

from tamis.errors import TamisError
from tamis_worker.settings import Settings, load_settings


def _api_answers(settings: Settings) -> bool:
    """Not /health, which also fails when no worker is up: restarting the API would not mend that."""
    connection = HTTPConnection("127.0.0.1", settings.port, timeout=5)
    connection.request("GET", "/api/v1/session")
    return connection.getresponse().status == 200


def _worker_beats(settings: Settings) -> bool:
    from tamis_worker.store import Store

    names = [worker.name for worker in Store(settings).workers.alive()]
    return any(name == settings.worker_name or name.startswith(f"{socket.gethostname()}-") for name in names)


if __name__ == "__main__":
    try:
        is_well = {"api": _api_answers, "worker": _worker_beats}[sys.argv[1]](load_settings())
    except (TamisError, OSError, HTTPException) as error:
        sys.exit(str(error))
    sys.exit(0 if is_well else f"The {sys.argv[1]} is not well.")
