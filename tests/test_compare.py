"""What `make compare` counts as worse, better and unchanged."""

import math
import subprocess
import warnings

import pytest

from benchmarks import compare
from benchmarks.compare_cases import cases
from benchmarks.compare_worker import run
from invfreqpy import Fit, FitWarning

WARNED = [("FitWarning", "Outliers.")]


def result(error=0.1, raised=(), warned=()):
    return {
        "raised": dict.fromkeys(raised, "ValueError: No."),
        "warned": {"fit": list(warned), "held out": [], "simulate": []},
        "errors": {"held out": error},
        "poles": 2,
    }


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (result(), result(), "Unchanged, to the last bit"),
        (result(1e-14), result(1e-9), "Unchanged but for rounding"),
        (result(0.1), result(0.149), "Changed by less"),
        (result(0.1), result(0.151), "Half as bad again"),
        (result(1e-14), result(1e-5), "Half as bad again"),
        (result(0.1), result(math.nan), "Half as bad again"),
        (result(0.151), result(0.1), "Better by as much"),
        (result(), result(raised=["simulate"]), "Newly raises"),
        (result(raised=["simulate"]), result(), "No longer raises"),
        (result(raised=["simulate"]), result(raised=["simulate"]), "Unchanged, to the last bit"),
        (result(raised=["fit"]), result(9), "Skipped, since the base refuses it"),
        (result(), result(warned=WARNED), "Newly warns"),
        (result(warned=WARNED), result(warned=2 * WARNED), "Newly warns"),
        (result(warned=WARNED), result(), "No longer warns"),
        (
            result(warned=WARNED),
            result(warned=[("FitWarning", "Reworded.")]),
            "Unchanged, to the last bit",
        ),
    ],
)
def test_verdicts(old, new, expected):
    assert compare.verdicts(old, new) == {expected}


def test_a_form_that_goes_wrong_and_a_fit_that_raises_are_listed(monkeypatch):
    case = cases()["design RIAA given 4/4"]
    old, sos = run(case), Fit.sos.fget
    monkeypatch.setattr(Fit, "sos", property(lambda fit: sos(fit)[1:]))
    monkeypatch.setattr(Fit, "simulate", lambda *_: warnings.warn("Odd.", FitWarning, stacklevel=1))
    found = [(heading, text.split(":")[0]) for heading, text in compare.regressions(old, run(case))]
    assert found == [("Newly raises", "sos"), ("Newly warns", "simulate")]
    assert compare.verdicts(old, run(case._replace(fit=lambda: 1 / 0))) == {"Newly raises"}


def test_a_tree_that_imports_another_trees_package_is_refused(tmp_path, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        compare.run_tree(tmp_path, [], None)
    assert "was imported from" in capfd.readouterr().err
