"""The command that starts a job's ranks. Only the operator's `TAMIS_LAUNCHER*` variables shape it, never a spec."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from tamis.errors import RunError
from tamis.parallel.machine import available_cores

KINDS = ("local", "hostfile", "srun")

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Left by an outer mpiexec, these would make the new ranks look for its world.
_OUTER_WORLD = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MPI_LOCAL")


def _bad_setting(message: str) -> RunError:
    return RunError("bad_launcher", message)


@dataclass(frozen=True)
class Launcher:
    kind: str = "local"
    program: str | None = None
    arguments: tuple[str, ...] = ()
    hostfile: str | None = None
    address: str | None = "127.0.0.1"  # at which the ranks reach the process that started them; None: its host name
    in_background: bool = False  # the ranks give way to whatever else wants a core

    @classmethod
    def from_environment(cls) -> Launcher:
        hostfile = os.environ.get("TAMIS_HOSTFILE") or None
        kind = os.environ.get("TAMIS_LAUNCHER") or ("hostfile" if hostfile else "local")
        if kind not in KINDS:
            raise _bad_setting(f"TAMIS_LAUNCHER is '{kind}'; it must be one of {', '.join(KINDS)}.")
        if kind == "hostfile" and not (hostfile and Path(hostfile).is_file()):
            raise _bad_setting("TAMIS_HOSTFILE must name a file with one host:cores on each line.")
        try:
            arguments = tuple(shlex.split(os.environ.get("TAMIS_LAUNCHER_ARGS", "")))
        except ValueError as error:
            raise _bad_setting(f"TAMIS_LAUNCHER_ARGS cannot be split into words: {error}.") from None
        address = os.environ.get("TAMIS_LAUNCHER_ADDRESS") or (cls.address if kind == "local" else None)
        return cls(kind, os.environ.get("TAMIS_LAUNCHER_PROGRAM") or None, arguments, hostfile, address)

    @property
    def is_local(self) -> bool:
        return self.kind == "local"

    def find_program(self) -> str:
        name = self.program or ("srun" if self.kind == "srun" else "mpiexec")
        # The mpich wheel's mpiexec comes first, whether or not its environment is activated.
        user_scripts = sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user"))
        beside_python = [] if self.program else [str(Path(sys.executable).parent), sysconfig.get_path("scripts")]
        found = shutil.which(name, path=os.pathsep.join([*beside_python, *os.get_exec_path(), user_scripts]))
        if not found:
            raise _bad_setting(f"The launcher '{name}' was not found; set TAMIS_LAUNCHER_PROGRAM to its path.")
        return found

    def command(self, ranks: int) -> list[str]:
        # -P: a user's random.py in the working folder must not stand in for the library's.
        engine = [sys.executable, "-P", "-u", "-m", "tamis.parallel.engine"]
        if self.is_local and ranks == 1:
            return engine
        if self.kind == "srun":
            # --overlap: idle warm engines must not keep the allocation's cores from the next step.
            placement = ["--ntasks", str(ranks), "--overlap", "--kill-on-bad-exit", "--export=ALL"]
        elif self.kind == "hostfile":
            placement = ["-machinefile", str(self.hostfile), "-n", str(ranks)]
        else:
            # Inside a Slurm allocation, Hydra would otherwise spread the ranks over its nodes.
            placement = [*([] if self.program else ["-rmk", "user", "-launcher", "fork"]), "-n", str(ranks)]
        return [self.find_program(), *self.arguments, *placement, *engine]

    def environment(self, ranks: int) -> dict[str, str]:
        secrets = ("TAMIS_TOKEN", "TAMIS_DATABASE_URL", "TAMIS_BROKER_URL")
        chosen = {name: value for name, value in os.environ.items() if not name.startswith(_OUTER_WORLD + secrets)}
        chosen |= dict.fromkeys(_THREAD_COUNTS, "1")
        if self.is_local:
            # Every row adds up a few short messages, for which MPICH's own choice makes two trips.
            chosen.setdefault("MPIR_CVAR_ALLREDUCE_INTRA_ALGORITHM", "recursive_doubling")
        if self.is_local and ranks > available_cores():
            chosen.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # waiting ranks spin unless told to yield
        return chosen
