"""Tamis beside `particles`, JAX and NumPy on the same data, and Lorenz-96 against the core's peak."""

import argparse
import ctypes
import sys
from functools import partial
from time import perf_counter
from typing import Any

from benchmarks.common import LORENZ96, VOLATILITY, header, in_turn, row, run, run_peer, seconds, summary
from tamis.kernels import native
from tamis.kernels.ir import F64, I64, POINTER, Module, Value

# Each variable and RK4 step: 4 slopes of 4 operations, 3 stages of 2, and 6 to combine them.
LORENZ96_FLOPS = 40 * 10 * (4 * 4 + 3 * 2 + 6)
_CHAINS, _TURNS = 12, 20_000_000


def peak_gigaflops() -> float:
    """Of one core, on independent fused multiply-adds that never leave the registers."""

    def write(module: Module) -> dict[str, Any]:
        function = module.function("spin", [(POINTER, 1), (I64, 1)])
        place, turns = function.arguments
        factor = place.load(F64, module.width)
        chains = [function.cell(factor + float(number)) for number in range(_CHAINS)]
        with function.loop(0, turns):
            for chain in chains:
                chain.value = chain.value * factor + factor
        place.store(sum((chain.value for chain in chains), factor).fold(Value.__add__))
        return {}

    library, memory = native.load("peak flops", write), (ctypes.c_double * 8)(*[0.5] * 8)
    spin, timings = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(library.address("spin")), []
    for _ in range(5):
        memory[0], began = 0.5, perf_counter()
        spin(memory, _TURNS)
        timings.append(perf_counter() - began)
    return 2 * _CHAINS * native.target().width * _TURNS / min(timings) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", required=True, metavar="PYTHON", help="one with particles 0.4")
    parser.add_argument("--jax", required=True, metavar="PYTHON", help="one with JAX")
    pythons = vars(parser.parse_args()) | {"numpy": sys.executable}
    cases = [
        ("volatility", VOLATILITY, 100_000, ["particles", "jax"], 0.5),
        ("volatility", VOLATILITY, 1000, ["particles", "jax"], 4),
        ("lorenz96", LORENZ96, 65_536, ["numpy", "jax"], 5),
    ]
    header("Model", "Particles", "Peer", "Peer, s", "1 rank, s", "2 ranks, s", "Faster, 1 rank", "Faster, 2 ranks")
    for name, spec, count, peers, tolerance in cases:
        job = partial(seconds, spec, particles=count, islands=None)
        reference = run(spec, particles=count)

        def peer_seconds(
            peer: str, name: str = name, reference: Any = reference, tolerance: float = tolerance
        ) -> float:
            found = run_peer(pythons[peer], f"{peer}_filters.py", name, reference)
            if abs(found["answer"] - reference.log_likelihood) > tolerance:
                sys.exit(f"{peer} finds {found['answer']} on {name}, and Tamis {reference.log_likelihood}")
            return found["seconds"]

        one, two, *theirs = in_turn(job, partial(job, 2), *(partial(peer_seconds, peer) for peer in peers), rounds=3)
        for peer, time in zip(peers, theirs, strict=True):
            row(name, count, peer, time, one, two, time / one, time / two)
    found, peak = summary(run(LORENZ96, particles=65_536, islands=None)), peak_gigaflops()
    header("Lorenz-96 on one core", "Gflop/s", f"Share of the peak of {peak:.0f}")
    for label, time in (("whole filter", found["elapsed_s"]), ("solver and noise", found["phases"]["predict"])):
        rate = LORENZ96_FLOPS * 65_536 * found["steps"] / time / 1e9
        row(label, rate, f"{rate / peak:.0%}")


if __name__ == "__main__":
    main()
