import runpy
from pathlib import Path

import numpy as np
import pytest

import tamis.presets
from tamis.data.reader import load_observations
from tamis.job import check
from tamis.presets import preset_document, preset_names, preset_text
from tamis.spec.loading import build_spec, load_spec

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = "nile co2 volatility epidemic lorenz96 lorenz63 correlated_walk sinusoids bearings"


def test_the_presets_are_those_promised():
    assert set(NAMES.split()) <= set(preset_names())


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_can_be_saved_anywhere_and_passes_every_check(name, tmp_path):
    (tmp_path / "mine.yaml").write_text(preset_text(name))
    spec = load_spec(tmp_path / "mine.yaml")
    assert spec == load_spec(name) == build_spec(spec.model_dump(mode="json"))
    assert spec.description and spec.data.file is None
    verdict = check(spec)
    assert (verdict["errors"], verdict["warnings"]) == ([], [])


def test_a_caller_cannot_change_a_preset():
    preset_document("nile")["model"]["parameters"]["q"] = 0
    assert load_spec("nile").model.parameters["q"] == 1469.1


@pytest.mark.parametrize(
    ("name", "rows", "missing", "last"), [("nile", 100, 0, "1970"), ("co2", 2284, 59, "2001-12-29")]
)
def test_an_example_file_holds_its_presets_series(name, rows, missing, last):
    specs = load_spec(name), load_spec(EXAMPLES / f"{name}.yaml")
    inline, from_file = (load_observations(spec.data, spec.model.observed, [], []) for spec in specs)
    np.testing.assert_array_equal([inline.times, inline.values[:, 0]], [from_file.times, from_file.values[:, 0]])
    assert (len(inline.times), np.isnan(inline.values).sum()) == (rows, missing)
    assert inline.clock.label(inline.times[-1]) == last


def test_the_sinusoids_signal_is_what_its_script_prints(capsys):
    runpy.run_path(str(EXAMPLES / "sinusoids_signal.py"))
    assert capsys.readouterr().out == Path(tamis.presets.__file__).with_name("sinusoids.csv").read_text()
