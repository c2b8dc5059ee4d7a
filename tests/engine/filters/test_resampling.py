"""Resamplers and summaries on given weights. A particle's first state is its number, and its second any value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.filters.particle.cloud import OFFSET, local_islands
from tamis.filters.registry import method_class
from tests.support.particles import setup_of

MODEL = {
    "states": ["number", "x"],
    "observed": ["y"],
    "initial": "number = 0; x = 0",
    "observation": "y ~ normal(0, 1)",
}
SCHEMES = ["systematic", "stratified", "residual", "multinomial"]


class Weighted:
    def __init__(self, count, levels=(), **options):
        setup, self.rows = setup_of(
            MODEL, [np.nan] * 2, particles=count, resample_below=1, output={"quantiles": levels}, **options
        )
        self.method = method_class(setup.options.method)(setup)
        self.columns = np.concatenate(
            [np.arange(each.start, each.stop) for _, each in local_islands(self.method.layout)]
        )

    def load(self, log_weights, values=0, seed=0):
        self.method.reset(seed)
        self.method.predict(self.rows[0])
        self.method.table[0, self.columns], self.method.table[1, self.columns] = np.arange(len(log_weights)), values
        self.method.cloud.log_weights[0, self.columns] = log_weights
        self.method.update(self.rows[0])
        return self.method.estimate()

    def offspring(self, log_weights, seed=0):
        """Each particle's number of copies, and the weight that those copies carry."""
        self.load(log_weights, seed=seed)
        self.method.predict(self.rows[1])
        parents, cloud = self.method.table[0, self.columns].astype(int), self.method.cloud
        weights = np.concatenate(
            [np.exp(cloud.log_weights[0, c] + cloud.totals[i, 0, OFFSET]) for i, c in local_islands(self.method.layout)]
        )
        return np.bincount(parents, minlength=len(parents)), np.bincount(parents, weights, len(parents))


def normalised(log_weights):
    weights = np.exp(log_weights - np.max(log_weights))
    return weights / weights.sum()


LOG_WEIGHTS = st.lists(st.floats(-5, 5) | st.sampled_from([-np.inf, -1e4, -40.0, 0.0]), min_size=1, max_size=90)


@settings(max_examples=150)
@given(
    LOG_WEIGHTS.filter(lambda each: max(each) > -np.inf),
    st.sampled_from(SCHEMES),
    st.integers(1, 7),
    st.integers(0, 99),
)
def test_offspring_counts_keep_their_schemes_bounds(log_weights, scheme, islands, seed):
    count = len(log_weights)
    copies, _ = Weighted(count, resampling=scheme, islands=min(islands, count)).offspring(np.array(log_weights), seed)
    expected = count * normalised(np.array(log_weights))
    assert copies.sum() == count and not copies[expected == 0].any()
    slack = {"systematic": 1, "stratified": 2}.get(scheme, np.inf)
    assert (np.abs(copies - expected) < slack + 1e-9).all()
    assert scheme != "residual" or (copies >= np.floor(expected - 1e-9)).all()


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize("count", [1, 3, 49, 1000, 10_007])
def test_equal_weights_give_one_copy_each(scheme, count):
    assert (Weighted(count, resampling=scheme, islands=min(count, 7)).offspring(np.full(count, -0.1))[0] == 1).all()


@pytest.mark.parametrize(
    "options",
    [
        *({"islands": 3, "resampling": scheme} for scheme in SCHEMES),
        {"method": "alps", "islands": [2, 4]},
        {"method": "hierarchical", "islands": 5, "meta_below": 0},
        {"method": "hierarchical", "islands": 5, "meta_below": 1},
    ],
)
def test_each_particle_keeps_its_weight_on_average(options):
    log_weights = np.r_[[-np.inf] * 4, np.random.default_rng(0).normal(size=13)]
    cloud = Weighted(17, **options)
    carried = np.array([cloud.offspring(log_weights, seed)[1] for seed in range(400)])
    assert carried.sum(1) == pytest.approx(1)
    assert (np.abs(carried.mean(0) - normalised(log_weights)) <= 4 * carried.std(0) / 20 + 1e-12).all()


RANDOM = np.random.default_rng(1)
SAMPLES = {
    "normal": RANDOM.normal(size=20_000),
    "heavy tails": RANDOM.standard_cauchy(20_000) ** 3,
    "many orders of magnitude": np.exp(30 * RANDOM.normal(size=20_000)),
    "counts": RANDOM.poisson(2, 20_000).astype(float),
    "ties up to round-off": (RANDOM.integers(0, 9, 20_000) * 0.1 + 700)
    * (1 + RANDOM.integers(0, 2, 20_000) * 2.0**-52),
    "two far peaks": RANDOM.normal(size=20_000) + 1e6 * (RANDOM.random(20_000) < 0.3),
    "a tiny spread about a huge mean": 1e9 + 1e-3 * RANDOM.normal(size=20_000),
    "a wild first particle": np.r_[1e150, RANDOM.normal(size=19_999)],
    "long runs": np.repeat(RANDOM.normal(size=10), 2000),
    "runs with strangers": np.repeat(RANDOM.normal(size=10), 2000) + 9 * (np.arange(20_000) % 3 == 1),
    "constant": np.full(20_000, 0.1),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("living", [(1, 1, 1), (0.1, 0.2, 0.05), (0.05, 1, 0)], ids=["all", "few", "mixed"])
def test_summaries_match_numpy(name, living):
    levels, values, random = [0.001, 0.05, 0.5, 0.95], SAMPLES[name], np.random.default_rng(2)
    log_weights = np.r_[-np.inf, random.normal(size=len(values) - 1)]
    log_weights[2:][random.random(len(values) - 2) > np.repeat(living, len(values) // 3)] = -np.inf
    cloud = Weighted(len(values), levels, islands=3)
    found, weights = cloud.load(log_weights, values), normalised(log_weights)
    assert cloud.method.summary.quantiles.shortlist.lengths.any() == (min(living) < 1)
    gaps = np.where(weights > 0, values - values[1], 0)
    sd = np.sqrt(weights @ (gaps - weights @ gaps) ** 2)
    assert found.mean[1] == pytest.approx(values[1] + weights @ gaps, rel=1e-15, abs=1e-9 * sd)
    assert found.sd[1] == pytest.approx(sd, rel=1e-5, abs=0)
    assert found.ess == pytest.approx(1 / (weights @ weights))
    for level, quantile in zip(levels, found.quantiles[:, 1], strict=True):
        slack = (
            min(0.004, level / 3)
            if min(living) == 1
            else min(3 * np.sqrt(level * (1 - level) / found.ess), 0.9 * level)
        )
        low, high = np.quantile(values, [level - slack, level + slack], weights=weights, method="inverted_cdf")
        assert low - 1e-12 * abs(low) <= quantile <= high + 1e-12 * abs(high)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 3000), st.integers(1, 9), st.sampled_from([0, 3, 30, 300]))
def test_quantiles_of_sorted_ties_are_within_a_bin_under_any_weights(seed, count, distinct, unevenness):
    random, levels = np.random.default_rng(seed), [0.05, 0.25, 0.5, 0.95]
    values = np.sort(random.integers(0, distinct, count)) * 1.5
    log_weights = unevenness * random.normal(size=count)
    log_weights[values > values[count * 9 // 10]] = -np.inf
    found = Weighted(count, levels, islands=min(count, 4)).load(log_weights, values).quantiles[:, 1]
    weights = normalised(log_weights)
    bin_width = 2.02 * np.sqrt(weights @ (values - weights @ values) ** 2 / levels[0]) / 240
    for level, quantile in zip(levels, found, strict=True):
        low, high = np.quantile(values, [level - 1e-7, level + 1e-7], weights=weights, method="inverted_cdf")
        assert low - bin_width - 1e-12 <= quantile <= high + bin_width + 1e-12


def test_particles_with_no_weight_never_give_the_most_extreme_quantiles():
    values, is_dead = np.tile([1.0, 2.0, -1e9, 1e9], 5000), np.tile([False, False, True, True], 5000)
    found = Weighted(len(values), [1e-15, 1 - 1e-15]).load(np.where(is_dead, -np.inf, 0), values)
    assert found.quantiles[:, 1].tolist() == [1, 2]
