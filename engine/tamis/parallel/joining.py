"""Taking part in an MPI world that the user started, with `mpiexec python script.py` or `srun`."""

import os
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from tamis.errors import RunError, TamisError
from tamis.parallel.machine import unlink_shared_memory
from tamis.parallel.world import World

Item = TypeVar("Item")

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def existing_world() -> World | None:
    """The ranks that this process is one of, if there are several. MPI is loaded only then."""
    announced = next((int(text) for name in _SIZE_VARIABLES if (text := os.environ.get(name, "")).isdigit()), 1)
    loaded = sys.modules.get("mpi4py.MPI")
    if loaded and loaded.Is_initialized() and not loaded.Is_finalized():
        announced = max(announced, loaded.COMM_WORLD.Get_size())
    return _join(announced) if announced > 1 else None


@cache
def _join(announced: int) -> World:
    from mpi4py import MPI

    if (size := MPI.COMM_WORLD.Get_size()) != announced:
        raise wrong_size(announced, size)
    communicator = MPI.COMM_WORLD.Dup()  # our messages must not meet the user's own
    communicator.Barrier()
    unlink_shared_memory(os.getpid())
    return World(communicator)


def wrong_size(asked: int, found: int) -> RunError:
    message = (
        f"The launcher was to start {asked} ranks, but MPI sees a world of {found}. The launcher and the MPI library "
        "must belong together: set MPI4PY_LIBMPI to the site's library."
    )
    return RunError("bad_launcher", message)


def on_every_rank(world: World, step: Callable[[], Item]) -> Item:
    """Run `step`. If it is refused on any rank, raise that on all of them, so that none is left waiting."""
    failure = None
    try:
        made = step()
    except TamisError as error:
        failure = error
    if first := next(filter(None, world.collect(failure)), None):
        raise first
    return made
