"""A plain NumPy and SciPy reading of the model tree, which shares no code with the compiler."""

import numpy as np
from scipy import stats

from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    JointDraw,
    Operation,
    Role,
    Sum,
    Symbol,
    Variable,
)

OPERATORS = {
    **{name: getattr(np, name) for name in "exp log log1p sqrt abs sin cos tan tanh floor round hypot".split()},  # noqa: SIM905
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "%": np.mod},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal},
    **{"neg": np.negative, "atan": np.arctan, "atan2": np.arctan2, "min": np.minimum, "max": np.maximum},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "if": np.where},
}

LAWS = {
    "normal": stats.norm,
    "lognormal": lambda log_mean, log_sd: stats.lognorm(log_sd, scale=np.exp(log_mean)),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "student_t": stats.t,
    "cauchy": stats.cauchy,
    "laplace": stats.laplace,
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "beta": stats.beta,
    "poisson": stats.poisson,
    "binomial": stats.binom,
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "bernoulli": stats.bernoulli,
}


def log_density(name, value, *arguments):
    if name == "categorical":
        return np.log(arguments[int(value)] if value in range(len(arguments)) else 0.0)
    if name == "wrapped_normal":
        gap = (value - arguments[0] + np.pi) % (2 * np.pi) - np.pi
        return np.logaddexp.reduce([stats.norm.logpdf(gap + 2 * np.pi * k, 0, arguments[1]) for k in range(-60, 61)])
    law = LAWS[name](*arguments)
    return law.logpmf(value) if hasattr(law.dist, "pmf") else law.logpdf(value)


class Interpreter:
    """Holds `states` as [elements, particles]."""

    def __init__(self, model, states, seed=0):
        self.model, self.count = model, states.shape[1]
        self.values = {v: np.array(states[model.positions(v)], float) for v in model.states}
        self.random = np.random.default_rng(seed)

    @property
    def states(self):
        return np.vstack([self.values[state] for state in self.model.states])

    def initial(self, row):
        self.row = row
        self.run(self.model.initial, {"t": row.start, "dt": row.dt})

    def advance(self, row):
        self.row = row
        for counter in self.model.counters if row.steps else ():
            self.values[counter][:] = 0
        for step in range(row.steps):
            time, h = row.start + step * row.dt, row.dt / row.solver_steps
            for part in range(row.solver_steps if self.model.dynamics else 0):
                (self.euler if self.model.noise_count else self.runge_kutta)(time + part * h, h)
            self.run(self.model.transition, {"t": time, "dt": row.dt})

    def weigh(self, row):
        self.row, self.score = row, np.zeros(self.count)
        self.run(self.model.observation, {"t": row.time, "dt": row.dt})
        return self.score

    def slopes(self, states, time, noise=None):
        self.values = {v: states[self.model.positions(v)] for v in self.model.states}
        self.rates, self.noise = np.zeros_like(states), noise
        self.run(self.model.dynamics, {"t": time, "dt": self.row.dt})
        return self.rates

    def euler(self, time, h):
        x, noise = self.states, self.random.standard_normal((self.model.noise_count, self.count)) / np.sqrt(h)
        self.slopes(x + h * self.slopes(x, time, noise), time, noise)

    def runge_kutta(self, time, h):
        x = self.states
        a = self.slopes(x, time)
        b = self.slopes(x + h / 2 * a, time + h / 2)
        c = self.slopes(x + h / 2 * b, time + h / 2)
        self.slopes(x + h / 6 * (a + 2 * b + 2 * c + self.slopes(x + h * c, time + h)), time)

    def passes(self, loop, symbols):
        if loop is None:
            return [symbols]
        start, stop = (int(self.evaluate(bound, symbols)[0]) for bound in (loop.start, loop.stop))
        return [symbols | {loop.index: index} for index in range(start, stop)]

    def position(self, element, symbols):
        return int(self.evaluate(element.indices[0], symbols)[0]) % element.variable.size if element.indices else 0

    def run(self, statements, symbols):
        for statement in statements:
            if isinstance(statement, JointDraw):
                results = self.joint(statement, symbols)
            else:
                results = [self.single(statement, each) for each in self.passes(statement.loop, symbols)]
            for variable, position, value in filter(None, results):
                self.values.setdefault(variable, np.full((variable.size, self.count), np.nan))[position] = value

    def single(self, statement, symbols):
        variable, position = statement.target.variable, self.position(statement.target, symbols)
        if isinstance(statement, Assign):
            return variable, position, self.evaluate(statement.value, symbols)
        if isinstance(statement, Derivative):
            rate = self.evaluate(statement.drift, symbols)
            for term in statement.noise:
                rate = (
                    rate + self.evaluate(term.scale, symbols) * self.noise[int(self.evaluate(term.source, symbols)[0])]
                )
            self.rates[self.model.offsets[variable] + position] = rate
            return None
        assert isinstance(statement, Draw)
        arguments = [self.evaluate(argument, symbols) for argument in statement.arguments]
        if variable.role is not Role.OBSERVED:
            return variable, position, LAWS[statement.distribution](*arguments).rvs(self.count, self.random)
        if not np.isnan(value := self.row.values[self.model.offsets[variable] + position]):
            self.score += log_density(statement.distribution, value, *arguments)
        return None

    def joint(self, statement, symbols):
        mean, scale = (
            np.array([self.evaluate(m, symbols) for m in statement.mean]),
            self.evaluate(statement.scale, symbols),
        )
        if isinstance(statement.matrix, Variable):
            covariance = self.model.parameters[statement.matrix.name][:, :, None] * scale
        else:
            covariance = np.array([[self.evaluate(each, symbols) for each in row] for row in statement.matrix]) * scale
        places = [(target.variable, self.position(target, symbols)) for target in statement.targets]
        if places[0][0].role is not Role.OBSERVED:
            variances, directions = np.linalg.eigh(covariance.T)
            normals = np.sqrt(np.maximum(variances, 0)) * self.random.standard_normal(variances.shape)
            drawn = mean + np.einsum("pij,pj->ip", directions, normals)
            return [(*place, value) for place, value in zip(places, drawn, strict=True)]
        values = np.array([self.row.values[self.model.offsets[variable] + at] for variable, at in places])
        seen = np.flatnonzero(~np.isnan(values))
        for p in range(self.count if len(seen) else 0):
            self.score[p] += stats.multivariate_normal(mean[seen, p], covariance[np.ix_(seen, seen)][:, :, p]).logpdf(
                values[seen]
            )
        return []

    def evaluate(self, expression, symbols):
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self._evaluate(expression, symbols), float), self.count).copy()

    def _evaluate(self, expression, symbols):
        match expression:
            case Constant(value):
                return value
            case Symbol(name):
                return symbols[name]
            case Sum(loop, body):
                return sum(self.evaluate(body, each) for each in self.passes(loop, symbols))
            case Operation(operator, arguments):
                return OPERATORS[operator](*(self.evaluate(argument, symbols) for argument in arguments))
            case Element(variable, indices):
                indices = [self.evaluate(index, symbols).astype(int) for index in indices]
                if variable.role is Role.PARAMETER:
                    table = self.model.parameters[variable.name]
                    return table[tuple(index % length for index, length in zip(indices, table.shape, strict=True))]
                position = indices[0] % variable.size if indices else 0
                if variable.role is Role.INPUT:
                    return self.row.inputs[self.model.offsets[variable] + position]
                return self.values[variable][position, np.arange(self.count)]
