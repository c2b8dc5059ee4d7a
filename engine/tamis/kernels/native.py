"""LLVM IR to machine code in this process, by way of the disk cache."""

import hashlib
import json
import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from tamis.kernels import cache as disk
from tamis.kernels.ir import Module

_MOST_LOADED = 256
_loaded: OrderedDict[str, "Library"] = OrderedDict()
_lock = threading.RLock()


class Target(NamedTuple):
    cpu: str
    features: str
    width: int  # doubles in one vector


@cache
def target() -> Target:
    """This CPU, or the one that `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` name, which clusters often set already."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    chosen = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if chosen else llvm.get_host_cpu_features().flatten())
    width = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    return Target(chosen or llvm.get_host_cpu_name(), features, width)


def _machine() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=target().cpu, features=target().features, opt=2, codemodel="jitdefault", jit=True
    )


def _sources_digest() -> str:
    package = Path(__file__).parent
    sources = [*sorted(package.glob("*.py")), *sorted(package.parent.glob("language/*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


# Taken at import, for the reason that `cache.source_of` gives.
_COMPILER_VERSION = f"{_sources_digest()} {llvmlite.__version__} {llvm.get_process_triple()}"


class Library:
    """Loaded machine code, which stays valid for as long as this object lives."""

    def __init__(self, code: bytes, notes: dict[str, Any]) -> None:
        self.notes = notes
        self._addresses: dict[str, int] = {}
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), _machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = int(self._engine.get_function_address(name))
        return self._addresses[name]


def optimise(module: Module, vectorise: bool) -> Any:
    parsed = llvm.parse_assembly(str(module), llvm.create_context())
    machine = _machine()
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2 if vectorise else 1)
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_interleaving = vectorise, False, False
    tuning.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(parsed, builder)
    return parsed


def load(content: str, write: Callable[[Module], dict[str, Any]], vectorise: bool = False) -> Library:
    """The library for `content`. If it is not cached, `write` fills a module and returns notes to keep with it.

    `vectorise` is for scalar code; kernels are written in vectors, and compile faster without it.
    """
    name = hashlib.sha256(f"{_COMPILER_VERSION} {target()} {content}".encode()).hexdigest()[:40] + ".kernel"
    with _lock:
        if name not in _loaded:
            if (stored := disk.load(name)) is None:
                module = Module(target().width)
                notes = json.dumps(write(module)).encode()
                stored = notes + b"\n" + _machine().emit_object(optimise(module, vectorise))
                disk.store(name, stored)
            notes, _, code = stored.partition(b"\n")
            _loaded[name] = Library(code, json.loads(notes))
            if len(_loaded) > _MOST_LOADED:
                _loaded.popitem(last=False)
        _loaded.move_to_end(name)
        return _loaded[name]
