"""The four MATLAB functions on measured data, against live Octave. Run with -s for the figures."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import corpus
from invfreqpy.octave import crosscheck

from ..helpers import CORPUS, impulse, needs_corpus, response

pytestmark = [pytest.mark.octave, needs_corpus]


def problems(analog):
    """Each measurement, at the lower of its two listed orders."""
    listed = sorted(corpus.problems(CORPUS), key=lambda problem: -problem.order)
    return {each.name: each for each in listed if each.analog == analog}.values()


def assert_octave_agrees(label, calls, **options):
    """Each call comes with a function that gives a filter's response to the call's own input."""
    figures = []
    for call, respond in calls:
        check = crosscheck(*call, **options)
        ours, theirs = respond(*check.ours), respond(*check.theirs)
        gap = abs(ours - theirs).max() / abs(theirs).max()
        figures.append((check.agrees, check.difference, gap))
        assert gap <= 1e-4
        assert check.agrees or check.reason.startswith("ill-conditioned"), check.reason
        assert check.agrees or call[0] == "stmcb", check.reason
    agreed, differences, gaps = np.transpose(figures)
    print(
        f"\n{label}: {agreed.sum():.0f} of {agreed.size} agree; "
        f"coefficients within {differences.max():.0e}, responses within {gaps.max():.0e}"
    )


@pytest.mark.parametrize("reference", ["signal", "invfreqpy"])
@pytest.mark.parametrize("function", ["invfreqz", "invfreqs"])
def test_frequency_responses(function, reference):
    analog = function == "invfreqs"
    calls = [
        ((function, p.h, p.w, p.order, p.order), lambda b, a, w=p.w: response(b, a, w, analog))
        for p in problems(analog)
    ]
    options = {"monic": False} if analog and reference == "signal" else {}
    assert_octave_agrees(f"{function} against {reference}", calls, reference=reference, **options)


@pytest.mark.parametrize("function", ["prony", "stmcb"])
def test_impulse_responses(function):
    calls = [
        ((function, p.impulse, order, order), lambda b, a, n=p.impulse.size: impulse(b, a, n))
        for p in problems(analog=False)
        for order in (4, 8, 12)
    ]
    assert_octave_agrees(function, calls)


def test_input_and_output_records():
    calls = [
        (("stmcb", y, x, order, order), lambda b, a, x=x: signal.lfilter(b, a, x))
        for _, y, x in corpus.records(CORPUS)
        for order in (2, 4, 8)
    ]
    assert_octave_agrees("stmcb with an input", calls)
