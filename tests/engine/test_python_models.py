import numpy as np
import pytest

import tamis
from tamis.job import prepare
from tamis.spec.loading import build_spec
from tests.support.models import Ar1
from tests.support.particles import ar1_values, exact_ar1, run, same_bits, spec_of

VALUES = ar1_values(10)
NAMED = {"python": "tests.support.models:Ar1"}


@pytest.mark.parametrize("method", ["global", "hierarchical", "alps"])
def test_a_class_filters_as_its_equations_do(method):
    result = run(
        {"python": Ar1, "parameters": {"r": 2}},
        VALUES,
        method=method,
        particles=40_000,
        output={"forecast": {"steps": 1}},
    )
    scores, mean, sd = exact_ar1(np.r_[VALUES, np.nan], r=2.0)
    assert result.log_likelihood == pytest.approx(scores.sum(), abs=0.06)
    assert result.mean["x"] == pytest.approx(mean[:-1], abs=0.03)
    assert result.forecast.sd[0] == pytest.approx([sd[-1], np.sqrt(sd[-1] ** 2 + 2)], abs=0.04)


def test_a_class_gives_the_same_bits_on_two_ranks():
    assert same_bits(*(run(NAMED, VALUES, particles=9001, ranks=ranks) for ranks in (1, 2)))


def test_arrays_sub_steps_and_a_first_look_at_the_data():
    class Drift:
        states, observed, counters, step = ["p[2]", "moves"], ["y"], ["moves"], 0.5

        def initial(self, count, step):
            return {"p": np.full((count, 2), [step.observed["y"], 0])}

        def transition(self, state, step):
            state["p"][:, 1] += step.t * step.dt
            state["moves"] += 1

        def log_likelihood(self, state, step):
            return np.zeros(len(state["p"]))

    result = run({"python": Drift}, [7, 8, 9], [0, 1, 3], method="deterministic", particles=5)
    assert result.estimates.mean.tolist() == [[7, 0, 0], [7, 0.25, 2], [7, 3.75, 4]]


def test_a_class_can_simulate_its_data():
    result = tamis.run({"model": NAMED, "data": {"simulate": {"steps": 200}}, "filter": {"particles": 1000}, "seed": 1})
    assert result.rms == pytest.approx(exact_ar1(VALUES)[2][-1], rel=0.25)


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        (lambda self, state, step: 1 / 0, "At time 1, Broken.transition: ZeroDivisionError"),
        (lambda self, state, step: {"x": np.zeros(3)}, "'x' needs the shape"),
        (lambda self, state, step: {"z": 0}, "'z', which is not declared"),
        (lambda self, state, step: state if step.rng.random() < 0.8 else [], "a dict of arrays"),
    ],
)
def test_a_fault_in_the_class_fails_the_run(transition, words):
    with pytest.raises(tamis.RunError, match=words):
        run({"python": type("Broken", (Ar1,), {"transition": transition})}, VALUES, islands=8)


def test_what_a_class_cannot_do_is_refused():
    with pytest.raises(tamis.SpecError, match=r"Python model has none.*global, hierarchical, alps, deterministic"):
        run(NAMED, VALUES, method="kalman")
    with pytest.raises(tamis.SpecError, match="no method 'initial'"):
        run({"python": "collections:Counter"}, VALUES)
    with pytest.raises(tamis.SpecError, match="operator has registered"):
        prepare(build_spec(spec_of(NAMED, VALUES)), python_models={"ar1": NAMED["python"]})
    assert (
        prepare(build_spec(spec_of({"python": "ar1"}, VALUES)), python_models={"ar1": NAMED["python"]}).model.source
        is Ar1
    )
