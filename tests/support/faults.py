"""Jobs that last long enough to be disturbed, and ways to find the processes that run them."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

import tamis
from tamis.checkpoint import Checkpoint
from tests.support.service import is_alive, until

QUICK = {"preset": "volatility", "data": {"simulate": {"steps": 20}}, "filter": {"particles": 1000}, "ranks": 1}
LONG = {
    "preset": "volatility",
    "data": {"simulate": {"steps": 400}},
    "filter": {"particles": 900_000},
    "output": {"quantiles": []},
    "ranks": 1,
}
ENDLESS = LONG | {"data": {"simulate": {"steps": 200_000}}}

EAGER = {"cores": 2, "checkpoint_seconds": 0.05, "heartbeat_seconds": 0.05, "reconcile_seconds": 0.1, "prewarm": False}


@cache
def undisturbed():
    """The estimates of LONG, from this process."""
    return tamis.run(LONG).to_dict()["estimates"]


def caught_midway(command, data_dir, run_id, attempt=1):
    """The task's process and the engine of an attempt, once it has written a checkpoint."""
    until(lambda: Checkpoint.exists(data_dir / "v1" / "runs" / run_id / f"checkpoint-{attempt}"), 240, "a checkpoint")
    return started(command, run_id, attempt)


def started(command, run_id, attempt=1):
    (record,) = until(lambda: command.records(message="Run started", run_id=run_id, attempt=attempt), what="a start")
    return psutil.Process(record["pid"]), psutil.Process(record["engine_pid"])


def ranks_of(engine):
    return [each for each in [engine, *engine.children(recursive=True)] if each.cmdline()[1:2] == ["-P"]]


def shared_memory_of(processes):
    """The files under /dev/shm that these processes have mapped and that still have a name."""
    mapped = set()
    for process in processes:
        with suppress(psutil.Error):
            mapped |= {each.path for each in process.memory_maps() if each.path.startswith("/dev/shm/")}
    return [path for path in mapped if Path(path).exists()]


def wait_until_gone(processes):
    until(lambda: not any(map(is_alive, processes)), 30, "the end of every process")
