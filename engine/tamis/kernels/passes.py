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
GATHER, EXPONENTIATE, MOMENTS, SINE_MOMENTS, COSINE_MOMENTS = range(5)
HISTOGRAM, _, EXTREMES, _, LIST_HEAVY, ACCUMULATE, COUNT_COPIES, CARRY = range(5, 13)

_BIN_BITS = 16  # a weight and its bin share one word
_BIN_MASK = 2**_BIN_BITS - 1
OUTER_BINS = 8  # on each side of a histogram's range
TOTAL_WEIGHT = 2.0**46
_LIGHTEST = 0.49  # on that scale, a weight up to this is sure to round to nothing
_WHOLE = 2.0**52  # adding this leaves a rounded non-negative number in the low bits
_PACKED_AT_ONCE = 512
_ROWS_AHEAD = 2
_CACHED_ISLAND = 4096  # particles; islands are only this large when their weights together outgrow the cache
COPY_BITS = 30  # after the binary point, in a number of copies

_P, _I, _F = (POINTER, 1), (I64, 1), (F64, 1)


def _lanes(function: Function) -> int:
    return min(4 * function.module.width, PADDING)


def _rows_ahead(row: Value, rows: Value, stride: Value) -> Value:
    """How far on to prefetch. Rows are short and far apart, so the CPU would not see the next one coming."""
    return at_most(rows - 1 - row, _ROWS_AHEAD) * stride


def _gather(function: Function) -> None:
    """target[row, j] = source[row, ancestors[block_of[row], j]]"""
    source, target, ancestors, block_of, rows, stride, count = function.arguments
    with function.loop(0, rows) as row:
        mine = ancestors.at(block_of.at(row).load(I64) * stride, I32)
        old, new = source.at(row * stride), target.at(row * stride)
        ahead = _rows_ahead(row, rows, stride)
        with function.loop(0, count, 8) as j:
            old.at(ahead + mine.at(j, I32).load(I32).convert("zext", I64)).prefetch()
            new.at(ahead + j).prefetch()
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
        ahead = x.at(_rows_ahead(row, rows, stride))
        centre, attempts = function.cell(transform(x.load())), function.cell(0, I64)
        with function.repeat() as again:
            first, second = function.cell(0.0, F64, lanes), function.cell(0.0, F64, lanes)
            with function.loop(0, count, lanes) as j:
                for k in range(0, lanes, 8):
                    ahead.at(j + k).prefetch()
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


def _binned(x: Value, axis: list[Value], circular: bool, spread: Value | float = 0.0) -> tuple[Value, Value]:
    """The value, turned to lie near `centre` if it is an angle, and its bin in the low bits.

    Bin OUTER_BINS starts at `low`. A value outside the range goes at most `spread` past the first bin outside.
    """
    low, bins_per_unit, bins, centre = axis
    x = centre + wrap_angle(x - centre) if circular else x
    rounded = (x - (low - (OUTER_BINS - 0.5) / bins_per_unit)) * bins_per_unit + _WHOLE
    lowest, highest = (_WHOLE + OUTER_BINS - 1) - spread, bins + (_WHOLE + OUTER_BINS) + spread
    return x, at_most(at_least(rounded, lowest), highest).bits()


def _histogram(function: Function, circular: bool) -> None:
    """Weights become integers, whose sums do not depend on the order of addition.

    Additions to one bin wait for each other. So values outside the range share several bins, and the long runs that
    a lattice or a constant gives are added at once.
    """
    values, weights, count, counts, scale, *axis = function.arguments
    lanes = _lanes(function)
    packed = function.allocate(I64, _PACKED_AT_ONCE)
    spread = function.sequence([lane % OUTER_BINS for lane in range(lanes)]).convert("sitofp", F64)
    with function.loop(0, count, _PACKED_AT_ONCE) as start:
        size = at_most(count - start, _PACKED_AT_ONCE)
        with function.loop(0, size, lanes) as j:
            bins = _binned(values.at(start + j).load(F64, lanes), axis, circular, spread)[1]
            weight = (weights.at(start + j).load(F64, lanes) * scale + _WHOLE).bits() << _BIN_BITS
            packed.at(j).store(weight | bins & _BIN_MASK)
        with function.loop(0, size, PADDING) as j:
            coming = [start + size + j + k for k in range(0, PADDING, 8)]
            for place in coming:
                values.at(place).prefetch()
            with function.when(count > _CACHED_ISLAND):
                for place in coming:
                    weights.at(place).prefetch()
            is_run = function.cell(_bin_of(packed.at(j)).equals(_bin_of(packed.at(j + (PADDING - 1)))))
            with function.when(is_run.value):
                words = packed.at(j).load(I64, PADDING)
                is_run.value = ~(words & _BIN_MASK).differs(_bin_of(packed.at(j))).any()
                with function.when(is_run.value):
                    _add_to(counts.at(_bin_of(packed.at(j))), words.fold(Value.__add__))
            with function.when(~is_run.value):
                for k in range(PADDING):
                    word = packed.at(j + k).load(I64, in_order=True)
                    _add_to(counts.at(word & _BIN_MASK), word)


def _bin_of(word: Value) -> Value:
    return word.load(I64) & _BIN_MASK


def _add_to(place: Value, amount: Value) -> None:
    place.store(place.load(I64) + amount)


def _list_heavy(function: Function) -> None:
    """Lists the places of the weights above `least`, and writes their count. It gives up once that is past `most`."""
    weights, places, count, most, out, least = function.arguments
    found, start = function.cell(0, I64), function.cell(0, I64)
    with function.repeat() as again:
        for first in (start.value + offset for offset in range(0, PADDING, 16)):
            is_listed = weights.at(first).load(F64, 16) > least
            numbers = first.convert("trunc", I32) + function.sequence(range(16), I32)
            places.at(found.value, I32).store(numbers.compressed(is_listed))
            found.value += is_listed.count()
        start.value += PADDING
        again.value = (start.value < count) & (found.value <= most)
    out.store(found.value)


def _extremes(function: Function, circular: bool) -> None:
    """Raises `out` to (minus the least, the greatest) of the values in bin out[2] that a histogram gave weight."""
    values, weights, count, out, scale, *axis = function.arguments
    lanes = _lanes(function)
    ends = [function.cell(out.at(side).load(), F64, lanes) for side in range(2)]
    chosen, least = (out.at(2).load() + _WHOLE).bits(), _LIGHTEST / scale
    with function.loop(0, count, lanes) as j:
        x, bins = _binned(values.at(j).load(F64, lanes), axis, circular)
        is_in = bins.equals(chosen) & (weights.at(j).load(F64, lanes) > least)
        for end, value in zip(ends, (-x, x), strict=True):
            end.value = select(is_in & (value > end.value), value, end.value)
    for side, end in enumerate(ends):
        out.at(side).store(end.value.fold(at_least))


def _accumulate(function: Function) -> None:
    """Replaces a histogram's counts with their running sums."""
    counts, width = function.arguments
    reached = function.cell(0, I64, 8)
    with function.loop(0, width, 8) as j:
        sums = counts.at(j).load(I64, 8).running(Value.__add__)
        counts.at(j).store(reached.value + sums)
        reached.value += sums.lane(7)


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
    ([_P, _P, _I, _I, _P, _F], _list_heavy, ()),
    ([_P, _I], _accumulate, ()),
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
