"""`tamis.run`: a job from Python, in this process, on new MPI ranks, or on the ranks that exist."""

from __future__ import annotations

import secrets
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from tamis.errors import RunError, SpecError
from tamis.execution import Control, Interrupted, Progress, execute
from tamis.job import Job, prepare
from tamis.parallel.joining import existing_world, on_every_rank
from tamis.result import Result
from tamis.spec.job import Spec
from tamis.spec.loading import load_spec

_LOCAL_MODELS = "tamis_local_models"  # a module made here, for classes that no import would find


def run(
    spec: str | Path | Mapping[str, Any] | Spec,
    data: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    ranks: int | None = None,
    checkpoint: str | Path | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Run a filter and give its result.

    `spec` is a file, a preset's name, a mapping or a `Spec`. `data` is a data frame, a mapping of arrays, an array or
    a file, in place of the spec's own source. `overrides` sets dotted keys: `{"filter.particles": 1000}`.

    With a `checkpoint` folder, the run saves its state there from time to time, and on Ctrl-C or SIGTERM before it
    raises `KeyboardInterrupt`. It carries on from what an earlier run of the same job left there.

    Under `mpiexec` or `srun`, call it on every rank: it uses the ranks that exist, and each gets the result.

    Raises `SpecError` or `DataError` for bad input, and `RunError` if filtering fails; its `result` holds the
    estimates made until then.
    """
    chosen = {key: value for key, value in (("seed", seed), ("ranks", ranks)) if value is not None}
    loaded = load_spec(with_class_named(spec), {**(overrides or {}), **chosen})
    job = prepare_job(loaded, Path(data).expanduser() if isinstance(data, str) else data)
    folder = None if checkpoint is None else Path(checkpoint)
    try:
        result = run_job(job, progress=progress, checkpoint=folder, resume=True)
    except Interrupted:
        raise KeyboardInterrupt from None  # `except Exception` in a caller's loop must not swallow Ctrl-C
    if result.error:
        failure = RunError(result.error["code"], result.error["message"])
        failure.result = result
        raise failure
    return result


def is_first_rank() -> bool:
    """False on the ranks that should print nothing, when the program itself runs under `mpiexec`."""
    world = existing_world()
    return world is None or world.rank == 0


def prepare_job(spec: Spec, source: Any = None) -> Job:
    """`prepare`, with the seed and the rank count that suit the place where the job will run."""
    if world := existing_world():
        seed = world.broadcast(secrets.randbits(32) if spec.seed is None else spec.seed)
        agreed = spec.model_copy(update={"seed": seed, "ranks": world.size})
        return on_every_rank(world, lambda: prepare(agreed, source))
    if (spec.model.python or "").startswith(("__main__:", f"{_LOCAL_MODELS}:")):
        if (spec.ranks or 1) > 1:
            message = (
                "ranks: new ranks cannot import a model class that is defined in a script, a notebook or a function. "
                "Move it to a module, leave `ranks` out, or start the script itself with mpiexec."
            )
            raise SpecError("model_not_importable", message, key="ranks")
        spec = spec.model_copy(update={"ranks": 1})
    return prepare(spec, source)


def run_job(
    job: Job,
    *,
    progress: Callable[[Progress], None] | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = 30,
) -> Result:
    """The job's result, failed or not.

    With a `checkpoint` folder, Ctrl-C or SIGTERM saves the state there and raises `Interrupted`; while the model
    is still compiling, it raises `KeyboardInterrupt`.
    """
    if checkpoint is None:
        return _carry_out(job, Control(progress=progress))
    folder = checkpoint.absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SpecError("bad_checkpoint", f"The checkpoint folder {folder} cannot be made: {error.strerror}.") from None
    with _SignalWatch(progress) as watch:
        control = Control(
            progress=watch.report,
            should_stop=watch.should_stop,
            checkpoint=folder,
            checkpoint_seconds=checkpoint_seconds,
            resume_from=folder if resume else None,
        )
        return _carry_out(job, control)


def _carry_out(job: Job, control: Control) -> Result:
    if world := existing_world():
        try:
            return world.broadcast(execute(job, world, control))
        except Interrupted:
            raise
        except Exception:
            from mpi4py.run import set_abort_status

            # Should this end the program, it must end the other ranks too, which would wait for ever.
            set_abort_status(1)
            raise
    if job.ranks == 1:
        return execute(job, None, control)
    from tamis.parallel.delegation import run_on_new_ranks

    return run_on_new_ranks(job, control)


class _SignalWatch:
    """Turns Ctrl-C and SIGTERM into a request to stop. A second Ctrl-C does not wait for the checkpoint."""

    def __init__(self, progress: Callable[[Progress], None] | None) -> None:
        self._progress = progress
        self._is_asked = False
        self._is_compiling = False
        is_main = threading.current_thread() is threading.main_thread()
        found = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
        self._usual = {number: handler for number, handler in found.items() if handler not in (None, signal.SIG_IGN)}

    def __enter__(self) -> Self:
        for number in self._usual:
            signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)

    def _note(self, number: int, frame: Any) -> None:
        is_repeated, self._is_asked = self._is_asked and number == signal.SIGINT, True
        if is_repeated or self._is_compiling:
            raise KeyboardInterrupt

    def report(self, now: Progress) -> None:
        # There is nothing to save yet, but a rank of an existing world may not leave the others on its own.
        self._is_compiling = now.phase == "compiling" and existing_world() is None
        if self._progress:
            self._progress(now)

    def should_stop(self) -> bool:
        return self._is_asked


def with_class_named(spec: Any) -> Any:
    """`spec` with `model: {python: Class}` written as `module:Class`."""
    model = spec.get("model") if isinstance(spec, Mapping) else None
    if not isinstance(model, Mapping) or not isinstance(model.get("python"), type):
        return spec
    found = model["python"]
    module = found.__module__
    if getattr(sys.modules.get(module), found.__name__, None) is not found:
        module = _LOCAL_MODELS
        setattr(sys.modules.setdefault(module, ModuleType(module)), found.__name__, found)
    return {**spec, "model": {**model, "python": f"{module}:{found.__name__}"}}
