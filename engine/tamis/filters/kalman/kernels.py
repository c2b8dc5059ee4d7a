"""The Kalman recursions in square-root form, built on plane rotations alone.

No variance is ever a difference, so covariances stay symmetric and semi-definite, diffuse priors cost no accuracy,
and singular ones need no special case. With d states:

- a law is [1 + d, d]: the mean, then an upper triangle U whose U'U is the covariance;
- a map x -> c + F x + noise is [1 + 2d, d]: c, then F', then such a triangle for the noise.
"""

import math

import numpy as np

from tamis.kernels.jit import inner, jit

FINE, BAD_STATE, BAD_SENSOR, IMPOSSIBLE = range(4)
KNOWN = 1e-13  # an sd this far below those it is made from is round-off
Index = np.uint64  # a signed index would stop the vectoriser


@inner
def _radius(a: float, b: float) -> float:
    radius = math.sqrt(a * a + b * b)
    return radius if 1e-140 < radius < 1e140 else math.hypot(a, b)


@inner
def absorb(table: np.ndarray, top: int, row: np.ndarray) -> None:
    """Add row' row to the covariance whose triangle starts at row `top` of `table`. Spoils `row`."""
    size = len(row)
    for j in range(size):
        if not abs(row[j]) < 1e-290:
            radius = _radius(table[top + j, j], row[j])
            cos, sin = table[top + j, j] / radius, row[j] / radius
            table[top + j, j] = radius
            for k in range(j + 1, size):
                upper, lower = table[Index(top + j), Index(k)], row[Index(k)]
                table[Index(top + j), Index(k)] = cos * upper + sin * lower
                row[Index(k)] = cos * lower - sin * upper


@inner
def _carry(source: np.ndarray, line: int, step: np.ndarray, out: np.ndarray) -> None:
    """`out` = F times a line of `source`, padded with zeros. Line 0 is a mean, so it gains c too."""
    size = step.shape[1]
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(size):
        weight = source[line, j]
        if weight != 0:
            for k in range(size):
                out[k] += weight * step[Index(1 + j), k]
    if line == 0:
        for k in range(size):
            out[k] += step[0, k]


@jit
def extend(totals: np.ndarray, steps: np.ndarray) -> None:
    """Follow each of `totals` [n] by its `steps` [n, count], whose noise may be any number of rows."""
    size = totals.shape[2]
    before, row = np.empty((1 + 2 * size, size)), np.empty(size)
    for n in range(len(totals)):
        total = totals[n]
        for number in range(steps.shape[1]):
            step = steps[n, number]
            for line in range(1 + 2 * size):
                for k in range(size):
                    before[line, k], total[line, k] = total[line, k], 0.0
            for line in range(1 + 2 * size):
                _carry(before, line, step, row)
                if line > size:
                    absorb(total, 1 + size, row)
                else:
                    for k in range(size):
                        total[line, k] = row[k]
            for line in range(1 + size, len(step)):
                for k in range(size):
                    row[k] = step[line, k]
                absorb(total, 1 + size, row)


@inner
def _sd(law: np.ndarray, column: int) -> float:
    variance = 0.0
    for line in range(column + 1):
        variance += law[1 + line, column] ** 2
    return math.sqrt(variance)


@inner
def _condition(law: np.ndarray, loadings: np.ndarray, sd: float, surprise: float, work: np.ndarray) -> float:
    """Take in one value, `surprise` above its mean. Returns its predicted sd: 0 if it was known already."""
    size, scale, variance = len(loadings), 0.0, 0.0
    for i in range(size):
        share = 0.0
        for j in range(i, size):
            share += law[Index(1 + i), Index(j)] * loadings[Index(j)]
        work[0, i], work[1, i] = share, 0.0
        variance += share * share
    is_exact = sd == 0
    if is_exact:
        for i in range(size):
            work[2, i] = _sd(law, i)
            scale += abs(loadings[i]) * work[2, i]
        if math.sqrt(variance) <= KNOWN * scale:
            return 0.0
    for i in range(size - 1, -1, -1):  # upwards, which keeps the triangle
        if not abs(work[0, i]) < 1e-290:
            radius = _radius(sd, work[0, i])
            cos, sin, sd = sd / radius, work[0, i] / radius, radius
            for k in range(i, size):
                gain, entry = work[1, Index(k)], law[Index(1 + i), Index(k)]
                work[1, Index(k)] = cos * gain + sin * entry
                law[Index(1 + i), Index(k)] = cos * entry - sin * gain
    for k in range(size):
        law[0, k] += work[1, k] / sd * surprise
        if is_exact and _sd(law, k) < 0.1 * KNOWN * work[2, k]:
            for line in range(size):
                law[1 + line, k] = 0.0
    return sd


@jit
def filter_rows(
    law: np.ndarray,
    maps: np.ndarray,
    sensors: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    moments: np.ndarray,
    scores: np.ndarray,
    history: np.ndarray,
) -> tuple[int, int, int]:
    """Returns the rows done and, if that is not all, what went wrong and at which state or observed element.

    `choices` [rows, 2] picks each row's map (none if negative) and its table of `sensors`, laid out as by `Reading`.
    `moments` [2, rows, d] gets means and sds; `scores` [rows, 3] gets the log-likelihood, the largest surprise in sds
    and its element. Unless it is empty, `history` [rows, 1 + 2d, 2d] gets the law of the states joined by z, where
    the states of the row before were their mean + U'z. Noises that sensors share join the law during the update.
    """
    size, shared = law.shape[1], sensors.shape[2] - 2 - law.shape[1]
    kept = 2 * size if len(history) else size
    width = kept + shared
    joint, row, work = np.empty((1 + width, width)), np.empty(width), np.empty((3, width))
    for n in range(len(values)):
        for line in range(1 + width):
            for k in range(width):
                joint[line, k] = 1.0 if k >= kept and line == 1 + k else 0.0
        step = maps[max(choices[n, 0], 0)]
        for line in range(1 + size):
            for k in range(size):
                joint[line, k] = law[line, k] if choices[n, 0] < 0 else step[size + line, k]
        if choices[n, 0] >= 0:
            for line in range(1 + size):
                _carry(law, line, step, row)
                if line == 0:
                    for k in range(size):
                        joint[0, k] = row[k]
                else:
                    if kept > size:
                        row[size + line - 1] = 1.0
                    absorb(joint, np.int64(1), row)
        for k in range(size):
            if not math.isfinite(joint[0, k] + _sd(joint, k)):
                return n, BAD_STATE, k

        sensor, score, worst, worst_at = sensors[choices[n, 1]], 0.0, 0.0, 0
        for j in range(values.shape[1]):
            if math.isnan(values[n, j]):
                continue
            surprise, magnitude = values[n, j] - sensor[j, 0], abs(values[n, j])
            for k in range(width):
                row[k] = sensor[j, 1 + k] if k < size else sensor[j, 1 + size + k - kept] if k >= kept else 0.0
                surprise -= row[k] * joint[0, k]
                magnitude += abs(row[k] * joint[0, k])
            sd = _condition(joint, row, sensor[j, 1 + size + shared], surprise, work)
            if sd != 0:
                distance = abs(surprise / sd)
                score -= math.log(sd) + 0.5 * (distance * distance + math.log(2 * math.pi))
                if distance > worst:
                    worst, worst_at = distance, j
            if not math.isfinite(score + surprise):
                return n, BAD_SENSOR, j
            if sd == 0 and abs(surprise) > 1e-7 * magnitude:
                return n, IMPOSSIBLE, j

        scores[n, 0], scores[n, 1], scores[n, 2] = score, worst, worst_at
        for k in range(size):
            moments[0, n, k], moments[1, n, k] = joint[0, k], _sd(joint, k)
        for line in range(1 + kept):
            for k in range(kept):
                if line <= size and k < size:
                    law[line, k] = joint[line, k]
                if kept > size:
                    history[n, line, k] = joint[line, k]
    return len(values), FINE, 0


@jit
def smooth_rows(history: np.ndarray, moments: np.ndarray) -> None:
    """Carry the law of z backwards. Nothing is inverted, so singular and diffuse covariances are safe.

    The left half of a row's history maps its z to its states, and the right half maps it to the z before.
    """
    size = moments.shape[2]
    law, earlier = np.zeros((1 + size, size)), np.empty((1 + size, size))
    left, right, row = np.empty((1 + size, size)), np.empty((1 + size, size)), np.empty(size)
    for k in range(size):
        law[1 + k, k] = 1.0
    for n in range(len(history) - 1, -1, -1):
        for line in range(1 + size):
            for k in range(size):
                left[line, k], right[line, k] = history[n, line, k], history[n, line, size + k]
                earlier[line, k] = history[n, size + line, size + k]
        for line in range(1 + size):
            _carry(law, line, left, row)
            for k in range(size):
                if line == 0:
                    moments[0, n, k], moments[1, n, k] = row[k], 0.0
                else:
                    moments[1, n, k] += row[k] ** 2
            _carry(law, line, right, row)
            if line == 0:
                for k in range(size):
                    earlier[0, k] = row[k]
            else:
                absorb(earlier, np.int64(1), row)
        law, earlier = earlier, law
        for k in range(size):
            moments[1, n, k] = math.sqrt(moments[1, n, k])
