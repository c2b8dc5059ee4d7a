"""Arrays so long that the solver works in strips, and the kernel on a staged copy, against the interpreter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.kernels.stencil import stencil_of
from tests.support.interpreter import Interpreter
from tests.support.particles import advanced, model_of, row_of


def model_with(dynamics, size=701, solver_step=0.1, **more):
    return model_of(
        states=["a", f"u[{size}]", f"v[{size}]", f"still[{size}]", "z[3]"],
        observed=["y"],
        parameters={"n": size, "F": np.linspace(1, 2, size).tolist()},
        initial="a = 0; u = 0; v = 0; still = 0; z = 0",
        dynamics=dynamics,
        observation="y ~ normal(a, 1)",
        solver_step=solver_step,
        **more,
    )


def assert_matches_the_interpreter(model, particles=37):
    states, row = np.random.default_rng(0).normal(size=(len(model.state_names), particles)), row_of(model, time=0.3)
    (reference := Interpreter(model, states)).advance(row)
    np.testing.assert_allclose(advanced(model, states, row), reference.states, rtol=1e-10, atol=1e-11)


IN_STRIPS = {
    "ring": "du[i]/dt = (u[i+1] - u[i-2]) * u[i-1] - u[i] + 8",
    "no neighbours": "du[i]/dt = -u[i] * still[2 * i]",
    "the index as a number": "du[i]/dt = u[i-1] - F[i] * u[i] + i / n",
    "fixed ends": "du[i]/dt = u[i-1] - 2 * u[i] + u[i+1] for i in range(1, n - 1)",
    "ends of their own": "du[i]/dt = u[i-1] - u[i+1] for i in range(1, n - 1)\ndu[0]/dt = -u[1]\ndu[n - 1]/dt = u[350]",
    "a shifted target": "du[i + 2]/dt = u[i + 1] - u[i + 3] + i / n for i in range(n - 4)",
    "a condition on the index": "du[i]/dt = (u[i+1] if i < 300 else u[i-2]) - u[i]",
    "two arrays": "du[i]/dt = v[i+1] - v[i]\ndv[i]/dt = u[i] - u[i-1]",
    "fluxes": "f[i] = u[i+1] - u[i]\ndu[i]/dt = f[i] - f[i-1]",
    "a short sum": "du[i]/dt = sum(u[j + i] for j in range(-1, 2)) - 3 * u[i]",
    "the long way round": "du[i]/dt = u[i + n - 1] - u[i]",
    "driven by small states": "r = a * t\nda/dt = -a\ndz[k]/dt = z[k+1]\ndu[i]/dt = u[i-1] * r - z[1]",
    "driving a small state": "da/dt = u[200] - a\ndu[i]/dt = u[i-1] - u[i]",
    "two halves": "du[i]/dt = u[i-1] - u[i] * u[i+1] for i in range(350)\n"
    "du[i]/dt = u[i+1] - u[i] * u[i-1] for i in range(350, n)",
}
BY_STAGES = {
    "a far neighbour": "du[i]/dt = u[i + 100] - u[i]",
    "a stretched index": "du[i]/dt = u[2 * i] - u[i]",
    "a mirrored index": "du[i]/dt = u[-i] - u[i]",
    "one element for all": "du[i]/dt = u[5] - u[i]",
    "feedback through a small state": "r = u[200]\nda/dt = r - a\ndu[i]/dt = u[i-1] - a",
    "a small state by turns": "dz[k]/dt = -z[k]\ndu[i]/dt = u[i-1] - z[i]",
    "a mean field": "m = sum(u) / n\ndu[i]/dt = m - u[i]",
    "every other element": "du[2 * i]/dt = u[2 * i + 1] - u[2 * i] * u[2 * i - 2] for i in range(350)",
}


@pytest.mark.parametrize("name", IN_STRIPS | BY_STAGES)
def test_dynamics_match_the_interpreter(name):
    model = model_with((IN_STRIPS | BY_STAGES)[name])
    stencil = stencil_of(model)
    assert bool(stencil and stencil.strips) == (name in IN_STRIPS)
    assert_matches_the_interpreter(model)


@pytest.mark.parametrize("particles", [1, 70])
def test_steps_transitions_and_counters_share_the_staged_copy(particles):
    more = {"transition": "v[i] = v[i] + u[i+1] * still[i]\na = a + u[3]", "counters": ["v"], "step": 0.15}
    assert_matches_the_interpreter(model_with(IN_STRIPS["ring"], **more), particles)


@settings(max_examples=5)
@given(
    st.integers(230, 900), st.lists(st.integers(-3, 3), min_size=3, max_size=3), st.integers(0, 9), st.integers(1, 4)
)
def test_random_stencils_match_the_interpreter(size, offsets, margin, steps):
    slope = "u[i + {}] * u[i + {}] - u[i + {}] + F[i]".format(*offsets)
    assert_matches_the_interpreter(model_with(f"du[i]/dt = {slope} for i in range({margin}, n)", size, 0.3 / steps))


def test_noise_on_a_staged_array_is_independent_across_particles_and_elements():
    model = model_with("du[i]/dt = noise()", 300)
    found = advanced(model, np.zeros((len(model.state_names), 100)))[1:301]
    assert found.var() == pytest.approx(1, abs=4 * np.sqrt(2 / found.size))
    assert np.abs(np.corrcoef(found.T) - np.eye(100)).max() < 5 / np.sqrt(300)
    assert np.abs(np.corrcoef(found) - np.eye(300)).max() < 5 / np.sqrt(100)
