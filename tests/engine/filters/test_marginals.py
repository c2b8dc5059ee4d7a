import numpy as np
import pytest
from scipy import stats

from tamis.filters.marginals import cell_marginals, gaussian_marginals, sample_marginals
from tamis.parallel.world import World

MEAN, COVARIANCE = np.array([-3.0, 10.0]), np.array([[4.0, 1.2], [1.2, 1.0]])


def histogram(values, weights=None, bins=64, **options):
    values = np.atleast_2d(np.asarray(values, float))
    weights = np.full(values.shape[1], 1 / values.shape[1]) if weights is None else weights
    return sample_marginals(World(), "abc", list(range(len(values))), bins, [(values, weights)], **options)


def test_a_region_splits_between_two_modes():
    axis = np.linspace(-10, 10, 2001)
    masses = 0.005 * (stats.norm.pdf(axis, -5) + stats.norm.pdf(axis, 5))
    (density,) = cell_marginals(["x"], [axis], lambda which: masses)["densities"]
    for region in density["regions"]:
        z = stats.norm.ppf(0.5 + region["probability"] / 2)
        np.testing.assert_allclose(region["intervals"], [[-5 - z, -5 + z], [5 - z, 5 + z]], atol=0.011)
        assert region["threshold"] == pytest.approx(stats.norm.pdf(z) / 2, rel=0.03)


def test_gaussian_regions_hold_their_probability():
    (pair,) = gaussian_marginals(["a", "b"], [0, 1], 300, MEAN, COVARIANCE)["pairs"]
    points = np.stack(np.meshgrid(*pair["axes"], indexing="ij"), axis=-1)
    np.testing.assert_allclose(pair["density"], stats.multivariate_normal(MEAN, COVARIANCE).pdf(points), rtol=1e-4)
    cell = np.prod([axis[1] - axis[0] for axis in pair["axes"]])
    for region in pair["regions"]:
        inside = pair["density"] >= region["threshold"]
        assert pair["density"][inside].sum() * cell == pytest.approx(region["probability"], abs=0.003)
        assert inside.sum() * cell == pytest.approx(region["area"], rel=0.01)


@pytest.mark.parametrize("covariance", [np.zeros((2, 2)), np.ones((2, 2)), np.diag([1e-30, 1.0])])
def test_singular_laws_stay_finite(covariance):
    (pair,) = gaussian_marginals(["a", "b"], [0, 1], 64, MEAN, covariance)["pairs"]
    assert np.isfinite(pair["density"]).all()
    assert pair["regions"][-1]["area"] < 1e-6


def test_weighted_samples_match_their_law():
    values = np.random.default_rng(1).multivariate_normal(MEAN, 2 * COVARIANCE, 200_000)
    weights = stats.multivariate_normal(MEAN, 2 * COVARIANCE).pdf(values)  # the product has COVARIANCE
    found = histogram(values.T, weights / weights.sum(), bins=100)
    exact = gaussian_marginals("ab", [0, 1], 64, MEAN, COVARIANCE)
    for ours, theirs in zip(found["pairs"][0]["regions"], exact["pairs"][0]["regions"], strict=True):
        assert ours["area"] == pytest.approx(theirs["area"], rel=0.03)
    density = found["densities"][0]
    np.testing.assert_allclose(density["density"], stats.norm.pdf(density["axis"], -3, 2), atol=0.012)


def test_the_order_and_chunks_of_samples_change_no_bit():
    rng = np.random.default_rng(2)
    values, weights = rng.standard_t(3, (2, 5000)), rng.dirichlet(np.ones(5000))
    chunks = [(values[:, part], weights[part]) for part in np.array_split(rng.permutation(5000), 7)]
    np.testing.assert_equal(sample_marginals(World(), "ab", [0, 1], 64, chunks), histogram(values, weights))


@pytest.mark.parametrize("count", [40, 10_000])
def test_one_far_outlier_is_left_outside(count):
    values = np.random.default_rng(3).normal(size=count)
    values[0] = -1e300
    (density,) = histogram(values)["densities"]
    assert np.abs(density["axis"]).max() < 7
    assert density["outside"] == pytest.approx(1 / count)


def test_counts_get_a_bin_each():
    (density,) = histogram([2, 3, 3, 5])["densities"]
    np.testing.assert_equal([density["axis"], density["density"]], [[2, 3, 4, 5], [0.25, 0.5, 0, 0.25]])


def test_one_sample_and_wrapped_angles():
    (density,) = histogram([0.5 + 2 * np.pi], angles=[0])["densities"]
    np.testing.assert_allclose(density["regions"][-1]["intervals"], [[0.5, 0.5]], atol=1e-8)
