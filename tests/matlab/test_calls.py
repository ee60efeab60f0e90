"""Call forms, errors and warnings of the four functions."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import (
    FrequencyRangeWarning,
    RankWarning,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
    invfreqs,
    invfreqz,
    matlab,
    prony,
    stmcb,
)

from ..helpers import ELLIP, assert_same_filter, grid, impulse, noise, response

RNG = np.random.default_rng(0)
W = grid(False, 64)
H = response(*ELLIP, W) + 0.02 * noise(RNG, 64)
X = noise(RNG, 64, real=True)
Y = signal.lfilter(*ELLIP, X) + 0.02 * noise(RNG, 64, real=True)
both = pytest.mark.parametrize("fit", [invfreqz, invfreqs])


def assert_identical(first, second):
    for ours, theirs in zip(first, second, strict=True):
        assert ours.dtype == theirs.dtype
        assert_array_equal(ours, theirs)


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@both
def test_shapes_and_types_that_ported_code_brings(fit):
    expected = fit(H, W, 4, 3)
    assert_identical(fit(list(H), W[:, None], 4.0, np.array([[3]], "uint8")), expected)
    assert_identical(fit(H[None], tuple(W), np.int64(4), [3], np.zeros((0, 0))), expected)
    assert_identical(fit(h=H.repeat(2)[::2], w=W, nb=4, na=3, wt=None, iter=None), expected)
    single = H.astype("complex64"), W.astype("float32")
    assert_identical(
        fit(*single, 4, 3), fit(single[0].astype(complex), single[1] * np.ones(1), 4, 3)
    )
    assert [c.dtype for c in fit(abs(H), W, 0, 0)] == [float, float]


def coefficients(fit):
    return fit.b, fit.a


@pytest.mark.parametrize(
    "call",
    [
        lambda wt: invfreqz(H, W, 2, 2, wt),
        lambda wt: invfreqs(H, W, 2, 2, wt[:, None], 3),
        lambda wt: invfreqz([H] * 12, W, 2, 2, wt, axis=-1),
        lambda wt: invfreqz([H] * 12, W, 2, 2, np.tile(wt, (12, 1)), axis=-1),
        lambda wt: coefficients(fit_frequency(H, W, 4, 4, weight=wt)),
        lambda wt: coefficients(fit_magnitude(abs(H), W, 1, 1, weight=wt)),
        lambda wt: coefficients(fit_impulse(impulse(*ELLIP, 64), 4, 4, weight=wt)),
        lambda wt: coefficients(fit_io(Y, X, 4, 4, weight=wt)),
        lambda wt: coefficients(fit_shared([H, 2 * H], W, 4, 4, weight=[wt, wt[::-1]])[0]),
    ],
)
def test_weights_may_have_a_complex_type_but_no_imaginary_part(call):
    wt = np.ones_like(H)
    wt[:10] = 2
    assert_identical(call(wt), call(wt.real.copy()))
    with pytest.raises(ValueError, match=r"(wt|weight) must be real.*abs\("):
        call(spoiled(wt, 3, 1 + 1e-30j))


@both
def test_ways_to_ask_for_iteration(fit):
    expected = fit(H, W, 2, 2, None, 30, 0.01)
    assert not np.array_equal(expected[1], fit(H, W, 2, 2)[1])
    assert_identical(fit(H, W, 2, 2, [], []), expected)
    assert_identical(fit(H, W, 2, 2, tol=0.01), expected)
    assert_identical(fit(H, W, 2, 2, [], 30.0, []), expected)
    assert_identical(fit(H, W, 4, 4, iter=1e6, tol=1e9), fit(H, W, 4, 4, iter=1))


@both
def test_ways_to_ask_for_complex(fit):
    expected = fit(H, W, 2, 2, complex=True)
    assert [c.dtype for c in expected] == [complex, complex]
    assert_identical(fit(H, W, "complex", 2, 2), expected)
    assert_identical(fit(H, W, "Complex", nb=2, na=2), expected)


def test_forms_of_stmcb():
    expected = stmcb(Y, X, 2, 3, 5, prony(Y, 0, 3)[1])
    assert_same_filter(stmcb(Y[:, None], list(X), 2.0, [[3]], [], []), expected, 1e-12)
    assert_same_filter(stmcb(Y, 2, 3, x=X), expected, 1e-12)
    assert_same_filter(stmcb(y=Y, x=X, nb=2, na=3), expected, 1e-12)
    assert_identical(stmcb(h=Y, nb=2, na=3), stmcb(Y, np.array([[2]]), 3, 5, prony(Y, 0, 3)[1]))


def test_integer_signals_are_promoted():
    h = np.array([100, 120, 90, -100, 40, 7], "int8")
    assert_identical(prony(h, 1, 2), prony(h.astype(float), 1, 2))


def test_prony_keeps_gain_and_leading_zeros_and_pads():
    assert_allclose(prony(impulse([0, 0, 3], [1, -0.5], 30), 2, 1)[0], [0, 0, 3], atol=1e-14)
    assert_array_equal(prony([1, 2], 3, 0)[0], [1, 2, 0, 0])


def test_monic_false_fixes_the_constant_term():
    w = grid(True)
    b, a = invfreqs(response([3, 6], [1, 5, 2], w, True), w, 1, 2, monic=False)
    assert_same_filter((b, a), ([1.5, 3], [0.5, 2.5, 1]), 1e-12, analog=True)


@both
def test_trace_prints_the_callers_cost(fit, capsys):
    wt = np.full(64, 1e60)
    b, a = fit(H, W, 2, 2, wt, 3, 0, "trace")
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 4
    assert "step norm" in lines[-1]
    cost = np.sum(wt * abs(response(b, a, W, fit is invfreqs) - H) ** 2)
    assert float(lines[-1].split()[3]) == pytest.approx(cost, rel=1e-5)
    fit(H, W, 2, 2, wt, 3, 0, trace="trace")
    assert capsys.readouterr().out.splitlines() == lines
    fit(H, W, 2, 2, wt, 3, 0)
    assert not capsys.readouterr().out


@both
def test_a_sample_of_weight_zero_may_hold_anything(fit):
    wt = spoiled(np.ones(64), [5, 6], 0)
    result = fit(spoiled(H, 5, np.nan), spoiled(W, [5, 6], [np.inf, 1e200]), 2, 2, wt)
    assert_same_filter(result, fit(H[wt > 0], W[wt > 0], 2, 2), 1e-12, fit is invfreqs)


@both
@pytest.mark.parametrize(
    ("args", "error", "match"),
    [
        ((spoiled(H, 7, np.nan), W, 2, 2), ValueError, r"h\[7\]"),
        ((np.ma.masked_where(W[9] == W, H), W, 2, 2), ValueError, r"h\[9\]"),
        ((H, spoiled(W, 3, np.inf), 2, 2), ValueError, r"w\[3\]"),
        ((H, W, 2, 2, spoiled(W, 2, np.nan)), ValueError, r"wt\[2\]"),
        ((H[1:], W, 2, 2), ValueError, "h has 63 samples and w has 64"),
        (([], [], 2, 2), ValueError, "is empty"),
        ((H.reshape(8, 8), W, 2, 2), ValueError, "h takes a vector"),
        (([[1, 2], [3]], W, 2, 2), TypeError, "h takes a vector"),
        (("response", W, 2, 2), TypeError, "h takes a vector"),
        ((W, H, 2, 2), ValueError, "swapped"),
        ((H, W, -1, 2), ValueError, "nb takes a whole number"),
        ((H, W, 2, 2.5), ValueError, "na takes a whole number"),
        ((H, W, 2, [1, 2]), TypeError, "na takes a whole number"),
        ((H, W, True, 2), TypeError, "nb takes a whole number"),
        ((H, W, 10**9, 2), ValueError, "nb is 1000000000, past the limit of 10000"),
        ((H, W, 2, 2, -W), ValueError, r"wt takes weights >= 0, but wt\[1\]"),
        ((H, W, 2, 2, 0 * W), ValueError, "wt is all zero"),
        ((H, W, 2, 2, [1, 2]), ValueError, "wt and h must have the same length"),
        ((H, W, 2, 2, [], -1), ValueError, "iter takes"),
        ((H, W, 2, 2, [], 5, -1), ValueError, "tol takes"),
        ((H, W, "real", 2, 2), ValueError, "Unknown flag 'real'"),
        ((H, W, 2, 2, [], 5, 0.1, "verbose"), ValueError, "Unknown flag 'verbose'"),
        ((H, W, 2), TypeError, r"invfreq.\(\): missing a required argument: 'na'"),
    ],
)
def test_bad_frequency_input(fit, args, error, match):
    with pytest.raises(error, match=match):
        fit(*args)


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: invfreqs(H, W, 2, 2, iter=3, monic=False), ValueError, "direct fit only"),
        (lambda: invfreqz(H, W, 2, 2, monic=False), TypeError, "monic"),
        (lambda: invfreqz(H, W, 2, 2, complex="no"), TypeError, "complex takes True or False"),
        (lambda: invfreqs(H, 1e100 * W, 4, 4), ValueError, "overflow float64"),
        (lambda: invfreqs(H, 1e-100 * W, 4, 4), ValueError, "underflow float64"),
        (lambda: prony(spoiled(Y, 4, np.inf), 2, 2), ValueError, r"h\[4\]"),
        (lambda: stmcb(Y, spoiled(X, 4, np.nan), 2, 2), ValueError, r"x\[4\]"),
        (lambda: stmcb(Y, X[1:], 2, 2), ValueError, "y and x must have the same length"),
        (lambda: stmcb(Y, X, 2, 2, x=X), TypeError, "x twice"),
        (lambda: stmcb(Y, 2, 2, 0), ValueError, "niter takes a whole number >= 1"),
        (lambda: stmcb(Y, 2, 2, 5, [0, 1]), ValueError, "ai takes"),
        (lambda: stmcb(np.ones(3000), 1, 1, 5, [1, -2]), ValueError, "prefilter .* diverged"),
    ],
)
def test_other_bad_input(call, error, match):
    with pytest.raises(error, match=match):
        call()


def test_frequencies_out_of_range_warn_and_are_fitted_as_given():
    with pytest.warns(FrequencyRangeWarning, match="Hz") as caught:
        shifted = invfreqz(H, W + 2 * np.pi, 2, 2)
    assert caught[0].filename == __file__
    assert_same_filter(shifted, invfreqz(H, W, 2, 2), 1e-12)
    with pytest.warns(FrequencyRangeWarning):
        invfreqz(H, -W, 2, 2)
    invfreqz(H, -W, "complex", 2, 2)
    invfreqz(H, np.linspace(0, np.pi, 64, dtype="float32"), 2, 2)


@pytest.mark.parametrize(
    ("call", "rank"),
    [
        (lambda: invfreqz(response([1], [1, -0.5], W), W, 2, 2), "rank 4 for 5"),
        (lambda: invfreqz(response([1], [1, -0.5], W), W, 2, 2, [], 5), "rank 4 for 5"),
        (lambda: invfreqs(response([1], [1, 2], W, True), W, 1, 2), "rank 3 for 4"),
        (lambda: prony(0.5 ** np.arange(30), 2, 2), "rank 1 for 2"),
        (lambda: stmcb(0.5 ** np.arange(30), 2, 2), "rank 4 for 5"),
        (lambda: stmcb(np.zeros(30), 2, 2), "rank 3 for 5"),
    ],
)
def test_rank_deficiency_warns_once_at_the_callers_line(call, rank):
    with pytest.warns(RankWarning, match=f"{rank}.*lower orders") as caught:
        b, a = call()
    assert [warning.filename for warning in caught] == [__file__]
    assert (np.r_[b, a] == 0).any()


def test_help_shows_real_parameter_names():
    names = ["h", "w", "nb", "na", "wt", "iter", "tol", "trace", "complex"]
    assert list(inspect.signature(invfreqz).parameters) == [*names, "axis"]
    assert list(inspect.signature(invfreqs).parameters) == [*names, "monic", "axis"]
    assert " ".join(inspect.signature(stmcb).parameters) == "h nb na niter ai x axis"


@pytest.mark.parametrize("name", matlab.__all__)
def test_help_shows_short_types(name):
    shown = str(inspect.signature(getattr(matlab, name)))
    assert "ArrayLike" in shown
    assert len(shown) < 400


@pytest.mark.parametrize(
    ("call", "advice", "wrong"),
    [
        (lambda: prony(np.ones((99, 2)), 1, 1), "2 vectors of 99 samples, add axis=0", "fit_many"),
        (lambda: stmcb(np.ones((2, 99)), 1, 1), "add axis=-1", "fit_many"),
        (lambda: invfreqz(np.ones((2, 64, 3)), W, 1, 1), "add axis=1", "fit_many"),
        (lambda: invfreqz(H, np.ones((2, 64)), 1, 1), "w takes a vector", "axis"),
        (lambda: fit_impulse(np.ones((99, 2)), 1, 1), "h.T to fit_many", "fit_shared"),
        (lambda: fit_impulse(np.ones((2, 99)), 1, 1), "h to fit_many", ".T"),
        (lambda: fit_frequency(np.c_[H, H], W, 1, 1), "h.T to fit_shared", "axis="),
        (lambda: invfreqz(signal.freqz(1, 1), W, 1, 1), "w, h = ", "fit_many"),
        (lambda: invfreqs(H, 1j * W, 1, 1), "s.imag", "swapped"),
        (lambda: invfreqs(H, W + 0j, 1, 1), "w.real", "swapped"),
        (lambda: invfreqz(H, np.exp(1j * W), 1, 1), "np.angle", "probably"),
        (lambda: invfreqz(spoiled(H, 3, np.nan), W, 1, 1), "weight of 0", "swapped"),
        (lambda: fit_impulse(np.ma.masked_less(Y, 0), 1, 1), "weight of 0", "swapped"),
        (lambda: prony(spoiled(Y, 3, np.nan), 1, 1), "Replace the NaN", "weight"),
    ],
)
def test_the_advice_suits_the_function_and_the_mistake(call, advice, wrong):
    with pytest.raises(ValueError, match=advice) as caught:
        call()
    assert wrong not in str(caught.value)
