"""Every problem of a stack against its own call."""

import re
import warnings
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

from benchmarks.measure import peak_bytes
from invfreqpy import FrequencyRangeWarning, RankWarning, invfreqs, invfreqz, prony, stmcb
from invfreqpy._linalg import kernel
from invfreqpy.matlab import freqz

from ..helpers import (
    assert_same_filter,
    assert_same_response,
    awkward_vector,
    grid,
    impulse,
    noise,
    random_system,
    response,
)

W = grid(False, 40)
ALL = [(invfreqz, (W,)), (invfreqs, (W,)), (prony, ()), (stmcb, ())]
every_function = pytest.mark.parametrize(("function", "w"), ALL)


def with_rank_warnings(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RankWarning)
        return function(*args, **options), [str(warning.message) for warning in caught]


def assert_rows_match(function, data, args, tolerance=1e-8, **options):
    """Returns the rows that are rank deficient. A 2-D option has a row for each problem."""
    given = data.copy()
    (b, a), messages = with_rank_warnings(function, data, *args, axis=-1, **options)
    assert_array_equal(data, given)
    deficient = []
    for k, row in enumerate(data):
        own = {name: x[k] if np.ndim(x) == 2 else x for name, x in options.items()}
        alone, warned = with_rank_warnings(function, row, *args, **own)
        deficient += [k] * len(warned)
        for ours, theirs in zip((b[k], a[k]), alone, strict=True):
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            assert abs(ours - theirs).max() <= tolerance * abs(theirs).max()
        assert_same_response((b[k], a[k]), alone, np.sqrt(tolerance), function is invfreqs)
    listed = [re.search(r"stack: (.*?)\.", message)[1] for message in messages]
    assert listed == [", ".join(map(str, deficient))] * bool(deficient)
    return deficient


def draw(seed, output):
    """Noisy rows at several scales, and some that are exact at a lower order or zero."""
    rng = np.random.default_rng(seed)
    real, (nb, na) = seed % 3 != 2, rng.integers(0, 6, 2)
    rows = np.array([output(rng, nb, na, real) for _ in range(150 if seed < 3 else 20)])
    rows *= 1 + 0.02 * noise(rng, rows.shape, np.isrealobj(rows))
    rows += 1e-3 * noise(rng, rows.shape, np.isrealobj(rows))
    rows[3], rows[7] = output(rng, 0, 0, real), 0
    rows[10:14] *= np.array([[1e-200], [1e-30], [1e30], [1e200]])
    return rng, rows, int(nb), int(na), real


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize(("function", "analog"), [(invfreqz, False), (invfreqs, True)])
def test_rows_in_frequency(seed, function, analog):
    def output(rng, nb, na, real):
        return response(*random_system(rng, nb, na, analog, real), grid(analog, 70, real), analog)

    rng, h, nb, na, real = draw(seed, output)
    options = {"complex": not real}
    if seed % 4:
        options["wt"] = wt = rng.integers(0, 4, h.shape if seed % 4 > 1 else 70) ** 2
        h[np.broadcast_to(wt == 0, h.shape)] = np.nan
    if seed >= 20:
        options["iter"] = 2
    elif analog and seed % 5 == 0:
        options["monic"] = False
    deficient = assert_rows_match(function, h, (grid(analog, 70, real), nb, na), **options)
    assert 7 in deficient or na == 0


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.parametrize("form", ["prony", "impulse", "shared x", "own x and ai"])
def test_rows_in_time(seed, form):
    x = noise(np.random.default_rng(seed), 60, real=True)

    def output(rng, nb, na, real):
        system = random_system(rng, nb, na, real=real)
        return signal.lfilter(*system, x) if "x" in form else impulse(*system, 60)

    rng, y, nb, na, _ = draw(seed, output)
    options = {"x": x} if form == "shared x" else {}
    if form == "own x and ai":
        gains = rng.uniform(0.5, 2, (len(y), 1))
        options = {"x": gains * x, "ai": np.c_[gains, 0.3 * gains**2]}
    deficient = assert_rows_match(prony if form == "prony" else stmcb, y, (nb, na), **options)
    assert 7 in deficient or na == 0


@pytest.mark.filterwarnings("ignore::invfreqpy.FrequencyRangeWarning")
@pytest.mark.parametrize("seed", range(80))
def test_awkward_rows(seed):
    rng = np.random.default_rng(seed)
    size, (nb, na) = rng.choice([1, 2, 5, 40]), rng.integers(0, 4, 2)
    function = ALL[seed % 4][0]
    args = (np.linspace(0.1, 3, size), nb, na) if seed % 4 < 2 else (nb, na)
    rows = []
    while len(rows) < 12:
        row = awkward_vector(rng, size)
        try:
            with_rank_warnings(function, row, *args)
        except ValueError:
            continue
        rows.append(row)
    (b, a), _ = with_rank_warnings(function, rows, *args, axis=1)
    for k, row in enumerate(rows):
        (b_alone, a_alone), _ = with_rank_warnings(function, row, *args)
        assert abs(a[k] - a_alone).max() <= 1e-6 * abs(a_alone).max()
        assert abs(b[k] - b_alone).max() <= 1e-6 * abs(b_alone).max() + 1e-13 * abs(row).max()


def test_high_orders():
    h = noise(np.random.default_rng(0), (12, 300))
    assert_rows_match(invfreqz, h, (grid(False, 300), 40, 35))
    assert_rows_match(invfreqz, h, (grid(False, 300, False), 33, 2), complex=True)
    assert_rows_match(prony, h, (3, 50))


def test_a_stack_is_refined_to_the_accuracy_of_single_calls():
    """Normal equations alone would be a thousand times worse."""
    systems = [signal.butter(7, cutoff) for cutoff in np.linspace(0.25, 0.35, 16)]
    w = grid(False, 256)
    h = np.array([response(*system, w) for system in systems])
    with mock.patch.object(kernel, "_solve_by_cholesky", side_effect=AssertionError):
        stacked = invfreqz(h, w, 7, 7, axis=1)[1]
    alone, exact = [invfreqz(row, w, 7, 7)[1] for row in h], np.array(systems)[:, 1]
    assert np.linalg.norm(stacked - exact) <= 3 * np.linalg.norm(alone - exact)


@pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")
@every_function
def test_only_the_ill_conditioned_problem_falls_back(function, w):
    data = 0.7 ** np.arange(40) + 0.01 * noise(np.random.default_rng(0), (30, 40), real=True)
    data[5] = 0
    with mock.patch.object(kernel, "_solve_if_full_rank", return_value=None) as single:
        function(data[5:6], *w, 1, 1, axis=-1)
        alone = single.call_count
        function(data, *w, 1, 1, axis=-1)
    assert single.call_count == 2 * alone > 0


@every_function
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_coefficients_take_the_place_of_the_axis(function, w, axis):
    data = np.random.default_rng(0).integers(-9, 9, (3, 4, 40), "int8")
    b, a = function(np.moveaxis(data, -1, axis), *w, 1, 2, axis=axis)
    b, a = np.moveaxis(b, axis, -1), np.moveaxis(a, axis, -1)
    assert (b.shape, a.shape) == ((3, 4, 2), (3, 4, 3))
    assert_same_filter(
        (b[2, 1], a[2, 1]), function(data[2, 1], *w, 1, 2), 1e-9, function is invfreqs
    )


@every_function
def test_stacks_of_one_and_of_none(function, w):
    row = noise(np.random.default_rng(0), 40)
    alone = function(row, *w, 1, 1)
    assert_array_equal(function(row, *w, 1, 1, axis=0), alone)
    assert_array_equal(function(row[None], *w, 1, 1, axis=1), np.array(alone)[:, None])
    assert function(np.zeros((0, 40)), *w, 1, 2, axis=1)[1].shape == (0, 3)


@pytest.mark.sweep
@every_function
def test_memory_is_bounded(function, w):
    data = np.random.default_rng(0).standard_normal((40, 400, 300), "float32")
    results = 2 * 2 * 8 * 400 * 300
    assert peak_bytes(lambda: function(data, *w, 1, 1, axis=0)) < results + 20e6


def spoiled(index, value):
    data = np.random.default_rng(0).uniform(1, 2, (3, 4, 40))
    data[index] = value
    return data


GOOD = spoiled((0, 0, 0), 1)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: prony(spoiled((1, 2, 7), np.nan), 1, 1, axis=2), r"\(1, 2\).*h\[7\]"),
        (lambda: prony(np.ma.masked_less(spoiled((1, 2, 7), 0), 1)[1], 1, 1, axis=1), "problem 2 "),
        (lambda: invfreqz(spoiled((1, 2, 7), np.inf).T, W, 1, 1, axis=0), r"\(2, 1\).*h\[7\]"),
        (lambda: invfreqz(GOOD, W, 1, 1, spoiled((2, 0, 5), -1), axis=2), r"\(2, 0\).*wt\[5\]"),
        (lambda: invfreqz(GOOD, W, 1, 1, spoiled((2, 0, 5), np.nan), axis=2), r"\(2, 0\).*wt"),
        (lambda: invfreqz(GOOD, W, 1, 1, spoiled((2, 3), 0), axis=2), r"\(2, 3\).*all zero"),
        (lambda: invfreqz(GOOD, W, 1, 1, GOOD + 1j, axis=2), "wt must be real"),
        (lambda: invfreqz(GOOD, W, 1, 1, -W, axis=2), "^wt takes weights"),
        (lambda: invfreqz(GOOD, W, 1, 1, GOOD[0], axis=2), "wt takes one vector of 40 samples"),
        (lambda: invfreqz(GOOD, W, 1, 1, axis=1), "4 samples along axis 1 and w has 40"),
        (
            lambda: invfreqs(spoiled((0, 1), 1e300 / (1 + W)), 1e9 * W, 0, 2, axis=2),
            r"\(0, 1\).*overflow",
        ),
        (lambda: invfreqs(GOOD, 1e-100 * W, 4, 4, axis=2), r"\(0, 0\).*underflow"),
        (lambda: stmcb(GOOD, spoiled((1, 1, 1), np.nan), 1, 1, axis=2), r"\(1, 1\).*x\[1\]"),
        (lambda: stmcb(GOOD, W * np.nan, 1, 1, axis=2), "^x must be finite"),
        (lambda: stmcb(GOOD, W[1:], 1, 1, axis=2), "x takes one vector of 40"),
        (lambda: stmcb(GOOD, 1, 1, 1, spoiled((1, 0, 0), 0), axis=2), r"\(1, 0\).*ai takes"),
        (lambda: stmcb(GOOD, 1, 1, 1, [1, 1e20], axis=2), r"\(0, 0\).*diverged"),
        (lambda: prony(GOOD, 1, 1, axis=3), "axis 3 is out of bounds"),
        (lambda: prony(GOOD, 1, 1, axis=1.0), "axis takes an integer"),
        (lambda: prony(GOOD[:, :0], 1, 1, axis=1), "empty along axis 1"),
        (lambda: prony(freqz(1, 1), 1, 1, axis=1), "h, _ ="),
    ],
)
def test_bad_input(call, match):
    with pytest.raises((ValueError, TypeError), match=match):
        call()


def test_a_frequency_that_no_problem_counts_may_hold_anything():
    w, wt = np.r_[W[:-1], np.nan], spoiled((..., -1), 0)
    assert_rows_match(invfreqz, GOOD.reshape(12, 40), (w, 1, 1), wt=wt.reshape(12, 40))


def test_each_warning_comes_once_at_the_callers_line():
    data = np.zeros((300, 40))
    data[150] = GOOD[0, 0]
    with pytest.warns((FrequencyRangeWarning, RankWarning)) as caught:
        invfreqz(data, 100 * W, 1, 1, axis=1)
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert "0 to 149, 151 to 299. They have rank 2 for 3" in str(caught[1].message)


def test_trace_names_each_problem(capsys):
    invfreqz(GOOD[0], W, 1, 1, [], 1, 0, "trace", axis=1)
    assert capsys.readouterr().out.splitlines()[::3] == [f"problem {k}" for k in range(4)]
