import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from tamis.errors import Notice
from tamis.studies.table import Heading, Tally, table_csv, table_of
from tests.support.api import series_of

HEADING = Heading("row", None, {}, "global", 1, shares_truth=True, angles=[], work="same")


def tally_of(means, truth, heading=HEADING):
    tally = Tally(heading, len(means))
    for mean in means:
        errors = mean - truth
        if heading.angles:
            errors = np.angle(np.exp(1j * errors))
        columns = {f"x[{k}]": column for k, column in enumerate(truth.T)}
        tally.add({"rms": float(np.sqrt(np.nanmean(errors**2)))}, series_of(mean, truth=columns))
    return tally


def test_means_and_standard_errors_match_numpy():
    values = np.random.default_rng(0).uniform(1, 2, (7, 3))
    tally = Tally(HEADING, 9)
    for rms, likelihood, seconds in values:
        tally.add({"rms": rms, "log_likelihood": likelihood, "elapsed_s": seconds, "byte_hops": None})
    tally.fail("no luck")
    tally.fail("no luck")
    row = tally.row()
    table = np.c_[values, values[:, 0] ** 2]
    assert [row.rms, row.log_likelihood, row.elapsed_s, row.mse] == pytest.approx(table.mean(0))
    errors = [row.rms_se, row.log_likelihood_se, row.elapsed_s_se, row.mse_se]
    assert errors == pytest.approx(table.std(0, ddof=1) / np.sqrt(7))
    assert row.log_likelihood_sd == pytest.approx(values[:, 1].std(ddof=1))
    assert (row.replicates, row.failed, row.errors, row.byte_hops) == (7, 2, ["no luck"], None)


def test_one_replicate_has_no_standard_error_and_no_split():
    row = tally_of(np.ones((1, 4, 2)), np.zeros((4, 2))).row()
    assert (row.rms, row.rms_se, row.variance, row.bias_squared) == (1, None, None, None)


def test_the_error_splits_into_the_bias_and_variance_that_made_it():
    rng = np.random.default_rng(1)
    truth = rng.normal(1e6, 1, (2000, 5))
    means = truth + 0.3 + 0.5 * rng.standard_normal((3, *truth.shape))
    truth[::7, 1] = np.nan
    row = tally_of(means, truth).row()
    assert row.variance == pytest.approx(means.var(0, ddof=1)[np.isfinite(truth)].mean())
    # The square of the mean error would give 0.09 + 0.25 / 3. The Monte Carlo error is about 0.003.
    assert row.bias_squared == pytest.approx(0.09, abs=0.012)
    assert row.bias_squared + row.variance == pytest.approx(row.mse)


def test_angles_either_side_of_the_cut_are_close():
    means = np.array([[[np.pi - 0.1]], [[-np.pi + 0.1]]])
    row = tally_of(means, np.array([[np.pi - 0.5]]), replace(HEADING, angles=["x"])).row()
    assert row.variance == pytest.approx(0.02)


def test_replicates_with_their_own_truths_are_not_split():
    row = tally_of(np.ones((3, 4, 2)), np.zeros((4, 2)), replace(HEADING, shares_truth=False)).row()
    assert (row.mse, row.variance) == (1, None)


def test_a_row_keeps_one_warning_of_each_kind():
    tally = Tally(HEADING, 2)
    tally.add({}, warnings=[Notice("low_ess", "first")])
    tally.add({}, warnings=[Notice("low_ess", "second"), Notice("oversubscribed", "crowded")])
    assert (tally.row().warnings, tally.row().oversubscribed) == ([Notice("low_ess", "first")], True)


def test_speedup_is_against_the_same_work_on_the_fewest_ranks():
    tallies = []
    for work, ranks, seconds in [("a", 4, 2.0), ("a", 1, 6.0), ("b", 2, 1.0)]:
        tallies.append(Tally(replace(HEADING, work=work, ranks=ranks), 1))
        tallies[-1].add({"elapsed_s": seconds})
    assert [row.speedup for row in table_of(tallies)] == [3, 1, None]


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers():
    tally = Tally(replace(HEADING, name="=1+1", settings={"@key": "+cmd", "filter.islands": [2, 2]}), 2)
    tally.add({"log_likelihood": -5.25})
    tally.fail("=A1")
    (row,) = csv.DictReader(io.StringIO(table_csv([tally.row()])))
    assert (row["name"], row["'@key"], row["errors"]) == ("'=1+1", "'+cmd", "'=A1")
    assert (row["log_likelihood"], row["filter.islands"], row["rms"]) == ("-5.25", "[2, 2]", "")
