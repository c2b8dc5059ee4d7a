"""The multivariate normal, whose covariance may be singular and whose components may be missing."""

from collections.abc import Callable

from tamis.kernels.densities import LOG_ROOT_TWO_PI
from tamis.kernels.evaluator import Evaluator
from tamis.kernels.frame import FACTOR_ROWS, padded
from tamis.kernels.ir import F64, Value, select
from tamis.kernels.storage import Position, Storage
from tamis.kernels.vector_math import INFINITY, NAN, log, sqrt
from tamis.language.tree import JointDraw, Role, Variable

_SINGULAR = 1e-13  # a pivot below this share of its variance is round-off
_ROUNDED = 1e-6  # how far from symmetric or semi-definite a covariance may be


def normals_needed(draw: JointDraw, ranks: dict[str, int]) -> int:
    return ranks[draw.matrix.name] if isinstance(draw.matrix, Variable) else len(draw.targets)


def _dot(code: Evaluator, count: Value, term: Callable[[Value], Value], lanes: int) -> Value:
    total = code.function.cell(0.0, F64, lanes)
    with code.function.loop(0, count) as k:
        total.value += term(k)
    return total.value


def cholesky(code: Evaluator, draw: JointDraw, seen: Storage | None = None) -> Storage:
    """The lower factor, row by row, with NaN if there is none. Singular and missing columns are zero."""
    function, size = code.function, len(draw.targets)
    if isinstance(draw.matrix, Variable):
        start = code.parameters.offsets[draw.matrix.name]
        lanes = 1

        def entry(position: Position) -> Value:
            return code.shared(Role.PARAMETER, start + position)
    else:
        entries = [code.number(each) for row in draw.matrix for each in row]
        lanes = max(each.lanes for each in entries)
        table = code.space.storage(size * size, lanes)
        for position, each in enumerate(entries):
            table.write(position, each)
        entry = table.read
    factor = code.space.storage(size * size, lanes)
    with function.loop(0, size) as column:
        variance = entry(column * (size + 1))

        def remainder(row: Value) -> Value:
            done = _dot(code, column, lambda k: factor.read(row * size + k) * factor.read(column * size + k), lanes)
            return entry(row * size + column) - done

        pivot = remainder(column)
        is_used = pivot > _SINGULAR * variance
        if seen is not None:
            is_used &= ~seen.read(column).is_nan()
        root = select(is_used, sqrt(pivot), 0.0)
        is_valid = function.cell((pivot >= -_ROUNDED * size * variance) & (variance >= 0.0))
        with function.loop(column + 1, size) as row:
            rest, slack = remainder(row), _ROUNDED * sqrt(variance * entry(row * (size + 1)))
            is_valid.value &= abs(entry(row * size + column) - entry(column * size + row)) <= slack
            is_valid.value &= (pivot > _SINGULAR * variance) | (abs(rest) <= 1000 * slack)
            factor.write(row * size + column, select(is_used, rest / root, 0.0))
        factor.write(column * (size + 1), select(is_valid.value, root, NAN))
    return factor


def deviations(code: Evaluator, draw: JointDraw, normal: Callable[[Position], Value]) -> Storage:
    """A draw with zero mean and the unscaled covariance."""
    function, size = code.function, len(draw.targets)
    if not isinstance(draw.matrix, Variable):
        factor, result = cholesky(code, draw), code.space.storage(size, code.lanes)
        with function.loop(0, size) as row:
            result.write(row, _dot(code, row + 1, lambda k: factor.read(row * size + k) * normal(k), code.lanes))
        return result
    rank, start = code.parameters.ranks[draw.matrix.name], code.parameters.offsets[f"{draw.matrix.name} factor"]
    result = code.space.storage(padded(size, FACTOR_ROWS), code.lanes)
    with function.loop(0, size, FACTOR_ROWS) as first:
        totals = [function.cell(0.0, F64, code.lanes) for _ in range(min(size, FACTOR_ROWS))]
        with function.loop(0, rank) as k:
            z, weights = normal(k), first * rank + k * FACTOR_ROWS + start
            for offset, total in enumerate(totals):
                total.value += z * code.shared(Role.PARAMETER, weights + offset)
        for offset, total in enumerate(totals):
            result.write(first + offset, total.value)
    return result


def observed_values(code: Evaluator, draw: JointDraw) -> Storage:
    seen = code.space.storage(len(draw.targets), 1)
    for position, target in enumerate(draw.targets):
        seen.write(position, code.number(target))
    return seen


def log_density(code: Evaluator, draw: JointDraw, seen: Storage, factor: Storage) -> Value:
    """Of the components that are present. A singular direction adds nothing if the value lies on it."""
    function, size, lanes = code.function, len(draw.targets), code.lanes
    scale, whitened = code.number(draw.scale), code.space.storage(size, lanes)
    for position, mean in enumerate(draw.mean):
        whitened.write(position, code.number(mean))
    total, spread, log_spread = function.cell(0.0, F64, lanes), -0.5 / scale, 0.5 * log(scale) + LOG_ROOT_TWO_PI
    with function.loop(0, size) as row:
        value, root = seen.read(row), factor.read(row * (size + 1))
        explained = _dot(code, row, lambda k: factor.read(row * size + k) * whitened.read(k), lanes)
        surprise = value - whitened.read(row)
        rest, is_singular = surprise - explained, root.equals(0.0)
        z = select(is_singular, 0.0, rest * (1.0 / root))
        whitened.write(row, z)
        is_off = abs(rest) > _ROUNDED * abs(surprise) + 1e-12 * abs(value)
        term = select(is_singular, select(is_off, -INFINITY, rest * 0.0), spread * z * z - (log(root) + log_spread))
        total.value += select(value.is_nan(), 0.0, term)
    return total.value
