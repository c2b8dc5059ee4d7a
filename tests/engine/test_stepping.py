import numpy as np
import pytest

import tamis
from tests.support.particles import AR1, ar1_values, run

VALUES = ar1_values(12)


@pytest.mark.parametrize(
    "options",
    [
        {"particles": 5000},
        {"method": "alps"},
        {"method": "kalman"},
        {"method": "enkf"},
        {"method": "grid", "axes": {"x": [-6, 6, 101]}},
    ],
)
def test_stepping_by_hand_gives_the_numbers_of_a_run(options):
    whole, by_hand = run(AR1, VALUES, **options), tamis.Filter({"model": AR1, "filter": options, "seed": 1})
    for row, value in enumerate(VALUES):
        by_hand.predict()
        before = by_hand.estimate()
        by_hand.update({"y": value})
        after = by_hand.estimate()
        assert (after.time, after.mean["x"], after.quantiles["0.05"]["x"]) == (
            row,
            whole.mean["x"][row],
            whole.quantiles["0.05"]["x"][row],
        )
        assert after.sd["x"] < before.sd["x"]
    assert by_hand.log_likelihood == pytest.approx(whole.log_likelihood or np.nan, nan_ok=True)


def test_two_updates_observe_one_instant():
    by_hand = tamis.Filter({"model": AR1, "filter": {"method": "kalman"}})
    assert by_hand.update({"y": None}) == 0
    by_hand.update({"y": 1})
    by_hand.update({"y": 2})
    assert (by_hand.time, by_hand.estimate().mean["x"]) == (0, pytest.approx(1))


def test_slips_are_named():
    by_hand = tamis.Filter({"model": AR1 | {"inputs": ["push"], "start": 5}})
    for call, words in [
        (lambda: by_hand.predict(6), "input 'push'"),
        (lambda: by_hand.predict(4, {"push": 1}), "cannot move to 4"),
        (lambda: by_hand.predict(6, {"psuh": 1}), "Did you mean 'push'"),
        (lambda: by_hand.update({"y": "high"}), "'y' needs 1 number"),
    ]:
        with pytest.raises(tamis.DataError, match=words):
            call()
