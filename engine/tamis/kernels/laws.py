"""Draws and log-densities with their checks: an invalid argument gives NaN, an impossible value minus infinity."""

from collections.abc import Sequence

from tamis.kernels.densities import DENSITIES
from tamis.kernels.ir import BOOL, Value, select
from tamis.kernels.samplers import SAMPLERS, Source
from tamis.kernels.vector_math import INFINITY, NAN, floor, is_finite
from tamis.language.vocabulary import DISTRIBUTIONS, PROBABILITY_SLACK, REAL, Domain

JOINT_RULE = -1  # in place of an argument's position
# Here an argument that is not finite reaches the result unaided, so the hottest paths skip that check.
_LOCATION_FAMILIES = frozenset({"normal", "lognormal", "wrapped_normal", "student_t", "cauchy", "laplace"})


def inside(value: Value, domain: Domain) -> Value:
    if domain.low == 0 and not domain.whole and value.logarithm and domain.high > 1:
        return value.logarithm() < INFINITY
    if domain.low > 0 and value.logarithm:
        return is_finite(value.logarithm())
    holds = (value >= domain.low) & (value <= domain.high)
    return holds & floor(value).equals(value) if domain.whole else holds


def argument_checks(name: str, arguments: Sequence[Value], as_density: bool) -> dict[int, Value]:
    """Whether each argument, by position, is valid."""
    checks = {}
    for position, argument in enumerate(arguments):
        domain = DISTRIBUTIONS[name].domain(position, as_density)[1]
        if domain is not REAL or name not in _LOCATION_FAMILIES:
            checks[position] = inside(argument, domain)
    if name == "uniform":
        checks[JOINT_RULE] = arguments[0] < arguments[1] if as_density else arguments[0] <= arguments[1]
    elif name == "categorical":
        checks[JOINT_RULE] = abs(sum(arguments[1:], arguments[0]) - 1.0) <= PROBABILITY_SLACK
    return checks


def _if_valid(name: str, arguments: Sequence[Value], as_density: bool, result: Value) -> Value:
    valid = result.function.coerce(1, BOOL)
    for check in argument_checks(name, arguments, as_density).values():
        valid &= check
    return select(valid, result, NAN)


def draw(name: str, source: Source, arguments: Sequence[Value]) -> Value:
    if name == "normal":
        # Checking the sd rather than the result costs nothing when all particles share it.
        return SAMPLERS[name](source, arguments[0], _if_valid(name, arguments, False, arguments[1]))
    return _if_valid(name, arguments, False, SAMPLERS[name](source, *arguments))


def log_density(name: str, value: Value, arguments: Sequence[Value]) -> Value:
    density = DENSITIES[name](value, *arguments)
    if name == "normal":
        return density  # the log of an invalid sd is NaN already
    support = DISTRIBUTIONS[name].support
    possible = density if support is REAL else select(inside(value, support), density, -INFINITY)
    return _if_valid(name, arguments, True, possible)
