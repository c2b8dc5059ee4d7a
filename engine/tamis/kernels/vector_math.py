"""Elementary functions as polynomials and bit tricks: a call into libm would handle one particle at a time."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from tamis.kernels.ir import F64, I64, Value, align, at_least, at_most, intrinsic, routine, select, times_power_of_two

INFINITY, NAN = math.inf, math.nan
TWO_PI = 2 * math.pi

# Adding this rounds to a whole number, which then sits in the low bits.
ROUNDER = 1.5 * 2.0**52
# Constants in parts short enough that their product with a whole number is exact.
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_LARGEST_REDUCED = 1e6

_SERIES: dict[str, Callable[[int], Fraction]] = {
    "exp": lambda n: Fraction(1, math.factorial(n + 2)),  # (exp(r) - 1 - r) / r^2
    "atanh": lambda n: Fraction(2, 2 * n + 3),  # (2 atanh(s) - 2 s) / s^3, in s^2
    "log1p": lambda n: Fraction((-1) ** n, n + 1),  # log(1 + f) / f
    "atan": lambda n: Fraction((-1) ** (n + 1), 2 * n + 3),  # (atan(t) - t) / t^3, in t^2
    "sin": lambda n: Fraction((-1) ** (n + 1), math.factorial(2 * n + 3)),  # (sin(r) - r) / r^3, in r^2
    "cos": lambda n: Fraction((-1) ** (n + 1), math.factorial(2 * n + 2)),  # (cos(r) - 1) / r^2, in r^2
}


@cache
def economised(series: str, low: str, high: str, degree: int) -> list[float]:
    """A Taylor series cut down by Chebyshev polynomials, which is nearly the best fit on [low, high]."""
    a, b, top = Fraction(low), Fraction(high), 2 * degree + 6
    slope, offset = 2 / (b - a), -(a + b) / (b - a)
    chebyshev = [[Fraction(1)], [offset, slope]]
    for _ in range(top - 1):
        last, before = [*chebyshev[-1], Fraction(0)], [*chebyshev[-2], Fraction(0), Fraction(0)]
        chebyshev.append([2 * (offset * last[n] + slope * last[n - 1]) - before[n] for n in range(len(last))])
    terms = [_SERIES[series](n) for n in range(top + 1)]
    for n in range(top, degree, -1):
        share = terms[n] / chebyshev[n][n]
        terms = [term - share * other for term, other in zip(terms[:n], chebyshev[n], strict=False)]
    return [float(term) for term in terms]


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def sqrt(x: Value) -> Value:
    return intrinsic("sqrt", x)


def floor(x: Value) -> Value:
    return intrinsic("floor", x)


def nearest_whole(x: Value) -> Value:
    return intrinsic("rint", x)


def is_finite(x: Value) -> Value:
    return abs(x) < INFINITY


def wrap_angle(x: Value) -> Value:
    """Into [-pi, pi]."""
    return x - nearest_whole(x * (1 / TWO_PI)) * TWO_PI


def _exp_parts(x: Value, degree: int, ln2: Sequence[float] = _LN2) -> tuple[Value, Value, Value]:
    """(k + 1023 in the low bits, r, q) such that exp(x) = 2^k (1 + r q)."""
    rounded = x * math.log2(math.e) + (ROUNDER + 1023)
    whole = rounded - (ROUNDER + 1023)
    rest = x
    for part in ln2:
        rest -= whole * part
    return rounded.bits(), rest, polynomial(rest, [1.0, *economised("exp", "-0.3466", "0.3466", degree)])


@routine
def exp(x: Value) -> Value:
    exponent, rest, factor = _exp_parts(at_most(at_least(x, -746.0), 710.0), 9)
    if x.function.module.width == 8 and x.lanes >= 8:
        return times_power_of_two(rest * factor + 1.0, exponent.bits(F64) - (ROUNDER + 1023))
    # 2^k in two halves, so that subnormal and overflowing results come out right.
    doubled = exponent + 1023
    half = doubled >> 1
    return (rest * factor + 1.0) * (half << 52).bits(F64) * ((doubled - half) << 52).bits(F64)


def weight_from_log(x: Value) -> Value:
    """exp(x) within 1e-11 for x <= 0, and zero where the square would be subnormal, which is slow on many CPUs."""
    exponent, rest, factor = _exp_parts(x, 6, (math.log(2),))
    return select(x < -300.0, 0.0, (rest * factor + 1.0) * (exponent << 52).bits(F64))


@routine
def tanh(x: Value) -> Value:
    exponent, rest, factor = _exp_parts(2.0 * at_most(abs(x), 20.0), 9)
    power = (exponent << 52).bits(F64)
    grown = power * (rest * factor) + (power - 1.0)
    return intrinsic("copysign", grown / (grown + 2.0), x)


@routine
def log(x: Value) -> Value:
    is_tiny = x < 2.0**-1000
    root_half = 0x3FE6A09E667F3BCD
    shifted = select(is_tiny, x * 2.0**100, x).bits() + ((1023 << 52) - root_half)
    exponent = ((shifted >> 52) | 0x433 << 52).bits(F64) - select(is_tiny, 2.0**52 + 1123, 2.0**52 + 1023)
    f = ((shifted & (2**52 - 1)) + root_half).bits(F64) - 1.0
    s = f / (f + 2.0)
    z = s * s
    tail = z * polynomial(z, economised("atanh", "0", "0.0295", 6))
    ordinary = exponent * _LN2[0] + (f - s * (f - tail) + exponent * _LN2[1])
    special = select(x.equals(0.0), -INFINITY, select(x > 0.0, x, NAN))
    return select((x > 0.0) & (x < INFINITY), ordinary, special)


def log_of(x: Value) -> Value:
    return x.logarithm() if x.logarithm else log(x)


@routine
def log1p(x: Value) -> Value:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + select(is_finite(lost), lost, 0.0)


def _sine(x: Value, quarter_turns: int, exact: str) -> Value:
    rounded = x * (2 / math.pi) + ROUNDER
    whole = rounded - ROUNDER
    r = x - whole * _HALF_PI[0] - whole * _HALF_PI[1] - whole * _HALF_PI[2]
    z = r * r
    sine = r * z * polynomial(z, economised("sin", "0", "0.617", 5)) + r
    cosine = z * polynomial(z, economised("cos", "0", "0.617", 6)) + 1.0
    quadrant = rounded.bits() + quarter_turns
    chosen = select((quadrant & 1).differs(0), cosine, sine)
    result = x.function.cell((chosen.bits() ^ ((quadrant & 2) << 62)).bits(F64))
    is_huge = abs(x) > _LARGEST_REDUCED
    with x.function.when(is_huge.any()):
        result.value = select(is_huge, _one_by_one(exact, x), result.value)
    return result.value


def _one_by_one(name: str, x: Value) -> Value:
    function = x.function
    lanes = function.allocate(F64, x.lanes)
    lanes.store(x)
    with function.loop(0, x.lanes) as lane:
        lanes.at(lane).store(intrinsic(name, lanes.at(lane).load()))
    return lanes.load(F64, x.lanes)


@routine
def sin(x: Value) -> Value:
    return _sine(x, 0, "sin")


@routine
def cos(x: Value) -> Value:
    return _sine(x, 1, "cos")


def tan(x: Value) -> Value:
    return sin(x) / cos(x)


@routine
def atan2(y: Value, x: Value) -> Value:
    y, x = align(y, x)
    is_steep = abs(y) > abs(x)
    small, large = select(is_steep, abs(x), abs(y)), select(is_steep, abs(y), abs(x))
    is_upper = small > large * math.tan(math.pi / 8)
    shrink = select(large > 1.0, 0.5, 1.0)  # keeps the sum below from overflowing
    t = select(is_upper, (small - large) * shrink, small) / select(is_upper, small * shrink + large * shrink, large)
    z = t * t
    angle = t * z * polynomial(z, economised("atan", "0", "0.1716", 10)) + t + select(is_upper, math.pi / 4, 0.0)
    angle = select(small.equals(large), select(large > 0.0, math.pi / 4, 0.0), angle)
    angle = select(is_steep, math.pi / 2 - angle, angle)
    return intrinsic("copysign", select(x.bits() < 0, math.pi - angle, angle), y)


@routine
def hypot(x: Value, y: Value) -> Value:
    size = abs(x) + abs(y)
    is_large, is_small = size > 1e150, size < 1e-150
    scale = select(is_large, 2.0**-600, select(is_small, 2.0**600, 1.0))
    x, y = x * scale, y * scale
    return sqrt(x * x + y * y) * select(is_large, 2.0**600, select(is_small, 2.0**-600, 1.0))


def whole_power(x: Value, exponent: int) -> Value:
    if exponent < 2:
        return x if exponent == 1 else 1.0 / whole_power(x, -exponent) if exponent else x.function.coerce(1.0)
    half = whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


@routine
def power(x: Value, y: Value) -> Value:
    function = x.function
    size = function.cell(select(y.equals(0.0) | abs(x).equals(1.0), 1.0, exp(y * log(abs(x)))))
    is_whole = floor(y).equals(y)
    # Small whole powers are multiplied out, so that 2 ** 3 is exactly 8.
    is_small = is_whole & (abs(y) < 64.0)
    with function.when(is_small.any()):
        product, square, bits = function.coerce(1.0), abs(x), select(is_small, abs(y), 0.0).convert("fptosi", I64)
        for bit in range(6):
            product, square = select((bits & 1 << bit).differs(0), product * square, product), square * square
        size.value = select(is_small, select(y < 0.0, 1.0 / product, product), size.value)
    is_odd = is_whole & floor(y * 0.5).differs(y * 0.5)
    signed = select(is_odd, intrinsic("copysign", size.value, x), size.value)
    return select((x < 0.0) & is_finite(x) & ~is_whole, NAN, signed)


@routine
def modulo(x: Value, y: Value) -> Value:
    """With the sign of `y`, as in Python."""
    rest = intrinsic("fma", -floor(x / y), y, x)
    return select(rest.differs(0.0) & ((rest < 0.0) ^ (y < 0.0)), rest + y, rest)


def minimum(x: Value, y: Value) -> Value:
    return select(y.is_nan(), y, at_most(x, y))


def maximum(x: Value, y: Value) -> Value:
    return select(y.is_nan(), y, at_least(x, y))
