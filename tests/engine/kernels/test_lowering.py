"""Lowered code against the same function run by Python."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.kernels.calls import Record, entry

LIMIT = 3


@dataclass(frozen=True)
class Work(Record):
    table: np.ndarray
    counts: np.ndarray
    rounds: int


def first_above(values, level):
    for position in range(len(values)):
        if values[position] > level:
            return position, values[position]
    return -1, 0.0


@entry
def busy(work, out):
    total, steps = 0.0, 0
    for row in range(work.table.shape[0]):
        position, value = first_above(work.table[row, 1:4], 0)
        if position < 0:
            continue
        elif position == 2 and not value < LIMIT:
            break
        total += math.log(value) + max(value, 1, position) - abs(work.table[row, 0]) / 4
        work.counts[row] += position + (0 < value <= 1 or row % 2 == 1)
    while steps < work.rounds and work.counts[steps // 2] >= 0:
        steps += 1
    for count in work.counts:
        total, steps = total + math.sqrt(count), steps + (count if count & 1 else int(total))
    out[0] = total
    return steps, len(out)


@settings(max_examples=50)
@given(st.integers(0, 2**32), st.integers(0, 11), st.sampled_from([np.int32, np.int64]))
def test_lowered_code_does_what_python_does(seed, rounds, kind):
    table = np.random.default_rng(seed).normal(0, 3, (6, 4))
    outcomes = []
    for function in (busy, busy.__wrapped__):
        work, out = Work(table, np.zeros(6, kind), rounds), np.zeros(1)
        outcomes.append([*function(work, out), *work.counts, *out])
    assert outcomes[0] == pytest.approx(outcomes[1], rel=1e-13)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(TypeError, match="a float cannot go"):
        changes_type(np.zeros(1))
    with pytest.raises(NotImplementedError, match=r"\[1, 2\]"):
        makes_a_list()
    with pytest.raises(ValueError, match="contiguous"):
        busy(Work(np.zeros((6, 4)), np.zeros(6, np.int32), 0), np.zeros(4)[::2])


@entry
def changes_type(values):
    total = 0
    total += values[0]


@entry
def makes_a_list():
    return [1, 2]
