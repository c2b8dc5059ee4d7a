"""The bodies of `tamis serve`, `tamis api` and `tamis worker`."""

import ipaddress
import os
import socket
import sys
import warnings
from pathlib import Path

from tamis_worker.logs import set_up_logging
from tamis_worker.settings import Settings, SetupError, load_settings

_STREAM_GRACE_SECONDS = 1  # open event streams would otherwise hold a shutdown up for ever


def serve(
    host: str | None = None, port: int | None = None, data_dir: Path | None = None, example: bool = False
) -> None:
    """The broker, a worker and the API together. With `example`, an empty store gets a run of the Nile preset."""
    from tamis_api.serve_supervisor import Supervisor, claim_folder

    settings = load_settings(host=host, port=port, data_dir=data_dir)
    set_up_logging(settings)
    _require_token_beyond_loopback(settings)
    with claim_folder(settings.data_dir) as broker_socket, _listen(settings) as listener:
        Supervisor(settings, listener, broker_socket).run(example)


def run_api(host: str | None = None, port: int | None = None, data_dir: Path | None = None) -> None:
    settings = load_settings(host=host, port=port, data_dir=data_dir)
    _require_token_beyond_loopback(settings)
    if settings.broker_url is None:
        raise SetupError("bad_setting", "Set TAMIS_BROKER_URL to the workers' Redis server, or use `tamis serve`.")
    with _listen(settings) as listener:
        _answer_requests(settings, listener)


def run_worker(data_dir: Path | None = None, cores: int | None = None) -> None:
    from tamis_worker.worker import Worker

    settings = load_settings(data_dir=data_dir, cores=cores)
    set_up_logging(settings)
    # Celery fears root for the sake of pickled messages; ours are JSON.
    warnings.filterwarnings("ignore", message=".*superuser privileges")
    Worker(settings).run()


def _answer_requests(settings: Settings, listener: socket.socket) -> None:
    import uvicorn

    from tamis_api.app import create_app

    set_up_logging(settings)
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_STREAM_GRACE_SECONDS,
    )
    uvicorn.Server(config).run([listener])


def _address(settings: Settings) -> tuple[socket.AddressFamily, tuple]:
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise SetupError("bad_address", f"'{settings.host}' is not an address of this machine.") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address


def _require_token_beyond_loopback(settings: Settings) -> None:
    if settings.token is None and not ipaddress.ip_address(_address(settings)[1][0]).is_loopback:
        message = f"Other machines can reach {settings.host}, so set TAMIS_TOKEN to a secret, or use --host 127.0.0.1."
        raise SetupError("token_required", message)


def _listen(settings: Settings) -> socket.socket:
    family, address = _address(settings)
    try:
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        message = f"Port {settings.port} on {settings.host} cannot be used: {cause}. Choose another --port or --host."
        raise SetupError("bad_address", message) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # accepted sockets inherit it
    return listener


if __name__ == "__main__":
    # How the supervisor starts its parts: `worker`, or `api` with the descriptor of the socket it listens on.
    if sys.argv[1] == "worker":
        run_worker()
    else:
        _answer_requests(load_settings(), socket.socket(fileno=int(sys.argv[2])))
