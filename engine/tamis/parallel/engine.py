"""One rank of a warm engine: `python -m tamis.parallel.engine`, started by `launcher.Engine`."""

from __future__ import annotations

import errno
import json
import os
import queue
import socket
import sys
import threading
import traceback
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, NoReturn

from tamis.errors import Notice, RunError, TamisError
from tamis.parallel.machine import give_way, parent_guard, unlink_shared_memory
from tamis.parallel.protocol import CONTACT_VARIABLE, Channel, Message, Order, Replicate
from tamis.studies.replicates import Replicates

if TYPE_CHECKING:
    from tamis.execution import Control
    from tamis.job import Job
    from tamis.parallel.world import World


class Rank:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._replicates = Replicates()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> NoReturn:
        """On its own thread, so that the rank ends with its supervisor on any host and whatever it is doing."""
        try:
            while True:
                for message in self._channel.receive():
                    if message["kind"] == "stop":
                        self._stop.set()
                    else:
                        self._stop.clear()
                        self._orders.put(Order(**message["order"]))
        finally:
            os._exit(0)

    def serve(self, world: World, idle_seconds: float | None) -> None:
        from tamis.filters.registry import method_class

        if self._orders.empty():
            method_class("global")  # an engine that was started early has time to import the usual method
        with suppress(queue.Empty):
            while True:
                finished = self._carry_out(self._orders.get(timeout=idle_seconds), world)
                if world.rank == 0:
                    self._channel.send("done" if finished else "stopped", finished=finished)

    def _carry_out(self, order: Order, world: World) -> list[Message]:
        from tamis.archive import flushed_together
        from tamis.execution import Control, Interrupted

        sys.path.extend(folder for folder in order.import_path if folder not in sys.path)
        control = Control(
            progress=lambda now: self._channel.send("progress", phase=now.phase, done=now.done, total=now.total),
            should_stop=self._stop.is_set,
            checkpoint=Path(order.checkpoint) if order.checkpoint else None,
            checkpoint_seconds=order.checkpoint_seconds,
            resume_from=Path(order.resume_from) if order.resume_from else None,
            keep_final_state=order.keep_final_state,
        )
        deadline, finished = monotonic() + order.followers_seconds, []

        def is_late() -> bool:
            return self._stop.is_set() or monotonic() > deadline

        with suppress(Interrupted):
            finished.append(self._run(order, order.result, order.replicate, world, control))
            with flushed_together():
                for path, replicate in takewhile(lambda _: not is_late(), order.followers):
                    finished.append(self._run(order, path, replicate, world, Control(should_stop=is_late)))
        return finished

    def _run(self, order: Order, path: str, replicate: Replicate | None, world: World, control: Control) -> Message:
        from tamis.execution import execute
        from tamis.parallel.joining import on_every_rank
        from tamis.result import Result

        began = monotonic()
        try:
            job = on_every_rank(world, lambda: self._job_of(order, replicate))
        except TamisError as error:
            result = Result.failed(error)
        else:
            result = execute(job, world, control)
        if world.rank != 0:
            return {}
        result.warnings = [*result.warnings, *(Notice(**each) for each in order.warnings)]
        result.save(path)
        outcome = {name: part for name, part in result.to_dict(series=False).items() if name != "spec"}
        return {"outcome": outcome, "seconds": monotonic() - began}

    def _job_of(self, order: Order, replicate: Replicate | None) -> Job:
        from tamis.job import Job, prepare
        from tamis.spec.loading import build_spec

        if replicate is None:
            return Job.load(Path(order.job or ""))
        spec_id, seeds = replicate
        document, source = order.specs[spec_id]
        return self._replicates.job(
            spec_id, seeds, lambda: prepare(build_spec(document, seeds), source and Path(source), order.python_models)
        )


def _open_world(uses_mpi: bool) -> World:
    from tamis.parallel.world import World

    if not uses_mpi:
        return World()
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()
    unlink_shared_memory(os.getpid())
    return World(MPI.COMM_WORLD)


def _as_failure(error: BaseException) -> TamisError:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return RunError("disk_full", f"The run's files could not be written: {error.strerror}.")
    if isinstance(error, MemoryError):
        return RunError("out_of_memory", "A rank ran out of memory. Use fewer particles, or more hosts.")
    return RunError("engine_crashed", f"A rank failed with {type(error).__name__}: {str(error)[:1000]}")


def main() -> NoReturn:
    parent_guard(os.getppid())()
    contact = json.loads(os.environ.pop(CONTACT_VARIABLE))
    channel = Channel(socket.create_connection((contact["address"], contact["port"])))
    status = 0
    try:
        world = _open_world(contact["ranks"] > 1)
        if contact["in_background"]:
            give_way()
        rank = Rank(channel)
        channel.send("hello", token=contact["token"], rank=world.rank, size=world.size)
        rank.serve(world, contact["idle_seconds"])
    except BaseException as error:
        status = 1
        traceback.print_exc()
        failure = _as_failure(error)
        with suppress(OSError):
            channel.send("crash", token=contact["token"], code=failure.code, reason=failure.message)
    # An ordinary exit would call MPI_Finalize, which waits for ranks that may be waiting for this one.
    os._exit(status)


if __name__ == "__main__":
    main()
