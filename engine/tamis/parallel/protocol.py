"""What an engine's ranks and the process that started them say to each other: one line of JSON a message.

Every rank has its own socket. An idle rank blocks on it, where waiting inside MPI would spin.

    to a rank:    {"kind": "order", "order": {...}}, and {"kind": "stop"} to rank 0
    from a rank:  hello (token, rank, size), crash (reason); from rank 0 also progress, done and stopped

The last two list under `finished` the outcome and the seconds of each run that has written its result.
"""

import json
import socket
from dataclasses import dataclass, field
from typing import Any

CONTACT_VARIABLE = "TAMIS_ENGINE_CONTACT"

Message = dict[str, Any]
Source = tuple[dict[str, Any], str | None]  # a spec, and the path of its data
Replicate = tuple[str, dict[str, Any]]  # the id of a source, and overrides of its spec


@dataclass(frozen=True)
class Order:
    """One run. The paths are absolute, and every rank must see them."""

    result: str
    job: str | None = None  # a saved Job; without one, each rank prepares `replicate`
    replicate: Replicate | None = None
    specs: dict[str, Source] = field(default_factory=dict)  # an id always stands for the same one
    # More result files and replicates for a single rank, which drops those not done so long after the order began.
    followers: list[tuple[str, Replicate]] = field(default_factory=list)
    followers_seconds: float = 0
    python_models: dict[str, str] = field(default_factory=dict)
    import_path: list[str] = field(default_factory=list)
    checkpoint: str | None = None
    checkpoint_seconds: float = 30
    resume_from: str | None = None
    keep_final_state: bool = False
    warnings: list[dict[str, str]] = field(default_factory=list)  # added to the result's own


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.socket = connection
        self.unfinished = bytearray()

    def send(self, kind: str, **content: Any) -> None:
        self.socket.sendall(json.dumps({"kind": kind, **content}).encode() + b"\n")

    def receive(self) -> list[Message]:
        """Block for some bytes and give the messages they complete. Raises EOFError once the other end is gone."""
        try:
            chunk = self.socket.recv(2**16)
        except OSError:
            chunk = b""
        if not chunk:
            raise EOFError
        self.unfinished += chunk
        if b"\n" not in chunk:
            return []
        *lines, self.unfinished = self.unfinished.split(b"\n")
        return [json.loads(line) for line in lines]
