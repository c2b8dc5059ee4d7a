"""The Kalman recursions in square-root form, built on plane rotations alone, in the subset of `kernels/lowering.py`.

No variance is ever a difference, so covariances stay symmetric and semi-definite, diffuse priors cost no accuracy,
and singular ones need no special case. With d states:

- a law is [1 + d, d]: the mean, then an upper triangle U whose U'U is the covariance;
- a map x -> c + F x + noise is [1 + 2d, d]: c, then F', then such a triangle for the noise.
"""

import math

import numpy as np

from tamis.kernels.calls import entry

FINE, BAD_STATE, BAD_SENSOR, IMPOSSIBLE = range(4)
KNOWN = 1e-13  # an sd this far below those it is made from is round-off
NEGLIGIBLE = 1e-290  # a smaller number has too few digits to steer a rotation
LOG_TWO_PI = math.log(2 * math.pi)


def copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


def clear(row: np.ndarray) -> None:
    for k in range(len(row)):
        row[k] = 0.0


def add_product(weights: np.ndarray, matrix: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Add `factor` times `weights` times `matrix` to `out`."""
    for j in range(len(matrix)):
        weight = factor * weights[j]
        if weight != 0:
            for k in range(matrix.shape[1]):
                out[k] += weight * matrix[j, k]


def _radius(a: float, b: float) -> float:
    square = a * a + b * b
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    unit = abs(a) + abs(b)
    return unit * math.sqrt((a / unit) * (a / unit) + (b / unit) * (b / unit))


def _rotate(upper: np.ndarray, lower: np.ndarray, cos: float, sin: float, first: int) -> None:
    for k in range(first, len(lower)):
        upper[k], lower[k] = cos * upper[k] + sin * lower[k], cos * lower[k] - sin * upper[k]


def absorb(triangle: np.ndarray, row: np.ndarray) -> None:
    """Add row' row to the triangle's covariance. Spoils `row`."""
    for j in range(len(row)):
        if not abs(row[j]) < NEGLIGIBLE:
            radius = _radius(triangle[j, j], row[j])
            _rotate(triangle[j], row, triangle[j, j] / radius, row[j] / radius, j + 1)
            triangle[j, j] = radius


def _carry(source: np.ndarray, line: int, step: np.ndarray, out: np.ndarray) -> None:
    """`out` = F times a line of `source`, padded with zeros. Line 0 is a mean, so it gains c too."""
    clear(out)
    if line == 0:
        copy(step[0], out)
    add_product(source[line], step[1 : 1 + step.shape[1]], 1.0, out)


def extend(totals: np.ndarray, steps: np.ndarray) -> None:
    """Follow each of the maps `totals` [n] by its `steps` [n, count], whose noise may be any number of rows."""
    _extend(totals, steps, np.empty(totals.shape[1:]), np.empty(totals.shape[2]))


@entry
def _extend(totals: np.ndarray, steps: np.ndarray, before: np.ndarray, row: np.ndarray) -> None:
    size = len(row)
    for n in range(len(totals)):
        total = totals[n]
        for step in steps[n]:
            for line in range(len(total)):
                copy(total[line], before[line])
                clear(total[line])
            for line in range(len(step) + size):
                if line < len(total):
                    _carry(before, line, step, row)
                else:
                    copy(step[line - size], row)
                if line <= size:
                    copy(row, total[line])
                else:
                    absorb(total[1 + size : len(total)], row)


def _sd(law: np.ndarray, column: int) -> float:
    variance = 0.0
    for line in range(1, column + 2):
        variance += law[line, column] * law[line, column]
    return math.sqrt(variance)


def _condition(law: np.ndarray, loadings: np.ndarray, sd: float, surprise: float, work: np.ndarray) -> float:
    """Take in one value, `surprise` above its mean. Returns its predicted sd: 0 if it was known already."""
    size, shares, gain, sds = len(loadings), work[0], work[1], work[2]
    clear(shares)
    clear(gain)
    for j in range(size):
        if loadings[j] != 0:
            for i in range(j + 1):
                shares[i] += law[1 + i, j] * loadings[j]
    is_exact = sd == 0
    if is_exact:
        scale, variance = 0.0, 0.0
        for i in range(size):
            sds[i] = _sd(law, i)
            scale, variance = scale + abs(loadings[i]) * sds[i], variance + shares[i] * shares[i]
        if math.sqrt(variance) <= KNOWN * scale:
            return 0.0
    for back in range(size):
        i = size - 1 - back  # upwards, which keeps the triangle
        if not abs(shares[i]) < NEGLIGIBLE:
            radius = _radius(sd, shares[i])
            _rotate(gain, law[1 + i], sd / radius, shares[i] / radius, i)
            sd = radius
    for k in range(size):
        law[0, k] += gain[k] / sd * surprise
    for k in range(size if is_exact else 0):
        if _sd(law, k) < 0.1 * KNOWN * sds[k]:
            for line in range(1, k + 2):
                law[line, k] = 0.0
    return sd


def _expect(law: np.ndarray, size: int, sensor: np.ndarray) -> tuple[float, float]:
    mean, variance = sensor[0], 0.0
    for i in range(size):
        share = 0.0
        for j in range(i, size):
            share += law[1 + i, j] * sensor[1 + j]
        mean, variance = mean + law[0, i] * sensor[1 + i], variance + share * share
    for noise in sensor[1 + size : len(sensor)]:
        variance += noise * noise
    return mean, math.sqrt(variance)


def _predict(law: np.ndarray, maps: np.ndarray, choice: int, kept: int, joint: np.ndarray, row: np.ndarray) -> None:
    size = law.shape[1]
    for line in range(len(joint)):
        clear(joint[line])
        if line > kept:
            joint[line, line - 1] = 1.0
        elif choice < 0 and line <= size:
            copy(law[line], joint[line])
        elif 0 < line <= size:
            copy(maps[choice, size + line], joint[line])
    for line in range(1 + size if choice >= 0 else 0):
        _carry(law, line, maps[choice], row)
        if line == 0:
            copy(row, joint[0])
            continue
        if kept > size:
            row[size + line - 1] = 1.0
        absorb(joint[1 : len(joint)], row)


def filter_rows(
    law: np.ndarray,
    maps: np.ndarray,
    sensors: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    moments: np.ndarray,
    scores: np.ndarray,
    expected: np.ndarray,
    history: np.ndarray,
) -> tuple[int, int, int]:
    """Returns the rows done and, if that is not all, what went wrong and at which state or observed element.

    `choices` [rows, 2] picks each row's map (none if negative) and its table of `sensors`, laid out as by `Reading`.
    `moments` [2, rows, d] gets means and sds; `scores` [rows, 3] gets the log-likelihood, the largest surprise in sds
    and its element. Unless they are empty, `expected` [2, rows, observed] gets the observations' means and sds before
    the update, and `history` [rows, 1 + 2d, 2d] the law of the states joined by z, where the states of the row before
    were their mean + U'z. Noises that sensors share join the law during the update.
    """
    width = sensors.shape[2] - 2 + (law.shape[1] if len(history) else 0)
    room = np.empty((1 + width, width)), np.empty((4, width))
    done, fault = _filter_rows(law, maps, sensors, choices, values, moments, scores, expected, history, *room)
    return done, fault % 4, fault // 4


@entry
def _filter_rows(
    law: np.ndarray,
    maps: np.ndarray,
    sensors: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    moments: np.ndarray,
    scores: np.ndarray,
    expected: np.ndarray,
    history: np.ndarray,
    joint: np.ndarray,
    work: np.ndarray,
) -> tuple[int, int]:
    size, row = law.shape[1], work[3]
    kept = 2 * size if len(history) else size
    for n in range(len(values)):
        _predict(law, maps, choices[n, 0], kept, joint, row)
        for k in range(size):
            if not abs(joint[0, k]) + _sd(joint, k) < math.inf:
                return n, BAD_STATE + 4 * k

        for j in range(expected.shape[2]):
            expected[0, n, j], expected[1, n, j] = _expect(joint, size, sensors[choices[n, 1], j])

        clear(scores[n])
        for j in range(values.shape[1]):
            value, sensor = values[n, j], sensors[choices[n, 1], j]
            if value != value:
                continue
            clear(row)
            copy(sensor[1 : 1 + size], row)
            copy(sensor[1 + size : len(sensor) - 1], row[kept : len(row)])
            surprise, magnitude = value - sensor[0], abs(value)
            for k in range(len(row)):
                if row[k] != 0:
                    surprise, magnitude = surprise - row[k] * joint[0, k], magnitude + abs(row[k] * joint[0, k])
            sd = _condition(joint, row, sensor[len(sensor) - 1], surprise, work)
            if sd != 0:
                distance = abs(surprise / sd)
                scores[n, 0] -= math.log(sd) + 0.5 * (distance * distance + LOG_TWO_PI)
                if distance > scores[n, 1]:
                    scores[n, 1], scores[n, 2] = distance, j
            if not abs(scores[n, 0] + surprise) < math.inf:
                return n, BAD_SENSOR + 4 * j
            if sd == 0 and abs(surprise) > 1e-7 * magnitude:
                return n, IMPOSSIBLE + 4 * j

        for k in range(size):
            moments[0, n, k], moments[1, n, k] = joint[0, k], _sd(joint, k)
        for line in range(1 + size):
            copy(joint[line, 0:size], law[line])
        for line in range(1 + kept if kept > size else 0):
            copy(joint[line, 0:kept], history[n, line])
    return len(values), FINE


def smooth_rows(history: np.ndarray) -> np.ndarray:
    """Means and sds [2, rows, d], by carrying the law of z backwards. Nothing is inverted, so any covariance is safe.

    The left half of a row's history maps its z to its states, and the right half maps it to the z before.
    """
    size = history.shape[2] // 2
    moments, laws = np.zeros((2, len(history), size)), np.array([np.eye(1 + size, size, -1)] * 2)
    _smooth_rows(history, moments, laws, np.empty(2 * size))
    return moments


@entry
def _smooth_rows(history: np.ndarray, moments: np.ndarray, laws: np.ndarray, row: np.ndarray) -> None:
    size = moments.shape[2]
    for back in range(len(history)):
        n = len(history) - 1 - back
        law, earlier, joint, sds = laws[back % 2], laws[1 - back % 2], history[n], moments[1, n]
        for line in range(1, 1 + size):
            copy(joint[size + line, size : 2 * size], earlier[line])
        for line in range(1 + size):
            clear(row)
            add_product(law[line], joint[1 : 1 + size], 1.0, row)
            for k in range(size):
                if line == 0:
                    moments[0, n, k], earlier[0, k] = joint[0, k] + row[k], joint[0, size + k] + row[size + k]
                else:
                    sds[k] += row[k] * row[k]
            if line > 0:
                absorb(earlier[1 : 1 + size], row[size : 2 * size])
        for k in range(size):
            sds[k] = math.sqrt(sds[k])
