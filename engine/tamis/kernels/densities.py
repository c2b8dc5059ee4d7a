"""Log-densities, constants included. Each takes the value first; the caller checks the arguments and the support.

The count and gamma families are written as deviances (Loader, 2000), which keeps them accurate for counts
so large that differences of log-factorials would cancel.
"""

import math
from collections.abc import Callable

from tamis.kernels.ir import F64, Value, align, at_least, routine, select
from tamis.kernels.vector_math import INFINITY, TWO_PI, cos, exp, log, log1p, log_of, polynomial, wrap_angle

LOG_ROOT_TWO_PI = 0.5 * math.log(TWO_PI)
STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 10


@routine
def factorial_rest(k: Value) -> Value:
    """log(k!) - (k log k - k), for any real k >= 0."""
    function = k.function
    is_small = k < float(_STIRLING_FROM)
    raised = select(is_small, k + _STIRLING_FROM, k)
    inverse, log_raised = 1.0 / raised, log(raised)
    rest = function.cell(0.5 * log_raised + LOG_ROOT_TWO_PI + inverse * polynomial(inverse * inverse, STIRLING))
    with function.when(is_small.any()):
        product = math.prod((k + step for step in range(2, _STIRLING_FROM + 1)), start=k + 1.0)
        lowered = rest.value + raised * log_raised - _STIRLING_FROM - log(product) - k * log(at_least(k, 1e-300))
        rest.value = select(is_small, select(k.equals(0.0), 0.0, lowered), rest.value)
    return rest.value


def poisson(k: Value, mean: Value) -> Value:
    ratio = mean / k
    return select(k.equals(0.0), -mean, k * (log(ratio) - (ratio - 1.0)) - factorial_rest(k))


def _split(k: Value, rest: Value, p: Value, q: Value) -> Value:
    """The binomial law of k successes and `rest` failures, whole or not."""
    n = k + rest
    return poisson(k, n * p) + poisson(rest, n * q) + factorial_rest(n)


def binomial(k: Value, n: Value, p: Value) -> Value:
    return select(k > n, -INFINITY, _split(k, abs(n - k), p, 1.0 - p))


def negative_binomial(k: Value, mean: Value, size: Value) -> Value:
    total = size + mean
    return select(
        k.equals(0.0), -size * log1p(mean / size), _split(size, k, size / total, mean / total) - log1p(k / size)
    )


def bernoulli(k: Value, p: Value) -> Value:
    return log(select(k.equals(1.0), p, 1.0 - p))


def categorical(k: Value, *probabilities: Value) -> Value:
    chosen = k.function.coerce(0.0)
    for number, probability in enumerate(probabilities):
        chosen = select(k.equals(float(number)), probability, chosen)
    return log(chosen)


def _standardise(x: Value, centre: Value, scale: Value) -> Value:
    return (x - centre) * (exp(-scale.logarithm()) if scale.logarithm else 1.0 / scale)


def normal(x: Value, mean: Value, sd: Value) -> Value:
    z = _standardise(x, mean, sd)
    return (-0.5 * z) * z - (log_of(sd) + LOG_ROOT_TWO_PI)


def lognormal(x: Value, log_mean: Value, log_sd: Value) -> Value:
    return normal(log(x), log_mean, log_sd) - log(x)


def uniform(x: Value, low: Value, high: Value) -> Value:
    return select((x >= low) & (x <= high), -log(high - low), -INFINITY)


def student_t(x: Value, df: Value, loc: Value, scale: Value) -> Value:
    z, half = _standardise(x, loc, scale), 0.5 * df
    constant = factorial_rest(half + 0.5) - factorial_rest(half) + (half - 0.5) * log1p(1.0 / df)
    return (constant - (0.5 + LOG_ROOT_TWO_PI) - log_of(scale)) - (half + 0.5) * log1p(z * z * (1.0 / df))


def cauchy(x: Value, loc: Value, scale: Value) -> Value:
    z = _standardise(x, loc, scale)
    return -(log_of(scale) + math.log(math.pi)) - log1p(z * z)


def laplace(x: Value, loc: Value, scale: Value) -> Value:
    return -(log_of(scale) + math.log(2)) - abs(_standardise(x, loc, scale))


def exponential(x: Value, rate: Value) -> Value:
    return log_of(rate) - rate * x


def _at_edge(shape: Value, factor: Value) -> Value:
    """The log of factor x^(shape - 1) as x goes to 0."""
    return select(shape.equals(1.0), log(factor), select(shape > 1.0, -INFINITY, INFINITY))


def gamma(x: Value, shape: Value, rate: Value) -> Value:
    return select(x.equals(0.0), _at_edge(shape, rate), poisson(shape, rate * x) + (log(shape) - log(x)))


def beta(x: Value, a: Value, b: Value) -> Value:
    inside = _split(a, b, x, 1.0 - x) + log(a * (b / (a + b))) - log(x * (1.0 - x))
    is_zero = x.equals(0.0)
    return select(is_zero | x.equals(1.0), _at_edge(select(is_zero, a, b), select(is_zero, b, a)), inside)


def wrapped_normal(x: Value, mean: Value, sd: Value) -> Value:
    gap = abs(wrap_angle(x - mean))
    density = x.function.cell(normal(gap, x.function.coerce(0.0), sd), F64)
    # Only where the way round the other side of the circle is likely enough to show.
    with x.function.when((gap > math.pi - 6.0 * sd * sd).any()):
        density.value = _whole_wrapped_normal(*align(gap, sd))
    return density.value


@routine
def _whole_wrapped_normal(gap: Value, sd: Value) -> Value:
    function, spread = gap.function, -0.5 / (sd * sd)
    turns, waves = function.cell(0.0, F64, gap.lanes), function.cell(1.0, F64, gap.lanes)
    with function.loop(-3, 4) as turn:
        way = turn.convert("sitofp", F64) * TWO_PI
        turns.value += exp(spread * way * (way + 2.0 * gap))
    with function.when((sd > 2.0).any()), function.loop(1, 5) as wave:
        number = wave.convert("sitofp", F64)
        waves.value += 2.0 * exp(-0.5 * (number * sd) * (number * sd)) * cos(number * gap)
    narrow = spread * gap * gap + log(turns.value / sd) - LOG_ROOT_TWO_PI
    return select(sd > 2.0, log(waves.value / TWO_PI), narrow)


DENSITIES: dict[str, Callable[..., Value]] = {
    each.__name__: each
    for each in (
        *(normal, lognormal, uniform, student_t, cauchy, laplace, exponential, gamma, beta),
        *(poisson, binomial, negative_binomial, bernoulli, categorical, wrapped_normal),
    )
}
