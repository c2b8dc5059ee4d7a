"""Running a job of the library or the command line on new ranks, which stay warm for the next call."""

import atexit
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tamis.errors import RunError
from tamis.execution import Control, Interrupted, Progress
from tamis.job import Job
from tamis.parallel.commands import Launcher
from tamis.parallel.launcher import Engine, Engines
from tamis.parallel.protocol import Order
from tamis.result import Result

_LOOK_SECONDS = 0.1
_SETTINGS = ("TAMIS_", "NUMBA_", "MPI", "XDG_", "PYTHON")  # variables whose change calls for new ranks

# By the surroundings in which they were started; at most one entry.
_warm: dict[tuple[object, ...], Engines] = {}


def run_on_new_ranks(job: Job, control: Control) -> Result:
    try:
        launcher = Launcher.from_environment()
        # Other hosts do not see this one's /tmp, but on a cluster they do see the working folder.
        scratch = os.environ.get("TAMIS_SCRATCH_DIR") or (None if launcher.is_local else os.getcwd())
        with tempfile.TemporaryDirectory(prefix=".tamis-", dir=scratch) as name, _engine(job, launcher) as engine:
            folder = Path(name).absolute()
            job.save(folder / "job.zip")
            order = Order(
                job=str(folder / "job.zip"),
                result=str(folder / "result.zip"),
                import_path=[os.path.abspath(each) for each in sys.path] if job.spec.model.python else [],
                checkpoint=str(control.checkpoint) if control.checkpoint else None,
                checkpoint_seconds=control.checkpoint_seconds,
                resume_from=str(control.resume_from) if control.resume_from else None,
            )
            engine.submit(order)
            _follow(engine, control)
            return Result.load(order.result)
    except OSError as error:
        failure = RunError("no_scratch", f"The ranks need a scratch folder (TAMIS_SCRATCH_DIR): {error}.")
    except RunError as error:
        failure = error
    return Result.failed(failure, job.spec.model_dump(mode="json"))


def _follow(engine: Engine, control: Control) -> None:
    shown = None
    while not (reply := engine.wait(_LOOK_SECONDS)):
        if control.progress and engine.progress and engine.progress != shown:
            shown = engine.progress
            control.progress(Progress(**shown))
        if control.should_stop and control.should_stop() and not engine.ask_to_stop():
            raise Interrupted
    if reply["kind"] == "stopped":
        raise Interrupted


@contextmanager
def _engine(job: Job, launcher: Launcher) -> Iterator[Engine]:
    # A warm engine would miss edits to a model's module, and would die with a thread that started it.
    if job.spec.model.python or threading.current_thread() is not threading.main_thread():
        with closing(Engine(job.ranks, launcher)) as engine:
            engine.on_output = sys.stderr.write
            yield engine
        return
    surroundings = (os.getcwd(), *sorted(item for item in os.environ.items() if item[0].startswith(_SETTINGS)))
    if surroundings not in _warm:
        close_engines()
        _warm[surroundings] = Engines(launcher)
    engine = _warm[surroundings].get(job.ranks)
    try:
        yield engine
    except BaseException:
        engine.close()
        raise


@atexit.register
def close_engines() -> None:
    while _warm:
        _warm.popitem()[1].close()


os.register_at_fork(after_in_child=_warm.clear)  # they are the parent's
