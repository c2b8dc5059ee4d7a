import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.errors import SpecError
from tamis.language.checker import model_warnings
from tamis.language.tree import Constant
from tests.support.particles import advanced, model_of

BASE = {
    "states": ["level", "x[4]"],
    "observed": ["flow"],
    "inputs": ["rain"],
    "parameters": {"n": 4, "sd": 1, "w": [1, 2], "Q": [[1, 2], [2, 1]]},
    "initial": "level = 0\nx = 0",
    "observation": "flow ~ normal(level, sd)",
}


def problems_of(**changes):
    with pytest.raises(SpecError) as caught:
        model_of(**BASE | changes)
    return caught.value.problems


@pytest.mark.parametrize(
    ("block", "line", "code", "words"),
    [
        ("transition", "level ~ normal(levle, 1)", "unknown_name", "Did you mean 'level'"),
        ("transition", "level ~ normel(level, 1)", "unknown_distribution", "Did you mean 'normal'"),
        ("transition", "level ~ normal(level)", "bad_arguments", "normal(mean, sd)"),
        ("transition", "level = normal(level, 1)", "misplaced_draw", "Write ~"),
        ("transition", "level = level + normal(0, 1)", "misplaced_draw", "line of its own"),
        ("transition", "level = level.real", "syntax", "no attributes"),
        ("transition", "level = __import__('os')", "syntax", "no meaning"),
        ("transition", "level = 2level", "syntax", "2 * x"),
        ("transition", "level = (1 + 2", "syntax", "never closed"),
        ("transition", "level = ln(2)", "unknown_function", "not a function"),
        ("transition", "level = x", "bad_index", "x[i]"),
        ("transition", "level = w[2]", "bad_index", "no w[2]"),
        ("transition", "x[i] = w[i]", "bad_index", "no w[2]"),
        ("transition", "x[i] = x[i / 2]", "bad_index", "no x[0.5]"),
        ("transition", "x[n] = 1", "name_taken", "another letter"),
        ("transition", "x[level + 0] = 1", "bad_index", "on the left"),
        ("transition", "x = w", "size_mismatch", "4 elements"),
        ("transition", "sd = 2", "bad_target", "parameters"),
        ("transition", "level = flow", "observed_read", "input"),
        ("transition", "level = noise()", "misplaced_noise", "dynamics"),
        ("transition", "level = 1 / 0", "not_finite", "inf"),
        ("transition", "level ~ normal(0, -sd)", "invalid_argument", "sd of normal is -1"),
        ("transition", "level ~ categorical(0.5, 0.4)", "invalid_argument", "add up to 1"),
        ("transition", "e ~ mvnormal(w, Q)", "invalid_argument", "covariance"),
        ("transition", "x ~ mvnormal(x, Q)", "size_mismatch", "4 values"),
        ("transition", "dlevel/dt = 1", "misplaced_derivative", "dynamics"),
        ("transition", "level = " + "(" * 500 + "1" + ")" * 500, "limit_exceeded", "TAMIS_MAX_NESTING"),
        ("transition", "level = " + "-" * 5000 + "sd", "limit_exceeded", "TAMIS_MAX_NESTING"),
        ("transition", "level = sum(x[j] for j in range(1e12))", "limit_exceeded", "TAMIS_MAX_TERMS"),
        ("dynamics", "dlevel/dt = noise()^2", "nonlinear_noise", "scaled and added"),
        ("dynamics", "level = 1", "bad_target", "dlevel/dt"),
        ("dynamics", "dlevl/dt = 1", "bad_target", "Did you mean 'level'"),
        ("dynamics", "dx[i]/dt = 1; dx[0]/dt = 2", "set_twice", "x[0]"),
        ("initial", "level = x[1]", "read_before_set", "x[1]"),
        ("observation", "flow = level", "bad_target", "needs a distribution"),
        ("observation", "flwo ~ normal(level, 1)", "bad_target", "Did you mean 'flow'"),
        ("observation", "flow ~ normal(level, 0)", "invalid_argument", "positive"),
    ],
    ids=lambda each: each[:30],
)
def test_a_mistake_names_its_block_line_cause_and_remedy(block, line, code, words):
    (problem,) = problems_of(**{block: f"# a comment\n\n{line}"})
    assert (problem.code, problem.key, problem.line) == (code, f"model.{block}", 3)
    assert problem.message.startswith(f"model.{block}, line 3") and words in problem.message
    assert problem.suggestion


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": "level = 0\nx[0] = 1"}, "model.initial: the state x[1] is never set"),
        ({"observed": ["flow", "depth"]}, "depth is given no distribution"),
        ({"states": ["t"]}, "'t' is reserved"),
        ({"states": ["level", "sd"]}, "declared twice"),
        ({"observed": ["flow rate"]}, "data.columns"),
        ({"states": ["x[0]"]}, "not a size"),
        ({"states": ["x[1000000000]"]}, "TAMIS_MAX_STATES"),
        ({"angles": ["levl"]}, "Did you mean 'level'"),
        ({"parameters": {"A": [[1], [1, 2]]}}, "rows differ"),
    ],
)
def test_a_faulty_declaration_is_named(changes, words):
    assert words in problems_of(**changes)[0].message


def test_every_faulty_line_is_reported_but_not_its_consequences():
    found = problems_of(transition="rate = 2 *\nlevel = rate\nx[i] = w[5]", observation="flow ~ poisson()")
    assert [(each.key, each.line) for each in found] == [
        ("model.transition", 1),
        ("model.transition", 3),
        ("model.observation", 1),
    ]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2", 1),
        ("-7 % 3", 2),
        ("1 if 1 < 2 < 3 else 0", 1),
        ("not 1 == 2 and 0 or 0", 0),
        ("3 − 2 × .5e1", -7),
        ("100 " + "- 1 " * 60 + "+ 2 " * 3, 46),
        ("(1 +\n 2)  # goes on", 3),
    ],
)
def test_operators_bind_as_in_mathematics(text, value):
    assert model_of(**BASE | {"transition": f"level = {text}"}).transition[0].value == Constant(value)


def test_any_other_name_is_the_users():
    names = ["lambda", "beta", "gamma", "e", "σ", "exp", "sum", "def", "format", "input", "d"]
    transition = "\n".join(f"{name} = {name} + exp(0) * {k}" for k, name in enumerate(names))
    model = model_of(
        states=names,
        observed=["y"],
        initial=[f"{n} = 0" for n in names],
        transition=transition,
        observation="y ~ gamma(gamma, beta)",
    )
    assert advanced(model, np.zeros((len(names), 1)))[:, 0].tolist() == list(range(len(names)))


def test_a_parameter_may_be_a_formula():
    parameters = BASE["parameters"] | {
        "K": {"shape": ["n", 2], "formula": "10 * i + j / sd"},
        "h": {"formula": "1 / 4"},
    }
    model = model_of(**BASE | {"parameters": parameters})
    assert model.parameters["K"].tolist() == [[0, 1], [10, 11], [20, 21], [30, 31]] and model.parameters["h"] == 0.25
    assert model.structural == {"n", "sd"}


@pytest.mark.parametrize(
    "transition",
    ["level = max(max(x[i] * x[j] for j in range(200)) for i in range(200))", "level ~ categorical(P)"],
)
def test_equations_too_long_to_compile_are_refused(transition):
    parameters = BASE["parameters"] | {"P": [0.001] * 1000}
    with pytest.raises(SpecError, match=r"model\.transition, line 1.*TAMIS_MAX_OPERATIONS"):
        model_of(**BASE | {"parameters": parameters, "transition": transition})


def test_likely_slips_get_a_warning():
    def codes(times, **changes):
        return [each.code for each in model_warnings(model_of(**BASE | changes), np.array(times, float))]

    assert codes([0, 1, 3], transition="level ~ normal(level, 1)") == ["uneven_intervals"]
    assert codes([0, 1, 3], transition="level ~ normal(level, sqrt(dt))") == []
    assert codes([0, 0.1, 0.1, 0.2, 0.1 + 0.2], transition="level ~ normal(level, 1)") == []
    assert codes([0], transition="levle ~ normal(level, 1)") == ["unused_local"]
    assert codes([0], dynamics="dlevel/dt = 1") == ["default_solver_step"]


WORDS = [
    *"level x flow rain n sd w Q i j t dt pi dx dlevel a 0 1 2.5 1e308 -1 + - * / ** % < == = ~ , ; ( ) [ ]".split(),  # noqa: SIM905
    *["if", "else", "not", "for i in range(", "for j in range(", "sum(", "max(", "normal(", "mvnormal(", "noise()"],
    *["categorical(", "x[i]", "a[i]", "/dt", "\n"],
]
PARTS = st.recursive(
    st.sampled_from(
        ["level", "x", "x[i]", "a", "a[0]", "w", "Q", "Q[0]", "i", "j", "n", "0", "-1", "1e308", "noise()", "rain", "t"]
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "{} + {}",
                "{} * {}",
                "{} / {}",
                "({})[{}]",
                "[{}, {}]",
                "x[{}] ^ {}",
                "sum({}) - {}",
                "sum({} for j in range({}))",
                "normal({}, {})",
                "mvnormal({}, {})",
                "categorical({}) + {}",
                "max({} for j in range({}))",
                "{} if i else {}",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)
LEFTS = (
    st.sampled_from(["level", "x", "x[i]", "a", "a[i]", "a[1]", "flow", "[level, a]", "dx[i]/dt", "dlevel/dt", "dx/dt"])
    | PARTS
)
LINES = st.builds(
    "{} {} {} {}".format, LEFTS, st.sampled_from("=~"), PARTS, st.sampled_from(["", "", "for i in range(1, 3)"])
)


@settings(max_examples=600)
@given(
    st.sampled_from(["initial", "dynamics", "transition", "observation"]),
    st.text(max_size=30)
    | st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join)
    | st.lists(LINES, max_size=3).map("\n".join),
)
def test_any_text_gives_a_model_or_a_located_error(block, text):
    try:
        assert model_of(**BASE | {block: text}).state_names[0] == "level"
    except SpecError as error:
        assert all(each.key == f"model.{block}" and each.message.startswith(each.key) for each in error.problems)
