import numpy as np
import pytest

from tamis.errors import SpecError
from tamis.language.linearity import find_linear, nonlinearity
from tests.support.linear import model_of

PAIR = {"states": ["a", "b"], "initial": "a ~ normal(0, 1)\nb ~ normal(0, 1)", "observation": "y ~ normal(a + b, 1)"}


def linear_names(model, wanted=None):
    return list(np.array(model.state_names)[find_linear(model, wanted).linear])


@pytest.mark.parametrize(
    "transition",
    [
        "e ~ normal(0, 1)\na = -a / (1 + dt) + e * sin(t)",
        "a = a if t > 3 else b",
        "z = a\nz = 2\nb = z * b",
        "z[0] = exp(t)\nz[1] = a\nb = z[0] * z[1]",
        "[a, b] ~ mvnormal([b, a], [[1, t], [t, 1]])",
    ],
)
def test_linear_equations(transition):
    assert nonlinearity(model_of(**PAIR, transition=transition)) is None


@pytest.mark.parametrize(
    ("transition", "reason", "linear"),
    [
        ("a = a * b", "line 1 (`a = a * b`) multiplies 'a' by 'b'", ["a"]),
        ("z = b + 1\na = a / z", "line 2 (`a = a / z`) has 'b' in a divisor", ["a"]),
        ("a = sin(a) + b", "has 'a' in sin()", ["b"]),
        ("a = a if b > 0 else 0", "has 'b' in a condition", ["a"]),
        ("a ~ normal(a, b)", "has an sd that depends on 'b'", ["a"]),
        ("a ~ laplace(a, 1)", "uses laplace", ["b"]),
        ("e ~ cauchy(0, 1)\na = a + e", "uses cauchy", ["a", "b"]),
        ("e ~ normal(0, 1)\na = a * e", "by a random value", None),
        ("z[0] = a\nz[1] = 1\na = z[b]", "has 'b' in an index", ["a"]),
    ],
)
def test_the_equation_at_fault_is_named(transition, reason, linear):
    model = model_of(**PAIR, transition=transition)
    assert reason in nonlinearity(model)
    assert linear_names(model) == (linear or ["a", "b"])


def test_elements_of_one_array_may_differ():
    model = model_of(states=["x[3]"], initial="x ~ normal(0, 1)", observation="y ~ normal(x[0] * cos(x[1]) + x[2], 1)")
    assert linear_names(model) == ["x[0]", "x[2]"]
    assert linear_names(model, [2]) == ["x[2]"]
    with pytest.raises(SpecError, match=r"filter.linear: model.observation, line 1.*'x\[1\]' in cos"):
        find_linear(model, [1])


@pytest.mark.parametrize("dynamics", ["da/dt = sin(a) + b", "w = noise()\nda/dt = sin(a) + w\ndb/dt = w"])
def test_a_state_tied_to_a_nonlinear_one_in_continuous_time_is_sampled(dynamics):
    with pytest.raises(SpecError, match=r"No state is linear.*dynamics"):
        find_linear(model_of(**PAIR, dynamics=dynamics))


def test_large_arrays():
    large = {"states": ["x[99999]", "bias"], "initial": "x ~ normal(0, 1)\nbias ~ normal(0, 1)"}
    model = model_of(**large, dynamics="dx[i]/dt = x[i + 1] * x[i - 1]", observation="y ~ normal(sum(x) + bias, 1)")
    assert "dynamics, line 1" in nonlinearity(model)
    assert linear_names(model) == ["bias"]
