"""The particle methods against exact answers, and against each other in their limits."""

import numpy as np
import pytest
from scipy import stats

import tamis
from tamis.fitting.likelihood import Likelihood
from tests.support.particles import AR1, RING, ar1_values, exact_ar1, run, same_bits, setup_of

VALUES = ar1_values(30)
RING_VALUES = np.column_stack([ar1_values(15, seed) for seed in range(7)])
METHODS = [
    {"method": "global"},
    {"method": "hierarchical", "islands": 6, "meta_below": 0.9},
    {"method": "alps", "islands": [2, 4]},
]


@pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])
@pytest.mark.parametrize("below", [0.2, 1])
def test_estimates_match_kalman_with_rows_missing(options, below):
    values = VALUES.copy()
    values[[0, 1, 12, 29]] = np.nan
    result, (scores, mean, sd) = run(AR1, values, particles=100_003, resample_below=below, **options), exact_ar1(values)
    # Earlier rows' errors are carried along too, hence a generous multiple of this row's.
    error = 8 * sd / np.sqrt(result.estimates.ess)
    assert (np.abs(result.mean["x"] - mean) < error).all() and (np.abs(result.sd["x"] - sd) < error).all()
    for level, found in result.quantiles.items():
        assert (np.abs(found["x"] - stats.norm.ppf(float(level), mean, sd)) < 2 * error).all()
    assert result.estimates.log_likelihood == pytest.approx(scores, abs=0.03)
    assert (result.estimates.log_likelihood[[0, 1, 12, 29]] == 0).all()


@pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])
@pytest.mark.parametrize("scheme", ["systematic", "stratified", "residual", "multinomial"])
def test_the_likelihood_is_unbiased_even_with_few_particles(options, scheme):
    likelihood = Likelihood(*setup_of(AR1, VALUES[:5], particles=21, resampling=scheme, resample_below=0.8, **options))
    seeds = range(1500 if scheme in ("systematic", "stratified") else 200)
    ratios = np.exp(np.array([likelihood({}, seed) for seed in seeds]) - exact_ar1(VALUES[:5])[0].sum())
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


def test_the_error_against_kalman_falls_as_the_root_of_the_particles():
    counts, mean = [100, 1600, 25_600], exact_ar1(VALUES)[1]
    squares = [
        np.mean([(run(AR1, VALUES, particles=n, seed=s).mean["x"] - mean) ** 2 for s in range(12)]) for n in counts
    ]
    assert np.polyfit(np.log(counts), np.log(squares) / 2, 1)[0] == pytest.approx(-0.5, abs=0.07)


@pytest.mark.parametrize(
    ("special", "islands"),
    [
        ({"method": "hierarchical", "islands": 1}, 1),
        ({"method": "alps", "islands": [2, 2]}, 4),
        ({"method": "block", "block_size": 7}, None),
        ({"method": "block", "blocks": [["x"]]}, None),
        ({"method": "parallel_block", "block_size": 9, "filters": 1}, None),
    ],
)
def test_a_method_in_its_limit_is_the_global_filter(special, islands):
    assert same_bits(
        run(RING, RING_VALUES, particles=3001, **special), run(RING, RING_VALUES, particles=3001, islands=islands)
    )


def test_alps_moves_particles_between_neighbours_only():
    summaries = {
        method: run(AR1, VALUES, method=method, particles=6400, islands=[8, 8], resample_below=1).summary
        for method in ("global", "alps")
    }
    hops = {method: each["byte_hops"] / each["bytes_between_islands"] for method, each in summaries.items()}
    assert 1 <= hops["alps"] <= 2 < hops["global"]
    never = run(AR1, VALUES, method="hierarchical", particles=6400, meta_below=0)
    assert never.summary["bytes_between_islands"] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"method": "block", "block_size": 1},
        {"method": "block", "block_size": 2, "offset": 3, "resampling": "residual"},
        {"method": "block", "blocks": [["x[0]", "x[5]"], ["x[1]"], ["x[2]", "x[3]"], ["x[4]", "x[6]"]]},
        {"method": "parallel_block", "block_size": 2, "filters": 3, "resample_below": 1},
    ],
)
def test_blocks_of_independent_states_are_exact(options):
    result = run(RING, RING_VALUES, particles=40_000, **options)
    _, mean, sd = np.stack([exact_ar1(column) for column in RING_VALUES.T], axis=-1)
    error = 6 * sd / np.sqrt(result.estimates.ess)[:, None]
    assert (np.abs(result.estimates.mean - mean) < error).all() and (np.abs(result.estimates.sd - sd) < error).all()
    assert (np.abs(result.estimates.quantiles[:, 1] - mean) < 2 * error).all()
    assert result.log_likelihood is None


def test_the_parallel_variance_includes_the_spread_between_filters():
    result = run(RING, RING_VALUES, method="parallel_block", block_size=2, filters=400, particles=400)
    assert result.estimates.sd[0] == pytest.approx(1, abs=4 / np.sqrt(800))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (
            RING | {"observation": "m[i] = x[i] + x[i+1]\ny[i] ~ normal(m[i], 1)"},
            {"method": "block", "block_size": 4},
            r"line 2.*y\[3\].*x\[3\].*x\[4\]",
        ),
        (RING, {"method": "block", "blocks": [["x[0]"]]}, r"'x\[1\]' is in no block"),
        (RING, {"method": "alps", "islands": [3, 4]}, "even"),
        (RING, {"method": "hierarchical", "islands": 16, "particles": 5}, "cannot fill 16"),
        (RING, {"method": "deterministic"}, "transition, line 1.*Methods that fit: global"),
        (RING | {"transition": ""}, {"method": "deterministic", "points": 3}, "uniform initial bounds"),
        (RING, {"particles": 10**12}, "TAMIS_MAX_PARTICLES"),
    ],
)
def test_options_that_cannot_work_are_refused(model, options, words):
    with pytest.raises(tamis.SpecError, match=words):
        run(model, RING_VALUES, **options)


LINE = {
    "states": ["p[2]", "speed"],
    "observed": ["y"],
    "initial": "p[i] ~ uniform(i, 2)\nv ~ uniform(-1, 1)\nspeed = 2 * v",
    "transition": "p[0] = p[0] + speed * dt",
    "observation": "y ~ normal(p[0] - p[1], 2)",
}


def test_the_lattice_has_one_right_answer():
    a, b, speed = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 11), np.linspace(1, 2, 11), np.linspace(-2, 2, 11))
    )
    scores = sum(stats.norm.logpdf(y, a + speed * t - b, 2) for t, y in enumerate(VALUES[:4]))
    result = run(LINE, VALUES[:4], method="deterministic", points=11)
    states, weights = np.array([a + 3 * speed, b, speed]), np.exp(scores)
    assert result.estimates.mean[-1] == pytest.approx(np.average(states, 1, weights), abs=1e-12)
    assert result.log_likelihood == pytest.approx(np.log(weights.mean()), abs=1e-11)
    exact = np.quantile(states[1:], [0.05, 0.5, 0.95], axis=1, weights=weights, method="inverted_cdf")
    assert result.estimates.quantiles[-1, :, 1:] == pytest.approx(exact, abs=1e-12)


def test_jitter_keeps_a_static_parameter_alive_and_leaves_counts_whole():
    model = AR1 | {"states": ["x", "n"], "initial": "x ~ normal(0, 30)\nn ~ poisson(3)", "transition": ""}
    values = np.random.default_rng(0).normal(1, 1, 3000)
    plain, spread = (run(model, values, particles=600, jitter=amount) for amount in (0, 0.7))
    assert len({each["x"][-1] for each in plain.quantiles.values()}) < 3
    assert spread.mean["x"][-1] == pytest.approx(values.mean(), abs=0.015)
    assert spread.sd["x"][-1] == pytest.approx(3000**-0.5, rel=0.3)
    assert (spread.quantiles["0.5"]["n"] % 1 == 0).all()


def test_a_twin_experiment_keeps_its_truth_and_its_own_random_numbers():
    simulate = {"steps": 400, "seed": 1, "parameters": {"r": 1e-12}}
    result = tamis.run({"model": AR1, "data": {"simulate": simulate}, "filter": {"particles": 1}, "seed": 1})
    truth = result.estimates.truth["x"]
    assert result.observations["y"] == pytest.approx(truth, abs=1e-5)
    assert np.std(truth[1:] - 0.9 * truth[:-1]) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(800))
    assert result.rms == pytest.approx(np.sqrt(np.mean((result.mean["x"] - truth) ** 2)))
    assert result.rms > 1
