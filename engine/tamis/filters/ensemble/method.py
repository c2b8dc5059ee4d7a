"""The square-root ensemble Kalman filter, and its local form.

Ranks share the forecast by members and the local update by states. Each then holds the whole ensemble, which is
small beside a particle filter's, and repeats what is cheaper to repeat than to send.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil, isfinite, log, nan, pi, sqrt
from typing import Any

import numpy as np

from tamis.angles import wrapped
from tamis.errors import RunError, SpecError
from tamis.filters.base import Estimate, Method, Setup
from tamis.filters.ensemble import moments, neighbours
from tamis.filters.ensemble.local import new_workspace, transform_locally
from tamis.filters.ensemble.members import Members, Summary, centred, variances
from tamis.filters.ensemble.neighbours import LANES
from tamis.filters.ensemble.transform import transform
from tamis.filters.kalman.gaussian import OUTLIER_SDS, normal_pit, normal_quantiles, outlier_message
from tamis.filters.marginals import sample_marginals
from tamis.filters.rows import SOLVER_STEPS, STEPS, Row, Rows
from tamis.kernels.frame import padded
from tamis.kernels.program import Program
from tamis.language.tree import Model
from tamis.parallel.world import World
from tamis.spec.output import OutputSpec

_LOST_ROWS = 20  # in a row, with surprises as below, mean that the ensemble has lost the truth
_LOST_SDS = 3.0
_NUMBERS_PER_RANK = 3e9  # member elements times steps: a few seconds


class Enkf(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model, self.count = self.model, setup.options.members
        self.size, self.columns = len(model.state_names), len(model.observed_names)
        self.moments = moments.with_moments(model)
        self.program = Program(model, setup.seed, ("initial", "advance"))
        self.sensors = Program(self.moments.model, setup.seed, ("weigh",))
        rows = len(self.moments.model.state_names)
        self.members = Members(self.count, self.size, rows, self.program.lanes, self.world)
        self.angles = np.array([at for angle in model.angles for at in model.positions(angle)], int)
        self.summary = Summary(self.count, self.levels, self.angles)
        self.mean, self.anomalies = centred(self.members.states, self.angles)
        self.rows_lost = 0
        self._no_weights = np.zeros(padded(self.count))
        self._whiteners: dict[int, tuple[bytes, np.ndarray, float]] = {}

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        return moments.misfit(model)

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        if output.smooth:
            message = f"output.smooth: {options.method} cannot smooth. Use kalman or a particle method."
            raise SpecError("cannot_smooth", message, key="output.smooth")
        return options

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int) -> int:
        size, columns = len(model.state_names), len(model.observed_names)
        return 8 * (padded(options.members) * 6 * (size + columns) + 6 * min(options.members, 4 * columns) ** 2)

    @classmethod
    def useful_ranks(cls, model: Model, options: Any, rows: Rows) -> int:
        return max(min(int(cls._shared_work(model, options, rows) / _NUMBERS_PER_RANK), options.members // LANES), 1)

    @classmethod
    def _shared_work(cls, model: Model, options: Any, rows: Rows) -> float:
        steps = rows.schedule[:, STEPS] * (rows.schedule[:, SOLVER_STEPS] if model.dynamics else 1)
        return float(np.maximum(steps - 10, 0).sum()) * len(model.state_names) * options.members  # ten pay for sending

    def predict(self, row: Row) -> None:
        with np.errstate(all="ignore"):
            before = self.mean, self.anomalies
            with self.timed("predict"):
                if row.number == 0:
                    self.members.run(self.program.initial, row)
                self.members.run(self.program.advance, row)
            with self.timed("communicate"):
                self.members.gather()
            with self.timed("predict"):
                self.mean, self.anomalies = centred(self.members.states, self.angles)
                if not isfinite(np.vdot(self.anomalies, self.anomalies)):
                    failed = ~(np.abs(self.members.states) < 1e150).all(axis=0)
                    first = int(failed.argmax())
                    kernels = ("initial", "advance") if row.number == 0 else ("advance",)
                    cause = self.program.explain(before[0] + before[1][:, first], row, *kernels)
                    name = self.model.state_names[int((np.abs(self.members.states[:, first]) < 1e150).argmin())]
                    self._mend(row, failed, self.size, cause or f"'{name}' overflows in model.dynamics or transition")

    def update(self, row: Row) -> float:
        seen = ~np.isnan(row.values)
        if not seen.any():
            return self._score(0.0)
        if impossible := self.moments.impossible(row.values):
            raise RunError("impossible_value", f"At time {self.when(row)}, {impossible}.")
        with np.errstate(all="ignore"):
            with self.timed("update"):
                expected, spread, noise = self._expect(row, seen)
                surprise = self._surprise(row, expected)
                self._judge(row, seen, surprise**2 / (variances(spread) + noise))
                log_sd = self._whiten(row, seen, spread, surprise, noise)
            shift, self.anomalies, score = self._analyse(spread, surprise)
            self.mean = self.mean + shift
            self.anomalies *= self.setup.options.inflation
            np.add(self.anomalies, self.mean[:, None], out=self.members.states)
        return self._score(score - log_sd - np.count_nonzero(seen) * log(2 * pi) / 2)

    def _analyse(self, spread: np.ndarray, surprise: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        with self.timed("update"):
            return transform(self.anomalies, spread, surprise)

    def _score(self, score: float) -> float:
        return score

    def estimate(self) -> Estimate:
        with self.timed("summarise"):
            return self.summary(self.mean, self.anomalies)

    def predict_observations(self, row: Row) -> Estimate:
        """The normal law that the update assumes."""
        with np.errstate(all="ignore"):
            expected, spread, noise = self._expect(row, None)
            sd, angles = np.sqrt(variances(spread) + noise), self.moments.angles
            expected[angles] = wrapped(expected[angles])
            pit = normal_pit(self._surprise(row, expected), sd)
            return Estimate(expected, sd, normal_quantiles(expected, sd, self.levels), pit=pit)

    def state(self) -> dict[str, np.ndarray]:
        pieces = {"mean": self.mean.copy(), "anomalies": self.anomalies.copy(), "lost": np.array([self.rows_lost])}
        return pieces | {"members": self.members.states.copy()} if self.world.rank == 0 else {}

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        self.mean, self.anomalies = np.array(pieces["mean"]), np.array(pieces["anomalies"])
        self.members.states[:], self.rows_lost = pieces["members"], int(pieces["lost"][0])

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        chunk = self.members.states, np.full(self.count, 1 / self.count)
        return sample_marginals(World(), self.model.state_names, states, bins, [chunk], self.angles.tolist())

    def _expect(self, row: Row, needed: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observations' mean, anomalies and noise variance. Members that fail in a `needed` one are replaced."""
        self.sensors.weigh(self.members.table, self.count, row, self._no_weights)
        first, columns = self.size, self.columns
        laws = self.members.all_rows[first : first + 2 * columns]
        if needed is not None and not isfinite(laws.sum()):
            failed = ~np.isfinite(laws[np.tile(needed, 2)]).all(axis=0)
            if failed.any():
                member = self.members.all_rows[:, int(failed.argmax())]
                cause = self.program.explain(member, row, "weigh") or self.sensors.explain(member, row, "weigh")
                self._mend(row, failed, first + columns, cause or "model.observation has no finite mean and variance")
        noise = laws[columns:].sum(axis=1) / self.count
        for group in self.moments.correlated:
            noise[group.columns] *= self._matrix(group).diagonal()
        return *centred(laws[:columns], self.moments.angles), noise

    def _matrix(self, group: moments.Correlated) -> np.ndarray:
        if isinstance(group.matrix, range):
            return self.members.all_rows[group.matrix].mean(axis=1).reshape(len(group.columns), -1)
        return group.matrix

    def _surprise(self, row: Row, expected: np.ndarray) -> np.ndarray:
        surprise = row.values - expected
        if len(angles := self.moments.angles):
            surprise[angles] = wrapped(surprise[angles])
        return surprise

    def _whiten(self, row: Row, seen: np.ndarray, spread: np.ndarray, surprise: np.ndarray, noise: np.ndarray) -> float:
        """Scale in place as `transform` asks, with zeros for what is missing. Returns the log of the noise's volume."""
        if not seen.all():
            spread[~seen], surprise[~seen], noise[~seen] = 0.0, 0.0, 1.0
        sd = np.sqrt(noise)
        if not isfinite(log_sd := np.log(sd).sum()):
            raise self._without_noise(row, int(np.isfinite(np.log(sd)).argmin()))
        spread /= (sd * sqrt(self.count - 1))[:, None]
        surprise /= sd
        for number, group in enumerate(self.moments.correlated):
            if (kept := seen[group.columns]).any():
                matrix, columns = self._matrix(group), group.columns[kept]
                label = kept.tobytes() + (matrix.tobytes() if isinstance(group.matrix, range) else b"")
                if self._whiteners.get(number, (None,))[0] != label:
                    self._whiteners[number] = label, *moments.whitener(matrix[np.ix_(kept, kept)])
                _, whitener, log_volume = self._whiteners[number]
                if not isfinite(log_volume):
                    raise self._without_noise(row, columns[0])
                spread[columns], surprise[columns] = whitener @ spread[columns], whitener @ surprise[columns]
                log_sd += log_volume
        if not np.vdot(spread, spread) + surprise @ surprise < 1e300:
            column = int(np.argmax(np.abs(spread).max(axis=1) + np.abs(surprise)))
            name, place = self.model.observed_names[column], self.moments.statements[column].place
            message = f"'{name}' is {row.values[column]:g}, too many sds from what {place} predicts for an update"
            raise RunError("impossible_value", f"At time {self.when(row)}, {message}.")
        return float(log_sd)

    def _without_noise(self, row: Row, column: int) -> RunError:
        name, place = self.model.observed_names[column], self.moments.statements[column].place
        cause = f"{place} leaves '{name}' without noise of its own (a zero sd, or a singular or invalid covariance)"
        return RunError("invalid_model", f"At time {self.when(row)}, {cause}, which an ensemble update needs.")

    def _judge(self, row: Row, seen: np.ndarray, squares: np.ndarray) -> None:
        """Warn of surprises, given as their squares in predicted sds."""
        squares = np.where(seen, squares, 0.0)
        if squares[worst := int(squares.argmax())] > OUTLIER_SDS**2:
            self.warn(
                "outlier", outlier_message(self.when(row), self.model.observed_names[worst], sqrt(squares[worst]))
            )
        self.rows_lost = self.rows_lost + 1 if squares.sum() > _LOST_SDS**2 * np.count_nonzero(seen) else 0
        if self.rows_lost >= _LOST_ROWS:
            message = (
                f"By time {self.when(row)}, {_LOST_ROWS} rows running lay far outside the ensemble's spread: it has "
                "lost the truth. Raise filter.inflation or filter.members, or use letkf with a smaller radius."
            )
            self.warn("ensemble_diverged", message)

    def _mend(self, row: Row, failed: np.ndarray, rows: int, cause: str) -> None:
        count, when = int(failed.sum()), self.when(row)
        if self.count - count < 2 or not count:
            raise RunError("invalid_model", f"At time {when}, too few members are left to go on: {cause}.")
        self.members.redraw(failed, rows, np.random.default_rng([self.setup.seed, row.number, rows]))
        self.mean, self.anomalies = centred(self.members.states, self.angles)
        message = f"At time {when}, {count:,} of {self.count:,} members were redrawn from the others: {cause}."
        self.warn("members_replaced", message)


class Letkf(Enkf):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tiles = ceil(self.size / LANES)
        self.near = neighbours.find_neighbours(self.model, setup.options.radius, self.world.share(self.tiles))
        self.work = new_workspace(self.near, self.count)
        transform_locally(self.anomalies, self.mean[:0], self.anomalies, self.mean, self.near, self.work)  # to compile

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int) -> int:
        tapers = neighbours.entries(model, options.radius) * (1 + LANES)
        return super().memory_bytes(model, options, output, rows) + 16 * tapers

    @classmethod
    def _shared_work(cls, model: Model, options: Any, rows: Rows) -> float:
        local = 10.0 * len(rows) * neighbours.entries(model, options.radius) * options.members
        return super()._shared_work(model, options, rows) + local

    def _analyse(self, spread: np.ndarray, surprise: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        with self.timed("update"):
            anomalies, shift = np.zeros((self.tiles * LANES, self.count)), np.zeros(self.tiles * LANES)
            tiles = self.world.share(self.tiles)
            mine = slice(tiles.start * LANES, tiles.stop * LANES)
            anomalies[: self.size] = self.anomalies
            transform_locally(anomalies[mine], shift[mine], spread, surprise, self.near, self.work)
        with self.timed("communicate"):
            self.world.fill_shares(anomalies.reshape(self.tiles, -1))
            self.world.fill_shares(shift.reshape(self.tiles, -1))
        return shift[: self.size], anomalies[: self.size], nan

    def _score(self, score: float) -> float:
        return nan  # local updates do not add up to one law of the observations
