"""Random blocks that the checker accepts, through the compiler and the interpreter."""

import random

import numpy as np
import pytest

from tamis.errors import SpecError
from tests.support.interpreter import Interpreter
from tests.support.particles import advanced, model_of, row_of

LEAVES = ["a", "c", "u", "t", "dt", "0", "2", "-0.5", "x[{i}]", "x[{i}]", "f[{i}]", "w[({i}) % 3]", "max(x)", "sum(x)"]
FORMS = [
    *(f"({{e}} {sign} {{e}})" for sign in ["+", "-", "*", "<", "and"]),
    *["({e}) ^ 2", "sin({e})", "hypot({e}, {e})", "({e} if {e} else {e})", "[{e}, {e}][({i}) % 2]", "x[{e} > 0]"],
]
INDICES = ["1", "-1", "@", "@ + 1", "2 * @", "floor(@ / 2)", "@ * @", "site[@ % 3]"]


def expression(choose, index, depth):
    if depth == 2 and choose([True, False]):
        bounds = choose(["3", "1, 20", index, f"{index}, 4"])
        return f"sum({expression(choose, index + 'j', 1)} + {index} for {index}j in range({bounds}))"
    first, *rest = choose(FORMS if depth else LEAVES).replace("{i}", choose(INDICES).replace("@", index)).split("{e}")
    return first + "".join(expression(choose, index, depth - 1) + text for text in rest)


def random_model(seed):
    choose = random.Random(seed).choice
    while True:
        block, left = choose([("transition", "x[i]"), ("dynamics", "dx[i]/dt")])
        loop = choose(["", "for i in range(1, 3)"])
        text = f"f[i] = x[i] * a\n{left} = tanh({expression(choose, 'i', 3)}) {loop}"
        try:
            return model_of(
                states=["a", f"x[{choose([4, 40, 130])}]"],
                observed=["y"],
                inputs=["u"],
                parameters={"c": 0.7, "w": [0.5, -1, 2], "site": [4, 0, 2]},
                initial="a = 0; x = 0",
                observation="y ~ normal(a, 1)",
                solver_step=0.5,
                **{block: text},
            )
        except SpecError:
            continue


@pytest.mark.parametrize("seed", range(8))
def test_a_random_block_matches_the_interpreter(seed):
    model = random_model(seed)
    states = np.random.default_rng(seed).normal(size=(len(model.state_names), 5))
    reference, row = Interpreter(model, states), row_of(model, None, inputs=[0.3], start=2.0, time=2.5)
    reference.advance(row)
    np.testing.assert_allclose(advanced(model, states, row), reference.states, rtol=1e-7, atol=1e-9)
