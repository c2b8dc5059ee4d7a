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
    "constant": np.full(20_000, 0.1),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_summaries_match_numpy(name):
    levels, values = [0.001, 0.05, 0.5, 0.95], SAMPLES[name]
    log_weights = np.r_[-np.inf, np.random.default_rng(2).normal(size=len(values) - 1)]
    found, weights = Weighted(len(values), levels, islands=3).load(log_weights, values), normalised(log_weights)
    gaps = np.where(weights > 0, values - values[1], 0)
    sd = np.sqrt(weights @ (gaps - weights @ gaps) ** 2)
    assert found.mean[1] == pytest.approx(values[1] + weights @ gaps, rel=1e-15, abs=1e-9 * sd)
    assert found.sd[1] == pytest.approx(sd, rel=1e-5, abs=0)
    assert found.ess == pytest.approx(1 / (weights @ weights))
    for level, quantile in zip(levels, found.quantiles[:, 1], strict=True):
        slack = min(0.004, level / 3)
        low, high = np.quantile(values, [level - slack, level + slack], weights=weights, method="inverted_cdf")
        assert low - 1e-12 * abs(low) <= quantile <= high + 1e-12 * abs(high)
