"""Runs one peer's filter in that peer's environment. Usage: python SCRIPT NAME JOB.json"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np


def lorenz96_rk4(xp: Any, x: Any, forcing: float, h: float = 0.005) -> Any:
    """`xp` is NumPy or its JAX twin; the variables lie along the last axis."""
    slopes = [0.0]
    for reach in (0, h / 2, h / 2, h):
        at = x + reach * slopes[-1] if reach else x
        slopes.append(xp.roll(at, 1, -1) * (xp.roll(at, -1, -1) - xp.roll(at, 2, -1)) + (forcing - at))
    return x + h / 6 * (slopes[1] + slopes[4] + 2 * (slopes[2] + slopes[3]))


def serve(filters: dict[str, Callable[[Any], Callable[[], float]]]) -> None:
    """Each filter compiles what it needs, then returns the function to time, which returns a number to compare."""
    found = json.loads(Path(sys.argv[2]).read_text())
    job = SimpleNamespace(values=np.array(found["values"]), **found["parameters"], **found["filter"])
    timed = filters[sys.argv[1]](job)
    began = perf_counter()
    answer = float(timed())
    print(json.dumps({"seconds": perf_counter() - began, "answer": answer}))
