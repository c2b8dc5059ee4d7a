"""Checks that need every element: indices in range, nothing read before it is set, valid fixed arguments."""

from collections.abc import Mapping

import numpy as np

from tamis.language.analysis import Passes, expressions_of, loop_of, targets_of, too_many_terms
from tamis.language.syntax import Mistake
from tamis.language.tree import Derivative, Draw, Element, JointDraw, Role, Statement, Variable
from tamis.language.vocabulary import DISTRIBUTIONS, JOINT_RULES, PROBABILITY_SLACK
from tamis.limits import limits

_CALL_COST = 50  # terms that could be checked in the time of one NumPy call


class BlockAudit:
    """Follows one block from top to bottom."""

    def __init__(self, block: str, parameters: Mapping[str, np.ndarray]) -> None:
        self.block, self.parameters = block, parameters
        self.terms = 0
        self._written: dict[Variable, np.ndarray] = {}

    def written(self, variable: Variable) -> np.ndarray:
        if variable not in self._written:
            self._written[variable] = np.zeros(variable.size, bool)
        return self._written[variable]

    def first_unwritten(self, variable: Variable) -> str | None:
        written = self.written(variable)
        if written.all():
            return None
        return _element_name(variable, int(written.argmin())) if written.any() else variable.name

    def follow(self, statement: Statement) -> None:
        passes = Passes.of(loop_of(statement), self.parameters)
        self._count(passes)
        for expression in expressions_of(statement):
            for element, where in passes.reads(expression):
                self._read(element, where)
        if isinstance(statement, Draw):
            self._arguments(statement, passes)
        elif isinstance(statement, JointDraw):
            self._covariance(statement, passes)
        for target in targets_of(statement):
            self._write(target, passes, statement)

    def _count(self, passes: Passes) -> None:
        self.terms += len(passes) + _CALL_COST
        if self.terms > limits().terms:
            raise too_many_terms()

    def _positions(self, element: Element, passes: Passes) -> np.ndarray | None:
        self._count(passes)
        positions, variable = passes.positions(element), element.variable
        if positions is not None and (positions < 0).any():
            wrong = passes.only(np.flatnonzero(positions < 0)[:1])
            indices = ", ".join(f"{value[0]:g}" for each in element.indices if (value := wrong.value(each)) is not None)
            last = ", ".join(str(length - 1) for length in variable.shape)
            hint = f"Indices are whole numbers from 0, the last here being {variable.name}[{last}]."
            raise Mistake("bad_index", f"there is no {variable.name}[{indices}]", hint)
        return positions

    def _read(self, element: Element, passes: Passes) -> None:
        positions, variable = self._positions(element, passes), element.variable
        if variable.role is Role.LOCAL or (variable.role is Role.STATE and self.block == "initial"):
            positions = np.arange(variable.size) if positions is None else positions
            if len(unset := positions[~self.written(variable)[positions]]):
                cause = f"{_element_name(variable, int(unset[0]))} is read before it is set"
                raise Mistake("read_before_set", cause, "Set it on an earlier line.")

    def _write(self, target: Element, passes: Passes, statement: Statement) -> None:
        positions, variable = self._positions(target, passes), target.variable
        if positions is None:
            hint = "Set every element, choosing with `a if i == k else x[i]`."
            raise Mistake("bad_index", "an index on the left cannot depend on states, inputs or time", hint)
        written = self.written(variable)
        counts = np.bincount(positions)
        if self.block == "dynamics" or variable.role is Role.OBSERVED:
            counts[positions] += written[positions]
        if counts.max() > 1:
            what = "given two equations" if isinstance(statement, Derivative) else "set twice"
            cause = f"{_element_name(variable, int(counts.argmax()))} is {what}"
            raise Mistake("set_twice", cause, "Keep one, or narrow a loop with `for i in range(a, b)`.")
        written[positions] = True

    def _arguments(self, draw: Draw, passes: Passes) -> None:
        name, as_density = draw.distribution, self.block == "observation"
        values = [passes.value(argument) for argument in draw.arguments]
        for position, value in enumerate(values):
            argument, domain = DISTRIBUTIONS[name].domain(position, as_density)
            if value is not None and len(wrong := value[~domain.holds(value)]):
                cause = f"the {argument} of {name} is {wrong[0]:g}"
                raise Mistake("invalid_argument", cause, f"It must be {domain.wording}.")
        known = [value for value in values if value is not None]
        if name in JOINT_RULES and len(known) == len(values):
            if name == "uniform":
                broken = known[0] >= known[1] if as_density else known[0] > known[1]
            else:
                broken = np.abs(np.sum(known, 0) - 1) > PROBABILITY_SLACK
            if broken.any():
                raise Mistake("invalid_argument", f"in {name}, {JOINT_RULES[name]}", "Check its arguments.")

    def _covariance(self, draw: JointDraw, passes: Passes) -> None:
        if isinstance(draw.matrix, Variable):
            matrix = self.parameters[draw.matrix.name]
        else:
            entries = [passes.value(entry) for row in draw.matrix for entry in row]
            if any(entry is None for entry in entries):
                return
            matrix = np.reshape(np.array(entries), (len(draw.matrix), -1))
        if not is_covariance(matrix):
            raise Mistake("invalid_argument", f"in mvnormal, {JOINT_RULES['mvnormal']}", "Check its entries.")


def is_covariance(matrix: np.ndarray) -> bool:
    """Symmetric and positive semi-definite, allowing for entries rounded to about seven digits."""
    variances = np.diag(matrix)
    if not np.isfinite(matrix).all() or (variances < 0).any() or matrix[variances == 0].any():
        return False
    scales = np.sqrt(np.where(variances > 0, variances, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        correlation = matrix / scales / scales[:, None]
        if not (np.abs(correlation - correlation.T) <= 1e-6).all():
            return False
    try:
        np.linalg.cholesky(correlation + 1e-6 * len(matrix) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def _element_name(variable: Variable, position: int) -> str:
    return f"{variable.name}[{position}]" if variable.shape else variable.name
