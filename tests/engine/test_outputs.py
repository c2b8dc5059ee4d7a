"""Forecasts, smoothing, one-step predictions and marginals of the particle methods."""

import numpy as np
import pytest
from scipy import stats

import tamis
from tests.support.particles import AR1, RING, ar1_values, exact_ar1, run, spec_of

VALUES = ar1_values(60)
_, MEAN, SD = exact_ar1(VALUES)


def test_a_forecast_holds_states_and_observed_variables():
    result = run(AR1, VALUES, particles=100_000, output={"forecast": {"steps": 5}})
    _, mean, sd = exact_ar1(np.r_[VALUES, [np.nan] * 5])[:, -5:]
    forecast = result.forecast
    assert (forecast.kind, forecast.names, forecast.times.tolist()) == ("forecast", ["x", "y"], [60, 61, 62, 63, 64])
    assert forecast.mean == pytest.approx(np.c_[mean, mean], abs=0.03)
    assert forecast.sd == pytest.approx(np.c_[sd, np.hypot(sd, 1)], abs=0.03)
    assert forecast.quantiles[:, 2, 1] == pytest.approx(mean + 1.645 * np.hypot(sd, 1), abs=0.06)


def test_a_forecast_takes_dates_and_future_inputs():
    model = AR1 | {"inputs": ["u"], "initial": "x = 0", "transition": "x = x + u * dt"}
    data = {"inline": {"day": ["2024-02-27", "2024-02-28"], "y": [0, 0], "u": [9, 1]}, "time": "day"}
    wanted = {"times": ["2024-03-01", "2024-03-04"]}
    with pytest.raises(tamis.SpecError, match="future values of its input 'u'"):
        tamis.run({"model": model, "data": data, "output": {"forecast": wanted}})
    found = tamis.run(
        {"model": model, "data": data, "output": {"forecast": wanted | {"inputs": {"u": [2, 10]}}}}
    ).to_dict()["forecast"]
    assert (found["time"], found["mean"]["x"]) == (wanted["times"], [5, 35])


@pytest.mark.parametrize("options", [{}, {"method": "alps"}, {"method": "parallel_block"}])
def test_smoothing_matches_the_exact_smoother(options):
    mean, variance = MEAN.copy(), SD**2
    for k in reversed(range(len(mean) - 1)):
        gain = 0.9 * SD[k] ** 2 / (ahead := 0.81 * SD[k] ** 2 + 0.25)
        mean[k] += gain * (mean[k + 1] - 0.9 * MEAN[k])
        variance[k] += gain**2 * (variance[k + 1] - ahead)
    result = run(AR1, VALUES, particles=30_000, output={"smooth": True}, **options)
    assert result.smoothed.kind == "smoothed" and 3 < result.summary["smooth_lag"] < 50
    # About a thousand distinct ancestors are left at that lag, and the sd is 0.5.
    assert np.sqrt(np.mean((result.smoothed.mean[:, 0] - mean) ** 2)) < 0.025
    assert np.sqrt(np.mean((result.smoothed.sd[:, 0] - np.sqrt(variance)) ** 2)) < 0.02


def test_extra_outputs_do_not_change_the_filter():
    output = {"smooth": True, "predictions": True, "marginals": {"count": 3}, "forecast": {"steps": 1}}
    values = np.column_stack([VALUES[:9]] * 7)
    plain, full = (run(RING, values, method="block", block_size=2, particles=900, output=each) for each in ({}, output))
    assert plain.to_dict()["estimates"] == full.to_dict()["estimates"]
    assert [each["row"] for each in full.marginals] == [2, 5, 8]
    assert [pair["states"] for pair in full.marginals[0]["pairs"]] == [["x[0]", "x[1]"]]


def test_predictions_come_before_each_update():
    found = run(AR1, VALUES, particles=100_000, output={"predictions": True}).predictions
    mean, sd = np.r_[0, 0.9 * MEAN[:-1]], np.sqrt(np.r_[1, 0.81 * SD[:-1] ** 2 + 0.25] + 1)
    assert found.mean[:, 0] == pytest.approx(mean, abs=0.035) and found.sd[:, 0] == pytest.approx(sd, abs=0.035)
    assert found.pit[:, 0] == pytest.approx(stats.norm.cdf(VALUES, mean, sd), abs=0.012)


@pytest.mark.parametrize("law", ["poisson(exp(x))", "wrapped_normal(x + 3, 0.5)"])
def test_a_right_model_is_calibrated(law):
    spec = {
        "model": AR1 | {"observation": f"y ~ {law}"},
        "data": {"simulate": {"steps": 500}},
        "filter": {"particles": 2000},
    }
    found = tamis.run(spec | {"output": {"predictions": True}, "seed": 2}).predictions
    assert stats.kstest(found.pit[:, 0], "uniform").pvalue > 1e-3


def test_marginals_are_kept_at_the_chosen_times():
    result = tamis.run(spec_of(AR1, VALUES, particles=100_000, output={"marginals": {"times": [10.2], "bins": 40}}))
    ((density,),) = [each["densities"] for each in result.marginals]
    assert result.marginals[0]["time"] == 10
    assert density["density"] == pytest.approx(stats.norm.pdf(density["axis"], MEAN[10], SD[10]), abs=0.04)
