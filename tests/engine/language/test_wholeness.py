import pytest

from tamis.language.wholeness import needing_whole, whole_states
from tests.support.particles import model_of


def model_with(transition):
    return model_of(
        states=["s", "x"],
        observed=["y"],
        parameters={"m": [0, 0.5], "jump": [1, -2]},
        initial="s = 0; x = 0",
        transition=transition,
        observation="y ~ normal(x, 1)",
    )


@pytest.mark.parametrize(
    ("transition", "whole", "needed"),
    [
        ("x ~ normal(m[s], 1)\ns ~ bernoulli(0.5)", "s", "s"),
        ("s ~ bernoulli(0.5)\nx ~ normal(m[s], 1)", "s", None),  # drawn afresh before it is read
        ("x ~ normal(m[s], 1)\ns = (s + 1) % 2", "s", None),  # a calendar
        ("x = x + jump[s]\nu ~ uniform(0, 1)\ns = u < 0.5", "sx", "s"),
        ("x = x + m[floor(s) % 2]\ns ~ poisson(1)", "s", None),
        ("x = s\ns ~ normal(0 if s == 0 else 1, 1)", "", None),
    ],
)
def test_whole_states_and_the_statements_that_need_them(transition, whole, needed):
    model = model_with(transition)
    assert {state.name for state in whole_states(model)} == set(whole)
    assert ((found := needing_whole(model)) and found[1].name) == needed
