from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tamis.language.vocabulary import DISTRIBUTIONS
from tests.support.interpreter import LAWS, log_density
from tests.support.particles import advanced, model_of, row_of, weighed

ARGUMENTS = {
    "normal": [(0, 1), (1e9, 1e-3), (-3, 1e100)],
    "lognormal": [(0, 1), (-50, 10), (3, 1e-4)],
    "uniform": [(0, 1), (-1e9, 1e-3)],
    "student_t": [(0.3, 0, 1), (1, 2, 3), (4.5, -1, 1e-3), (1e7, 0, 1)],
    "cauchy": [(0, 1), (5, 1e-6)],
    "laplace": [(0, 1), (-1e4, 300)],
    "exponential": [(1,), (1e-9,), (1e9,)],
    "gamma": [(0.03, 1), (0.7, 5), (1, 1), (2.5, 1e-6), (1e7, 10)],
    "beta": [(0.05, 0.5), (1, 1), (2, 5), (1e5, 3), (1e6, 1e6)],
    "poisson": [(1e-4,), (0.7,), (12,), (59.9,), (60,), (1234.5,), (1e8,)],
    "binomial": [
        (1, 0.5),
        (10, 0.3),
        (119, 0.5),
        (120, 0.5),
        (200, 0.4),
        (1000, 0.97),
        (1e9, 1e-8),
        (1e8, 0.25),
        (3000, 0.6),
    ],
    "negative_binomial": [(0.1, 0.1), (5, 2), (1000, 0.5), (50, 1e6), (1e6, 30)],
    "bernoulli": [(0.01,), (0.5,)],
}
CASES = [(name, arguments) for name, listed in ARGUMENTS.items() for arguments in listed]
DRAWS = 40_000


@cache
def model_for(name):
    count = 3 if name == "categorical" else len(DISTRIBUTIONS[name].arguments)
    call = f"{name}({', '.join(f'a[{k}]' for k in range(count))})"
    return model_of(
        states=[f"a[{count}]"], observed=["y"], initial="a = 0", transition=f"a[0] ~ {call}", observation=f"y ~ {call}"
    )


def drawn(name, arguments, count=DRAWS):
    return advanced(model_for(name), np.repeat(np.array(arguments, float)[:, None], count, axis=1))[0]


def density(name, value, arguments):
    model = model_for(name)
    return weighed(model, np.array(arguments, float)[:, None], row_of(model, [value]))[0]


def uniformity(law, values):
    """The p-value that the values follow the law, with a count's own probability spread at random."""
    below = law.cdf(values)
    if hasattr(law.dist, "pmf"):
        assert (values == np.floor(values)).all()
        below -= np.random.default_rng(0).random(len(values)) * law.pmf(values)
    return stats.kstest(below, "uniform").pvalue


@pytest.mark.parametrize(("name", "arguments"), CASES)
def test_draws_follow_scipy(name, arguments):
    assert uniformity(LAWS[name](*arguments), drawn(name, arguments)) > 1e-4


@pytest.mark.parametrize(("name", "arguments"), CASES)
def test_densities_match_scipy(name, arguments):
    law = LAWS[name](*arguments)
    for value in [*law.ppf([1e-6, 0.01, 0.3, 0.5, 0.9, 0.999]), -1, 0, 0.5, 1]:
        with np.errstate(all="ignore"):
            expected = log_density(name, value, *arguments)
        # SciPy subtracts log-factorials, and loses that much itself.
        lost = (
            1e-14 * max(arguments) * np.log(2 + abs(max(arguments)))
            if name in "gamma beta poisson negative_binomial"
            else 0
        )
        assert density(name, value, arguments) == pytest.approx(expected, rel=1e-9, abs=1e-7 + lost)


def test_a_huge_count_keeps_its_precision():
    assert density("poisson", 1e15, [1e15]) == pytest.approx(-0.5 * np.log(2 * np.pi * 1e15), abs=1e-9)
    assert np.std(drawn("poisson", [1e15])) == pytest.approx(1e15**0.5, rel=4 / np.sqrt(2 * DRAWS))


def test_particles_with_unlike_arguments_share_a_vector():
    random = np.random.default_rng(3)
    trials, chances = np.floor(10 ** random.uniform(0, 6, DRAWS)), random.beta(0.4, 0.4, DRAWS)
    assert (
        uniformity(stats.binom(trials, chances), advanced(model_for("binomial"), np.array([trials, chances]))[0]) > 1e-4
    )
    assert (
        uniformity(stats.poisson(trials * chances), advanced(model_for("poisson"), (trials * chances)[None])[0]) > 1e-4
    )


@settings(max_examples=60)
@given(st.floats(-20, 20), st.floats(-4, 4), st.floats(0.01, 20))
def test_the_wrapped_normal_sums_every_turn(value, mean, sd):
    assert density("wrapped_normal", value, [mean, sd]) == pytest.approx(
        log_density("wrapped_normal", value, mean, sd), abs=1e-8
    )


def test_wrapped_and_categorical_draws():
    angles = drawn("wrapped_normal", [3, 1])
    assert np.abs(angles).max() <= np.pi
    assert abs(np.exp(1j * angles).mean() - np.exp(3j - 0.5)) < 4 / np.sqrt(DRAWS)
    counts = np.bincount(drawn("categorical", [0.2, 0, 0.8]).astype(int))
    assert counts[1] == 0 and stats.binomtest(counts[0], DRAWS, 0.2).pvalue > 1e-4
    assert [density("categorical", k, [0.2, 0, 0.8]) for k in (0, 1, 3, 0.5)] == pytest.approx(
        [np.log(0.2), *[-np.inf] * 3]
    )


@pytest.mark.parametrize(
    ("name", "arguments", "value"),
    [
        ("normal", (3, 0), 3),
        ("student_t", (0.01, 3, 0), 3),
        ("uniform", (2, 2), 2),
        ("gamma", (0, 1), 0),
        ("poisson", (0,), 0),
        ("binomial", (0, 0.5), 0),
        ("binomial", (500, 0), 0),
        ("binomial", (500, 1), 500),
        ("negative_binomial", (0, 2), 0),
        ("bernoulli", (1,), 1),
    ],
)
def test_a_law_with_no_spread_gives_its_one_value(name, arguments, value):
    assert (drawn(name, arguments, 500) == value).all()
    if DISTRIBUTIONS[name].support.whole:
        assert density(name, value, arguments) == pytest.approx(0, abs=1e-12)
        assert density(name, abs(value - 1), arguments) == -np.inf


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(DISTRIBUTIONS)),
    st.lists(st.floats() | st.sampled_from([-1.0, 0.5, 3.0]), min_size=3, max_size=3),
)
def test_any_arguments_end_and_invalid_ones_give_no_finite_draw(name, numbers):
    arguments = numbers[: len(model_for(name).state_names)]
    domains = [DISTRIBUTIONS[name].domain(k, False)[1] for k in range(len(arguments))]
    values = drawn(name, arguments, 40)
    if all(domain.holds(argument) for domain, argument in zip(domains, arguments, strict=True)):
        assert not (values < 0).any() or DISTRIBUTIONS[name].support.low < 0
    elif not (name == "lognormal" and arguments[0] == -np.inf):
        assert not np.isfinite(values).any()
        assert not np.isfinite(density(name, 1, arguments))
