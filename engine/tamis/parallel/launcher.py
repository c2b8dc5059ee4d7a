"""Starts the ranks of an engine and watches them while they carry out orders, one after another."""

import hmac
import json
import os
import re
import secrets
import selectors
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tamis.errors import RunError
from tamis.parallel.commands import Launcher
from tamis.parallel.joining import wrong_size
from tamis.parallel.machine import describe_exit, kill_starting_ranks, parent_guard
from tamis.parallel.protocol import CONTACT_VARIABLE, Channel, Message, Order

_START_SECONDS = 600  # generous: srun may wait for its nodes, and their imports for a shared disk
_END_SECONDS = 2
_IDLE_MARGIN_SECONDS = 30
_KEPT_OUTPUT_BYTES = 4096
_GREETING_BYTES = 2**14
_HYDRA_VERDICT = re.compile(r"EXIT STRING: (.+)")


class Engine:
    """Begins to start when made. After `wait` has raised, the engine is closed and a new one is needed."""

    def __init__(self, ranks: int, launcher: Launcher, idle_seconds: float | None = None) -> None:
        self.ranks = ranks
        self.progress: dict[str, Any] | None = None
        self.on_output: Callable[[str], Any] | None = None
        self._launcher = launcher
        self._idle_seconds = idle_seconds
        self._since = time.monotonic()
        self._channels: dict[int, Channel] = {}
        self._unsent: Order | None = None
        self._is_busy = self._is_closed = False
        self._output = b""
        self._token = secrets.token_hex(16)
        try:
            self._start(launcher.command(ranks))
        except OSError as error:
            raise RunError("bad_launcher", f"The engine could not be started: {error}.") from None

    def _start(self, command: list[str]) -> None:
        # A host's own name often resolves to loopback there, so other hosts need every interface.
        self._listener = socket.create_server((self._launcher.address or "", 0), backlog=4096)
        contact = {
            "address": self._launcher.address or socket.gethostname(),
            "port": self._listener.getsockname()[1],
            "token": self._token,
            "ranks": self.ranks,
            "in_background": self._launcher.in_background,
            # The ranks outstay `is_usable`, so that none leaves just as an order is sent.
            "idle_seconds": self._idle_seconds and self._idle_seconds + _IDLE_MARGIN_SECONDS,
        }
        self._name = "the engine" if self._launcher.is_local and self.ranks == 1 else Path(command[0]).name
        self._process = subprocess.Popen(
            command,
            env=self._launcher.environment(self.ranks) | {CONTACT_VARIABLE: json.dumps(contact)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C is for the supervisor, which may want a checkpoint first
            preexec_fn=parent_guard(os.getpid()),
        )
        assert self._process.stdout
        self._pipe = self._process.stdout
        os.set_blocking(self._pipe.fileno(), False)
        self._selector = selectors.PollSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._selector.register(self._pipe, selectors.EVENT_READ)

    @property
    def pid(self) -> int:
        return self._process.pid

    def is_usable(self) -> bool:
        """Whether the engine is idle, and all of it is still there."""
        if self._is_closed or self._is_busy or time.monotonic() - self._since > (self._idle_seconds or float("inf")):
            return False
        try:
            self.wait(0)
        except RunError:
            return False
        return True

    def submit(self, order: Order) -> None:
        self._unsent, self._is_busy, self.progress, self._output = order, True, None, b""
        self._since = time.monotonic()
        self._send_order()

    def ask_to_stop(self) -> bool:
        """Ask for a checkpoint and a `stopped` reply. False if there is nothing to save yet: just close the engine."""
        if self.progress is None or self.progress["phase"] == "compiling":
            return False
        with suppress(OSError):
            self._channels[0].send("stop")
        return True

    def wait(self, seconds: float) -> Message | None:
        """The order's `done` or `stopped` reply as soon as it comes, or None after `seconds`."""
        deadline = time.monotonic() + seconds
        try:
            while True:
                for key, _ in self._selector.select(max(deadline - time.monotonic(), 0)):
                    if reply := self._attend_to(key):
                        self._is_busy, self._since = False, time.monotonic()
                        return reply
                if self._process.poll() is not None:
                    raise self._crash()
                if self._unsent and time.monotonic() - self._since > _START_SECONDS:
                    message = f"Only {len(self._channels)} of {self.ranks} ranks started within {_START_SECONDS} s."
                    raise RunError("bad_launcher", message)
                if time.monotonic() >= deadline:
                    return None
        except RunError:
            self.close()
            raise

    def _attend_to(self, key: selectors.SelectorKey) -> Message | None:
        if key.fileobj is self._pipe:
            self._read_output()
        elif key.fileobj is self._listener:
            with suppress(OSError):
                channel = Channel(self._listener.accept()[0])
                self._selector.register(channel.socket, selectors.EVENT_READ, channel)
        elif key.data in self._channels.values():
            try:
                return self._handle(key.data.receive())
            except EOFError:
                raise self._crash() from None
        else:
            self._greet(key.data)
        return None

    def _handle(self, messages: list[Message]) -> Message | None:
        for message in messages:
            if message["kind"] == "crash":
                self._read_output()
                raise RunError(message["code"], message["reason"])
            if message["kind"] == "progress":
                self.progress = {name: message[name] for name in ("phase", "done", "total")}
            elif message["kind"] != "hello":
                return message
        return None

    def _greet(self, channel: Channel) -> None:
        """Admit a rank; drop any other program that happens to connect."""
        try:
            messages = channel.receive()
            if not messages and len(channel.unfinished) < _GREETING_BYTES:
                return
            is_ours = hmac.compare_digest(messages[0]["token"], self._token)
        except (EOFError, ValueError, LookupError, TypeError, RecursionError):
            is_ours = False
        if not is_ours:
            self._selector.unregister(channel.socket)
            channel.socket.close()
            return
        self._handle(messages)
        if messages[0]["size"] != self.ranks:
            raise wrong_size(self.ranks, messages[0]["size"])
        self._channels[messages[0]["rank"]] = channel
        if len(self._channels) == self.ranks:
            self._selector.unregister(self._listener)
            self._listener.close()
            self._send_order()

    def _send_order(self) -> None:
        if self._unsent and len(self._channels) == self.ranks:
            order, self._unsent = vars(self._unsent), None
            for channel in self._channels.values():
                with suppress(OSError):  # `wait` finds the dead rank, and the reason
                    channel.send("order", order=order)

    def _read_output(self) -> None:
        with suppress(BlockingIOError):
            chunk = os.read(self._pipe.fileno(), 2**16)
            if not chunk and self._pipe in self._selector.get_map():
                self._selector.unregister(self._pipe)
            self._output = (self._output + chunk)[-_KEPT_OUTPUT_BYTES:]
            if chunk and self.on_output:
                self.on_output(chunk.decode(errors="replace"))

    def _crash(self) -> RunError:
        """Why the engine ended: a rank's own words if it had time for any, else the launcher's."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_SECONDS)
        for key, _ in self._selector.select(0):
            if key.data in self._channels.values():
                with suppress(EOFError):
                    self._handle(key.data.receive())
        self._read_output()
        status = self._process.returncode
        reason = "a rank ended" if status is None else f"{self._name} {describe_exit(status)}"
        output = self._output.decode(errors="replace")
        if verdict := _HYDRA_VERDICT.search(output):
            reason = f"a rank ended with '{verdict[1].strip()}'"
        elif lines := [line.strip() for line in output.splitlines() if line.strip(" =-")]:
            reason += f", after printing: {' | '.join(lines[-3:])[-500:]}"
        hint = " The system does that when memory runs out." if re.search("SIGKILL|signal 9", reason) else ""
        return RunError("engine_crashed", f"The run stopped because {reason}.{hint}")

    def close(self) -> None:
        """End every rank at once, and return when their cores are free."""
        if self._is_closed:
            return
        self._is_closed = True
        if len(self._channels) < self.ranks > 1 and self._process.poll() is None:
            kill_starting_ranks(self.pid)
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
        self._process.wait()
        self._listener.close()
        sockets = [key.data.socket for key in self._selector.get_map().values() if key.data]
        for connection in sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_WR)  # a rank exits on this, wherever it is
        deadline = time.monotonic() + _END_SECONDS
        for connection in sockets:
            with connection, suppress(OSError):
                connection.settimeout(max(deadline - time.monotonic(), 0.001))
                while connection.recv(2**16) and time.monotonic() < deadline:
                    pass
        self._selector.close()
        self._pipe.close()


class Engines:
    """Warm engines by rank count, for use by one thread: they die with the thread that started them."""

    def __init__(self, launcher: Launcher, capacity: int = 3, idle_seconds: float = 300) -> None:
        self._launcher = launcher
        self._capacity = capacity
        self._idle_seconds = idle_seconds
        self._by_ranks: dict[int, Engine] = {}

    def get(self, ranks: int) -> Engine:
        engine = self._by_ranks.pop(ranks, None)
        if engine and not engine.is_usable():
            engine.close()
            engine = None
        while len(self._by_ranks) >= self._capacity:
            self._by_ranks.pop(next(iter(self._by_ranks))).close()
        # Small jobs take one rank, and are the ones that a cold start would slow most.
        engine = engine or Engine(ranks, self._launcher, None if ranks == 1 else self._idle_seconds)
        self._by_ranks[ranks] = engine
        return engine

    def close(self) -> None:
        while self._by_ranks:
            self._by_ranks.popitem()[1].close()
