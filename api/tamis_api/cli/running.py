"""`tamis run`."""

from collections.abc import Sequence
from pathlib import Path

from tamis.errors import TamisError
from tamis.execution import Interrupted
from tamis.library import is_first_rank, prepare_job, run_job
from tamis.result import Result
from tamis.spec.loading import load_spec
from tamis_api.cli import INTERRUPTED
from tamis_api.cli.checkpoints import Checkpoints
from tamis_api.cli.options import make_folder, overrides_of
from tamis_api.cli.report import deliver
from tamis_api.cli.terminal import print_warning, progress_bar, say


def run_here(
    source: str,
    changes: Sequence[str],
    ranks: int | None,
    as_json: bool,
    out: Path | None,
    resume: bool,
    checkpoints_in: Path | None,
) -> int:
    """The exit status. Under mpiexec every rank runs this, and the first alone speaks."""
    speaks = is_first_rank()
    try:
        spec = load_spec(source, overrides_of(changes, ranks))
        make_folder(out)
        make_folder(checkpoints_in)
        checkpoints = Checkpoints(spec, checkpoints_in)
        if resume and (seed := checkpoints.last_seed()) is not None:
            spec = spec.model_copy(update={"seed": seed})
        elif resume and speaks:
            print_warning("This spec has no checkpoint, so the run starts from its first row.")
        job = prepare_job(spec)
    except TamisError as error:
        if speaks:
            deliver(Result.failed(error), as_json)
        return error.exit_status
    try:
        with progress_bar(speaks) as show:
            result = run_job(
                job,
                progress=lambda now: show(now.phase, now.done, now.total),
                checkpoint=checkpoints.folder(job.spec.seed),
                resume=resume,
            )
    except (Interrupted, KeyboardInterrupt):
        is_saved = Checkpoints(job.spec, checkpoints_in).last_seed() is not None
        message = "Stopped. Run the same command with --resume to carry on." if is_saved else "Stopped."
        if speaks and as_json:
            deliver(Result("cancelled", job.spec.model_dump(mode="json"), _stopped(message)), as_json)
        elif speaks:
            say(message, aside=True)
        return INTERRUPTED
    except TamisError as error:
        result = Result.failed(error, job.spec.model_dump(mode="json"))
    if not speaks:
        return int(result.status != "succeeded")
    status = deliver(result, as_json, out)
    # After a crash the checkpoint is still of use; a model that failed would only fail again.
    if (result.error or {}).get("code") != "engine_crashed":
        checkpoints.remove(job.spec.seed)
    return status


def _stopped(message: str) -> dict[str, object]:
    return TamisError("interrupted", message).to_dict()
