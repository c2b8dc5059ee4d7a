"""The compiler against the interpreter."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tamis.errors import SpecError
from tamis.kernels import native
from tamis.kernels.program import Program
from tests.support.interpreter import Interpreter
from tests.support.particles import AR1, advanced, ar1_values, exact_ar1, model_of, row_of, spec_of, weighed

PARAMETERS = {
    "k": 2,
    "c": 0.7,
    "w": [0.5, -1, 2],
    "site": [4, 0, 2],
    "A": [[1, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 1]],
    "flat": [[1, 2, 0], [2, 4, 0], [0, 0, 0]],
}


def model_with(size=5, **blocks):
    usual = {"initial": "x = 0; a = 0; b = 0", "observation": "y[j] ~ normal(x[j], 1)", "solver_step": 0.1}
    return model_of(
        states=["a", f"x[{size}]", "b"],
        observed=["y[3]"],
        inputs=["u", "v[2]"],
        parameters=PARAMETERS,
        **usual | blocks,
    )


def some_states(model, count=37):
    return np.random.default_rng(0).normal(size=(len(model.state_names), count))


def row_for(model, values=None):
    return row_of(model, values, inputs=[0.3, -1, 2], start=2.0, time=2.5)


LORENZ = "dx[i]/dt = (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8"
NOISELESS = [
    {"transition": "x[i] = x[i-1] + 2 * x[i+k] - x[7 * i - 30]"},
    {"transition": "x = c * x + sum(x) + v[1]; a = max(x) - min(a, b, u)"},
    {"transition": "a = a + t * dt\nb = b + a", "step": 0.2},
    {"transition": "x[i] = sum(A[i, j] * x[site[j]] + A[j][i] for j in range(3)) for i in range(3)"},
    {"transition": "x[i] = sum(x[j] * j for j in range(i))"},
    {"transition": "x[2 * i + 1] = w[i - 1] if i > 0 else a for i in range(2)"},
    {"transition": "s = 2 if a > 0.5 else (a > 0 and not b < 0)\na = w[s] + x[s - 1] + [u, b, 3][s]"},
    {"transition": "f[i] = x[i] * x[i+1]\ng[0] = a\ng[1] = b\nx[i] = f[i-1] - f[i] + g[i % 2]"},
    {"transition": "a = a + 1; x = x + 1", "counters": ["a"], "step": 0.1},
    {"transition": "a = -b ^ 2 + 2 ** -1 + abs(a) ** 0.5 + (0 < a <= 1) + a % 0.3 + b ** -2"},
    {"dynamics": LORENZ},
    {"dynamics": LORENZ, "transition": "a = x[0]", "step": 0.25},
    {
        "dynamics": "f[i] = sin(x[i] - x[i-1]) * t\n"
        "dx[i]/dt = f[i+1] - f[i] + a for i in range(1, 4)\nda/dt = -sum(x) / 50"
    },
    {"dynamics": "r = u * cos(t)\nda/dt = b + r\ndb/dt = -a"},
    {"dynamics": "dx[i]/dt = x[floor(2 * abs(a))] - x[i]"},
]


@pytest.mark.parametrize("size", [5, 40, 130])
@pytest.mark.parametrize("blocks", NOISELESS, ids=range(len(NOISELESS)))
def test_noiseless_blocks_match_the_interpreter(blocks, size):
    model = model_with(size, **blocks)
    reference = Interpreter(model, states := some_states(model))
    reference.advance(row_for(model))
    np.testing.assert_allclose(advanced(model, states, row_for(model)), reference.states, rtol=1e-10, atol=1e-11)


OBSERVATIONS = [
    "y[j] ~ normal(x[2*j + 1] + u * t, c * exp(a / 2))",
    "s = sqrt(exp(b))\ny[0] ~ student_t(3 + abs(a), x[0], s)\ny[1] ~ poisson(exp(a))\ny[2] ~ gamma(2, s)",
    "y[0] ~ wrapped_normal(atan2(a, b), 0.5)\ny[1] ~ binomial(9, 1 / (1 + exp(a)))\ny[2] ~ laplace(a, 2)",
    "m[j] = x[j] * a for j in range(3)\ny ~ mvnormal(m, A * exp(b))",
    "[y[2], y[0]] ~ mvnormal([a, b], [[1 + a^2, a * c], [a * c, 2]])\ny[1] ~ categorical(0.1, 0.2, 0.7)",
]


@pytest.mark.parametrize("observation", OBSERVATIONS, ids=range(len(OBSERVATIONS)))
def test_likelihoods_match_the_interpreter_whatever_is_missing(observation):
    model = model_with(observation=observation.replace("2*j + 1", "2*j"))
    states = some_states(model)
    for missing in ([], [0], [1], [0, 2], [0, 1, 2]):
        values = np.array([-0.4, 2, 1.5])
        values[missing] = np.nan
        row = row_for(model, values)
        np.testing.assert_allclose(
            weighed(model, states, row), Interpreter(model, states).weigh(row), rtol=1e-10, atol=1e-12
        )


NOISY = [
    {"dynamics": "da/dt = -a + c * a * noise()\ndx[i]/dt = x[i-1] - x[i] + noise() - 0.5 * noise()"},
    {
        "dynamics": "e = noise()\nf[i] = noise() for i in range(5)\n"
        "da/dt = 1 + e\ndb/dt = -e / 2\ndx[i]/dt = f[i] - f[i+1]"
    },
    {"dynamics": "dx[i]/dt = sum(w[j] * noise() for j in range(3)) * (i + 1)"},
    {
        "transition": "e ~ normal(0, 1)\nx[i] ~ normal(x[i+1] + e, 0.5)\na ~ poisson(3 * dt)\nb ~ gamma(a + 1, 2)",
        "step": 0.25,
    },
    {"transition": "e ~ mvnormal(w, A * dt)\nx[i] = e[i] for i in range(3)\n[a, b, x[4]] ~ mvnormal(0, flat)"},
    {"transition": "[a, b] ~ mvnormal([b, a], [[x[0]^2, x[0]], [x[0], 1]])"},
]


@pytest.mark.parametrize("blocks", NOISY, ids=range(len(NOISY)))
def test_noisy_blocks_have_the_interpreters_means_and_covariances(blocks):
    model, count = model_with(**blocks), 40_000
    reference = Interpreter(model, states := np.repeat(some_states(model, 1), count, axis=1))
    reference.advance(row_for(model))

    def moments(x):
        return np.vstack([x, (x[:, None] * x).reshape(-1, count)])

    ours, theirs = moments(advanced(model, states, row_for(model))), moments(reference.states)
    error = np.sqrt((ours.var(1) + theirs.var(1)) / count)
    assert (np.abs(ours.mean(1) - theirs.mean(1)) <= 4.5 * error + 1e-9).all()


LEAVES = st.sampled_from(["a", "b", "x[i]", "x[i-1]", "x[2*i]", "i", "c", "u", "t", "dt", "1.5", "w[1]", "sum(x)"])
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (2 + abs({})))",
    "min({}, {})",
    "hypot({}, {})",
    "tanh({}) * sin({})",
    "({} if a > b else {})",
]
FORMULAS = st.recursive(LEAVES, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=8)


@settings(max_examples=25)
@given(FORMULAS, st.sampled_from([3, 12]), st.sampled_from(["transition:x[i] = ", "dynamics:dx[i]/dt = 0.01 * "]))
def test_random_formulas_match_the_interpreter(formula, size, place):
    block, left = place.split(":")
    try:
        model = model_with(size, **{block: left + formula})
    except SpecError:
        assume(False)
    reference = Interpreter(model, states := some_states(model))
    reference.advance(row_for(model))
    np.testing.assert_allclose(advanced(model, states, row_for(model)), reference.states, rtol=1e-9, atol=1e-9)


def test_a_singular_observation_covariance_has_a_density_on_its_support():
    model = model_with(observation="y ~ mvnormal([a, 2 * a, b], flat)")
    states = np.zeros((7, 2))
    states[6] = 5, 6
    found = weighed(model, states, row_for(model, [1, 2, 5]))
    assert found == pytest.approx([-0.5 - 0.5 * np.log(2 * np.pi), -np.inf])


def test_new_parameter_values_reuse_the_machine_code():
    programs = [Program(model_of(**AR1 | {"parameters": {"rho": rho, "q": 1, "r": 1}}), 1) for rho in (0.1, 0.2)]
    assert programs[0].address("advance") == programs[1].address("advance")


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    model = model_of(**AR1 | {"transition": "x = x + 1"})
    monkeypatch.setenv("TAMIS_CACHE_DIR", str(tmp_path))
    for spoil in (
        lambda path: None,
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(b""),
    ):
        for path in tmp_path.iterdir():
            spoil(path)
        monkeypatch.setattr(native, "_loaded", type(native._loaded)())
        assert advanced(model, np.zeros((1, 1))) == 1
        assert [path.stat().st_size > 100 for path in tmp_path.iterdir()] == [True]
    monkeypatch.setenv("TAMIS_CACHE_DIR", str(next(tmp_path.iterdir()) / "below a file"))
    native._loaded.clear()
    assert advanced(model, np.zeros((1, 1))) == 1


def test_a_cpu_with_no_vector_extensions_gives_the_right_answer():
    values = ar1_values(20)
    extra = "\nn ~ binomial(500, 0.4)\nx = x + 1e-9 * (sin(n) + n % 7 + round(n / 3) + atan2(x, n))"
    spec = spec_of(AR1 | {"transition": AR1["transition"] + extra}, values, particles=20_000)
    script = (
        "import json, sys, tamis, tamis.kernels.native as n; r = tamis.run(json.load(sys.stdin));"
        "print(json.dumps([n.target().width, r.log_likelihood, r.quantiles['0.5']['x'][-1]]))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=json.dumps(spec, default=list), env=environment, text=True
    )
    width, score, median = json.loads(output)
    scores, means, _ = exact_ar1(values)
    assert width == 2
    assert (score, median) == (pytest.approx(scores.sum(), abs=0.15), pytest.approx(means[-1], abs=0.04))
