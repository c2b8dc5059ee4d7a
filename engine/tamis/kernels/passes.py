"""Passes over one island that do not depend on the model: weights, moments, histograms and copying.

Counts are multiples of `frame.PADDING`, with zero weight in the padding.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tamis.kernels import native
from tamis.kernels.frame import PADDING
from tamis.kernels.ir import F64, I32, I64, POINTER, Function, Module, Value, at_least, at_most, select
from tamis.kernels.vector_math import INFINITY, cos, sin, weight_from_log, wrap_angle

# Positions in `addresses()`. The version for angles follows the plain one.
GATHER, EXPONENTIATE, MOMENTS, SINE_MOMENTS, COSINE_MOMENTS, HISTOGRAM, _, EXTREMES, _, COUNT_COPIES, CARRY = range(11)

BIN_BITS = 12  # a weight and its bin share one word
TOTAL_WEIGHT = 2.0**50
_WHOLE = 2.0**52  # adding this leaves a rounded non-negative number in the low bits
_PACKED_AT_ONCE = 256
COPY_BITS = 30  # after the binary point, in a number of copies

_P, _I, _F = (POINTER, 1), (I64, 1), (F64, 1)


def _lanes(function: Function) -> int:
    return min(4 * function.module.width, PADDING)


def _gather(function: Function) -> None:
    """target[row, j] = source[row, ancestors[block_of[row], j]]"""
    source, target, ancestors, block_of, rows, stride, count = function.arguments
    with function.loop(0, rows) as row:
        mine = ancestors.at(block_of.at(row).load(I64) * stride, I32)
        old, new = source.at(row * stride), target.at(row * stride)
        with function.loop(0, count, 8) as j:
            for start in (0, 4):
                picks = [mine.at(j + start + k, I32).load(I32).convert("zext", I64) for k in range(4)]
                new.at(j + start).store(function.assemble([old.at(pick).load() for pick in picks]))


def _exponentiate(function: Function) -> None:
    """Makes the largest log-weight zero, and writes the weights and (that shift, their sum, their squares' sum)."""
    log_weights, weights, count, out = function.arguments
    lanes = _lanes(function)
    peaks = function.cell(-INFINITY, F64, lanes)
    with function.loop(0, count, lanes) as j:
        peaks.value = at_least(peaks.value, log_weights.at(j).load(F64, lanes))
    peak = peaks.value.fold(at_least)
    shift = select(abs(peak) < INFINITY, peak, 0.0)
    total, squares = function.cell(0.0, F64, lanes), function.cell(0.0, F64, lanes)
    with function.loop(0, count, lanes) as j:
        shifted = log_weights.at(j).load(F64, lanes) - shift
        log_weights.at(j).store(shifted)
        weights.at(j).store(weight := weight_from_log(shifted))
        total.value += weight
        squares.value += weight * weight
    for position, value in enumerate((shift, total.value.fold(Value.__add__), squares.value.fold(Value.__add__))):
        out.at(position).store(value)


def _moments(function: Function, transform: Callable[[Value], Value]) -> None:
    """out[row] = (mean, variance), under the weights of the row's block, whose sum is in `totals`."""
    values, weights, block_of, totals, rows, stride, count, out = function.arguments
    lanes = _lanes(function)
    with function.loop(0, rows) as row:
        block = block_of.at(row).load(I64)
        x, w, total = values.at(row * stride), weights.at(block * stride), totals.at(block * 4 + 1).load()
        share = select(total > 0.0, 1.0 / total, 0.0)
        centre, attempts = function.cell(transform(x.load())), function.cell(0, I64)
        with function.repeat() as again:
            first, second = function.cell(0.0, F64, lanes), function.cell(0.0, F64, lanes)
            with function.loop(0, count, lanes) as j:
                gap = transform(x.at(j).load(F64, lanes)) - centre.value
                weighted = w.at(j).load(F64, lanes) * gap
                first.value += weighted
                second.value += weighted * gap
            shift = first.value.fold(Value.__add__) * share
            variance = second.value.fold(Value.__add__) * share - shift * shift
            centre.value += shift
            attempts.value += 1
            # A centre far outside the spread would cancel the variance away: go again from the mean.
            again.value = (shift * shift > 1e4 * variance) & (attempts.value < 24)
        out.at(2 * row).store(centre.value)
        out.at(2 * row + 1).store(at_least(variance, 0.0))


def _binned(x: Value, axis: list[Value], circular: bool) -> tuple[Value, Value]:
    """The value, turned to lie near `centre` if it is an angle, and its bin in the low bits. Bin 0 is below `low`."""
    low, bins_per_unit, bins, centre = axis
    x = centre + wrap_angle(x - centre) if circular else x
    rounded = (x - (low - 0.5 / bins_per_unit)) * bins_per_unit + _WHOLE
    return x, at_most(at_least(rounded, _WHOLE), bins + (_WHOLE + 1)).bits()


def _histogram(function: Function, circular: bool) -> None:
    """Weights become integers, whose sums do not depend on the order of addition."""
    values, weights, count, counts, scale, *axis = function.arguments
    lanes, mask = _lanes(function), 2**BIN_BITS - 1
    packed = function.allocate(I64, _PACKED_AT_ONCE)
    with function.loop(0, count, _PACKED_AT_ONCE) as start:
        size = function.cell(0, I64)
        with function.loop(start, at_most(start + _PACKED_AT_ONCE, count), lanes) as j:
            bins = _binned(values.at(j).load(F64, lanes), axis, circular)[1]
            weight = (weights.at(j).load(F64, lanes) * scale + _WHOLE).bits() << BIN_BITS
            packed.at(size.value).store(weight | bins & mask)
            size.value += select(weight.differs(0).any(), function.coerce(lanes, I64), 0)
        with function.loop(0, size.value, 8) as j:
            for k in range(8):
                word = packed.at(j + k).load(I64)
                place = counts.at(word & mask)
                place.store(place.load(I64) + word)


def _extremes(function: Function, circular: bool) -> None:
    """Raises `out` to (minus the least, the greatest) of the weighted values in one bin."""
    values, weights, count, out, chosen, *axis = function.arguments
    lanes = _lanes(function)
    ends = [function.cell(out.at(side).load(), F64, lanes) for side in range(2)]
    with function.loop(0, count, lanes) as j:
        x, bins = _binned(values.at(j).load(F64, lanes), axis, circular)
        is_in = bins.equals((chosen + _WHOLE).bits()) & (weights.at(j).load(F64, lanes) > 0.0)
        for end, value in zip(ends, (-x, x), strict=True):
            end.value = select(is_in & (value > end.value), value, end.value)
    for side, end in enumerate(ends):
        out.at(side).store(end.value.fold(at_least))


def _count_copies(function: Function) -> None:
    """ends[p] = min(floor(start + scale (w[0] + ... + w[p])), most), in fixed point, whose sums are exact."""
    weights, ends, count, start, most, scale = function.arguments
    reached = function.cell(start, I64, 8)
    with function.loop(0, count, 8) as j:
        sums = (
            (weights.at(j).load(F64, 8) * (scale * 2.0**COPY_BITS) + 0.5).convert("fptosi", I64).running(Value.__add__)
        )
        ends.at(j, I32).store(at_most((reached.value + sums) >> COPY_BITS, most).convert("trunc", I32))
        reached.value += sums.lane(7)


def _carry(function: Function) -> None:
    """A running maximum over a multiple of 16 marks, from out[0]. Leaves the last in out[0], its rises in out[1]."""
    marks, count, out = function.arguments
    parent, rises = function.cell(out.load(I64).convert("trunc", I32), I32, 16), function.cell(0, I32, 16)
    with function.loop(0, count, 16) as j:
        own = marks.at(j, I32).load(I32, 16)
        rises.value += own.differs(0).convert("zext", I32)
        highest = own.running(at_least)
        marks.at(j, I32).store(at_least(highest, parent.value))
        parent.value = at_least(parent.value, highest.lane(15))
    for position, value in enumerate((parent.value.lane(0), rises.value.fold(Value.__add__))):
        out.at(position).store(value.convert("zext", I64))


_PASSES: list[tuple[list[tuple[str, int]], Callable[..., None], tuple[Any, ...]]] = [
    ([_P] * 4 + [_I] * 3, _gather, ()),
    ([_P, _P, _I, _P], _exponentiate, ()),
    *(([_P] * 4 + [_I] * 3 + [_P], _moments, (transform,)) for transform in (lambda x: x, sin, cos)),
    *(
        ([_P, _P, _I, _P] + [_F] * 5, body, (circular,))
        for body in (_histogram, _extremes)
        for circular in (False, True)
    ),
    ([_P, _P, _I, _I, _I, _F], _count_copies, ()),
    ([_P, _I, _P], _carry, ()),
]


def _write(module: Module) -> dict[str, Any]:
    for number, (parameters, body, options) in enumerate(_PASSES):
        body(module.function(f"pass{number}", parameters), *options)
    return {}


@cache
def _library() -> native.Library:
    return native.load("passes", _write)


@cache
def addresses() -> np.ndarray:
    return np.array([_library().address(f"pass{number}") for number in range(len(_PASSES))], np.int64)
