"""Draws for a whole vector of particles at once.

A rejection loop goes on until every lane has accepted. Lanes with invalid arguments never enter one; the
caller replaces their result with NaN.
"""

import math
from collections.abc import Callable

from tamis.kernels.densities import STIRLING
from tamis.kernels.ir import F64, I32, Value, at_most, routine, select
from tamis.kernels.philox import box_muller, next_bits, to_uniform
from tamis.kernels.vector_math import (
    INFINITY,
    TWO_PI,
    exp,
    floor,
    is_finite,
    log,
    log1p,
    polynomial,
    sqrt,
    tan,
    wrap_angle,
)

# Below this mean, walking up the distribution is quicker than rejection with its logarithms.
_INVERT_BELOW = 60.0
_LEAST_COUNT = 10.0  # under 1e-15 of the probability lies below it at that mean
_LONGEST_WALK = 250.0
# These use one normal from the tile's buffer, in place of the stream.
USES_A_NORMAL = frozenset({"normal", "lognormal", "wrapped_normal", "student_t"})


class Source:
    def __init__(self, stream: Value, lanes: int, normal: Value | None = None) -> None:
        self.stream, self.lanes, self._normal = stream, lanes, normal

    @property
    def normal(self) -> Value:
        assert self._normal is not None
        return self._normal

    def uniform(self) -> Value:
        return _uniform(self.stream, self.stream.function.coerce(0.0, F64, self.lanes))

    def wide(self, value: Value) -> Value:
        return value.widen(self.lanes)


@routine
def _uniform(stream: Value, like: Value) -> Value:
    return to_uniform(next_bits(stream, like.lanes)[0])


def _until_accepted(wanted: Value, otherwise: Value, attempt: Callable[[Value], tuple[Value, Value]]) -> Value:
    """`attempt` gets the lanes still waiting, and gives a candidate and whether it is accepted."""
    function = wanted.function
    result, waiting = function.cell(otherwise), function.cell(wanted)
    with function.when(wanted.any()), function.repeat() as again:
        candidate, accepted = attempt(waiting.value)
        result.value = select(waiting.value, candidate, result.value)
        waiting.value &= ~accepted
        again.value = waiting.value.any()
    return result.value


@routine
def _log_gamma(stream: Value, shape: Value) -> Value:
    """The log of a unit-rate gamma draw (Marsaglia and Tsang, 2000), which does not underflow for tiny shapes."""
    function, is_small = stream.function, shape < 1.0
    d = select(is_small, shape + 1.0, shape) - 1 / 3
    c = 1.0 / sqrt(9.0 * d)

    def attempt(waiting: Value) -> tuple[Value, Value]:
        first, second = next_bits(stream, shape.lanes)
        z = box_muller(first.convert("trunc", I32), (first >> 32).convert("trunc", I32))[0].convert("fpext", F64)
        y = c * z
        growth = log1p(y)
        bound = 0.5 * z * z + d * (3.0 * (growth - y) - y * y * (3.0 + y))
        return 3.0 * growth, log(to_uniform(second)) < bound

    result = function.cell(_until_accepted((shape >= 0.0) & is_finite(shape), shape, attempt) + log(d))
    with function.when(is_small.any()):
        result.value += select(is_small, log(_uniform(stream, shape)) / shape, 0.0)
    return result.value


def _walk(stream: Value, wanted: Value, log_first: Callable[[], Value], rise: Value, fall: Value | float) -> Value:
    """Inversion, for a law whose probabilities obey P(k) / P(k - 1) = rise / k - fall."""
    function, lanes = stream.function, wanted.lanes
    count = function.cell(0.0, F64, lanes)
    with function.when(wanted.any()):
        probability = function.cell(select(wanted, exp(log_first()), 0.0))
        left = function.cell(select(wanted, _uniform(stream, rise) - probability.value, -1.0))
        rise, fall, step = select(wanted, rise, 0.0), select(wanted, fall, 0.0), function.cell(0.0)
        with function.when((left.value > 0.0).any()), function.repeat() as again:
            for _ in range(2):
                step.value += 1.0
                count.value = select(left.value > 0.0, step.value, count.value)
                probability.value *= abs(rise * (1.0 / step.value) - fall)
                left.value -= probability.value
            again.value = (left.value > 0.0).any() & (step.value < _LONGEST_WALK)
    return count.value


def _log_poisson(k: Value, mean: Value) -> Value:
    """Plus log(2 pi mean) / 2, by Stirling's series, for k from `_LEAST_COUNT`."""
    inverse = 1.0 / k
    log_ratio = log(ratio := mean * inverse)
    return k * (log_ratio - (ratio - 1.0)) + 0.5 * log_ratio - inverse * polynomial(inverse * inverse, STIRLING[:4])


def _transformed_rejection(
    stream: Value, wanted: Value, otherwise: Value, hat: tuple[Value, ...], log_law: Callable[[Value], Value]
) -> Value:
    """Hormann's PTRS and BTRS (1993). `hat` is his (a, b, c, v_r) and the factor that scales the hat to the law."""
    a, b, c, squeeze, height = hat

    def attempt(waiting: Value) -> tuple[Value, Value]:
        first, second = next_bits(stream, wanted.lanes)
        u, v = to_uniform(first) - 0.5, to_uniform(second)
        margin = 0.5 - abs(u)
        inverse = 1.0 / margin
        k = floor((2.0 * a * inverse + b) * u + c)
        accepted = stream.function.cell((margin >= 0.07) & (v <= squeeze))
        is_open = waiting & ~accepted.value & (k >= _LEAST_COUNT)
        with stream.function.when(is_open.any()):
            is_under = log(v * height / (a * inverse * inverse + b)) <= log_law(k)
            accepted.value |= is_open & is_under
        return k, accepted.value

    return _until_accepted(wanted, otherwise, attempt)


@routine
def _poisson(stream: Value, mean: Value) -> Value:
    small = _walk(stream, (mean >= 0.0) & (mean < _INVERT_BELOW), lambda: -mean, mean, 0.0)
    # Past 1e30 the spread is below round-off.
    wanted, result = (mean >= _INVERT_BELOW) & (mean < 1e30), stream.function.cell(select(mean < 1e30, small, mean))
    with stream.function.when(wanted.any()):
        mean = select(wanted, mean, _INVERT_BELOW)
        b = 0.931 + 2.53 * sqrt(mean)
        height = (1.1239 + 1.1328 / (b - 3.4)) * sqrt(TWO_PI * mean)
        hat = (0.02483 * b - 0.059, b, mean + 0.43, 0.9277 - 3.6224 / (b - 2.0), height)
        result.value = _transformed_rejection(stream, wanted, result.value, hat, lambda k: _log_poisson(k, mean))
    return result.value


@routine
def _binomial(stream: Value, trials: Value, chance: Value) -> Value:
    is_mirrored = chance > 0.5
    p = select(is_mirrored, 1.0 - chance, chance)
    is_valid = (p >= 0.0) & (trials >= 0.0) & (trials <= 2.0**53) & floor(trials).equals(trials)
    is_small, odds = trials * p < _INVERT_BELOW, p / (1.0 - p)
    small = _walk(stream, is_valid & is_small, lambda: trials * log1p(-p), (trials + 1.0) * odds, odds)
    wanted, result = is_valid & ~is_small, stream.function.cell(at_most(small, trials))
    with stream.function.when(wanted.any()):
        n, p = select(wanted, trials, 1000.0), select(wanted, p, 0.5)
        sd = sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * sd
        hat = (0.0248 * b + 0.01 * p - 0.0873, b, n * p + 0.5, 0.92 - 4.2 / b, (2.83 + 5.1 / b) * sd)

        def log_law(k: Value) -> Value:
            """Up to a constant, that of two Poisson counts that add up to n."""
            both = _log_poisson(k, n * p) + _log_poisson(n - k, n - n * p)
            return select(n - k >= _LEAST_COUNT, both, -INFINITY)

        peak = log_law(floor((n + 1.0) * p))
        result.value = _transformed_rejection(stream, wanted, result.value, hat, lambda k: log_law(k) - peak)
    return select(is_mirrored, trials - result.value, result.value)


def _gamma(source: Source, shape: Value) -> Value:
    return exp(_log_gamma(source.stream, source.wide(shape)))


def _student_t(source: Source, df: Value, loc: Value, scale: Value) -> Value:
    widening = exp(0.5 * (log(0.5 * df) - _log_gamma(source.stream, source.wide(0.5 * df))))
    return select(scale.equals(0.0), loc, loc + scale * source.normal * widening)


def _laplace(source: Source, loc: Value, scale: Value) -> Value:
    u = source.uniform()
    size = log(2.0 * at_most(u, 1.0 - u))
    return loc + scale * select(u < 0.5, size, -size)


def _beta(source: Source, a: Value, b: Value) -> Value:
    return 1.0 / (1.0 + exp(_log_gamma(source.stream, source.wide(b)) - _log_gamma(source.stream, source.wide(a))))


def _categorical(source: Source, *probabilities: Value) -> Value:
    left = source.uniform() * sum(probabilities[1:], probabilities[0])
    chosen = source.stream.function.coerce(0.0)
    for number, probability in enumerate(probabilities):
        chosen, left = select((left >= 0.0) & (probability > 0.0), float(number), chosen), left - probability
    return chosen


SAMPLERS: dict[str, Callable[..., Value]] = {
    "normal": lambda source, mean, sd: mean + sd * source.normal,
    "lognormal": lambda source, log_mean, log_sd: exp(log_mean + log_sd * source.normal),
    "wrapped_normal": lambda source, mean, sd: wrap_angle(mean + sd * source.normal),
    "uniform": lambda source, low, high: low + (high - low) * source.uniform(),
    "student_t": _student_t,
    "cauchy": lambda source, loc, scale: loc + scale * tan(math.pi * (source.uniform() - 0.5)),
    "laplace": _laplace,
    "exponential": lambda source, rate: log(source.uniform()) * (-1.0 / rate),
    "gamma": lambda source, shape, rate: _gamma(source, shape) / rate,
    "beta": _beta,
    "poisson": lambda source, mean: _poisson(source.stream, source.wide(mean)),
    "binomial": lambda source, n, p: _binomial(source.stream, source.wide(n), source.wide(p)),
    "negative_binomial": lambda source, mean, size: _poisson(source.stream, _gamma(source, size) * (mean / size)),
    "bernoulli": lambda source, p: select(source.uniform() < p, 1.0, 0.0),
    "categorical": _categorical,
}
