import ctypes

import numpy as np
import pytest
from scipy import stats

from tamis.kernels import native
from tamis.kernels.ir import I64, POINTER
from tamis.kernels.philox import philox
from tests.support.interpreter import OPERATORS
from tests.support.particles import advanced, model_of

SPECIAL = np.array([0, -0.0, 1, -1, 2, -2, 0.5, 3, np.inf, -np.inf, np.nan, 5e-324, 1e-308, 1.7e308, -1.7e308])


def everywhere(seed, count=20_000):
    random = np.random.default_rng(seed)
    sizes = np.concatenate([10 ** random.uniform(-320, 308, count), 10 ** random.uniform(-3, 7, count)])
    return np.concatenate(
        [sizes * random.choice([-1, 1], 2 * count), random.uniform(-750, 750, count), random.normal(size=count)]
    )


def computed(formula, a, b):
    model = model_of(
        states=["a", "b"],
        observed=["y"],
        initial="a = 0; b = 0",
        transition=f"a = {formula}",
        observation="y ~ normal(a, 1)",
    )
    return advanced(model, np.array([a, b]))[0]


@pytest.mark.parametrize("name", ["exp", "log", "log1p", "sqrt", "sin", "cos", "tan", "atan", "tanh", "floor", "round"])
def test_a_function_matches_numpy_over_its_whole_range(name):
    x = np.concatenate([everywhere(0), SPECIAL, np.arange(-50, 50) * np.pi / 2, [709.78, 709.79, -745.1, 2.5, 3.5]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(computed(f"{name}(a)", x, x), OPERATORS[name](x), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("name", ["atan2", "hypot", "min", "max", "**"])
def test_a_function_of_two_matches_numpy(name):
    pairs = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    a, b = np.concatenate([everywhere(1), pairs[0]]), np.concatenate([everywhere(2), pairs[1]])
    kept = ~(np.isnan(a + 0 * np.sign(b)) | np.isnan(b)) if name == "hypot" else slice(None)
    with np.errstate(all="ignore"):
        found = computed("a ** b" if name == "**" else f"{name}(a, b)", a, b)
        # exp(b log a) carries the error of a log of up to 700.
        np.testing.assert_allclose(
            found[kept], OPERATORS[name](a, b)[kept], rtol=3e-13 if name == "**" else 1e-15, atol=1e-322
        )


def test_remainders_and_whole_powers_are_exact():
    a, b = np.reshape(np.meshgrid([-7, -3, -0.5, 0, 1, 2, 5, 10, 365.25], [-3, -1, 0.1, 1, 2, 3, 7]), (2, -1))
    np.testing.assert_array_equal(computed("a % b", a, b), a % b)
    whole = b >= 1
    np.testing.assert_array_equal(computed("a ** b", np.round(a), b)[whole], (np.round(a)[whole] ** b[whole]))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_known_answers(words, expected):
    def write(module):
        place = module.function("known", [(POINTER, 1)]).arguments[0]
        given = [place.at(k).load(I64).widen(8) for k in range(6)]
        for k, word in enumerate(philox(given[:4], given[4:])):
            place.at(k).store(word.lane(5))
        return {}

    library, array = native.load("philox known answers", write), np.array(words, np.int64)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("known"))(array.ctypes.data)
    assert array[:4].tolist() == expected


def test_normals_are_normal_and_independent():
    model = model_of(
        states=["x[3]"], observed=["y"], initial="x = 0", transition="x ~ normal(0, 1)", observation="y ~ normal(0, 1)"
    )
    count = 1_000_000
    z, other = (advanced(model, np.zeros((3, count)), seed=seed) for seed in (1, 2))
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for power, expected, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs((z**power).mean() - expected) < 4 * np.sqrt(variance / z.size)
    assert stats.binomtest(int((np.abs(z) > 4).sum()), z.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    rows = np.vstack([z, other[0], *(np.roll(z[0], shift) for shift in (1, 8, 16, 32, 64, 128))])
    for values in (rows, rows**2):
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 4.5 / np.sqrt(count)
