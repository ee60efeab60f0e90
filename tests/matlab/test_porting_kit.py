"""freqz, freqs, impz and polystab, against closed forms and live Octave."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from invfreqpy import fit_frequency, fit_impulse, invfreqz, matlab, prony, stmcb
from invfreqpy.matlab import freqs, freqz, impz, polystab
from invfreqpy.octave._session import call_octave

from ..helpers import ANALOG, ELLIP


@pytest.mark.octave
@pytest.mark.parametrize(
    ("name", "args"),
    [
        ("freqz", ELLIP),
        ("freqz", (*ELLIP, 33)),
        ("freqz", (*ELLIP, 32, "whole")),
        ("freqz", (*ELLIP, 32, 8000)),
        ("freqz", (*ELLIP, 32, "whole", 8000)),
        ("freqz", (*ELLIP, [0.1, 2, 1])),
        ("freqz", (*ELLIP, [100, 900], 8000)),
        ("freqs", (*ANALOG, [0, 0.5, 7])),
        ("impz", (*ELLIP, 40)),
        ("impz", (*ELLIP, 40, 8000)),
        ("impz", ([0, 1, 2, 3], 1)),
        ("polystab", ([2, -5, 2],)),
        ("polystab", ([1, 2, 3, 2, 1, 4],)),
    ],
)
def test_against_octave(name, args):
    ours = getattr(matlab, name)(*args)
    rows = [np.atleast_2d(arg) if np.ndim(arg) else arg for arg in args]
    theirs = call_octave(name, *rows, results=1 + (name in ("freqz", "impz")), signal=True)
    assert_allclose(np.atleast_2d(ours[:])[: len(theirs)], theirs, rtol=1e-10, atol=1e-13)


def test_freqz_forms():
    h, w = freqz([1, 1], [1, 0.5])
    assert_allclose(w, np.pi * np.arange(512) / 512)
    assert_allclose(h, (1 + np.exp(-1j * w)) / (1 + 0.5 * np.exp(-1j * w)))
    expected = 100 * np.arange(512) / 512
    assert_allclose(freqz(1, 1, "whole", 100)[1], expected)
    assert_allclose(freqz(1, 1, [], "whole", 100)[1], expected)
    assert_allclose(freqz(1, 1, n=512.0, whole=True, fs=100)[1], expected)


def test_freqs_chooses_a_grid():
    h, w = freqs(1, [1, 3])
    assert (w.size, freqs(1, [1, 3], 17)[1].size) == (200, 17)
    assert w[0] < 3 < w[-1]
    assert_allclose(h, 1 / (3 + 1j * w))


@pytest.mark.parametrize(
    ("b", "a", "length"),
    [
        ([0, 0, 1, 2], [2, 0], 4),
        (1, [1, -0.9], 93),  # 0.9**93.997 = 5e-5
        ([0, 0, 0, 1], [1, -0.9], 96),
        (1, [1, -1.1], 144),  # 1.1**144.95 = 1e6
        (1, [1, -1, 1], 30),  # A period of six samples
        (1, [1, -1], 10),
        (np.ones(50), [1, -0.1], 51),
    ],
)
def test_impz_length(b, a, length):
    h, t = impz(b, a)
    assert h.size == length
    assert_allclose(t, np.arange(length))


def test_impz_at_chosen_samples():
    assert_allclose(impz(1, [1, -0.5], [-1, 0, 3])[0], [0, 1, 0.125])


def test_polystab():
    assert_allclose(polystab([0, 1, -2.5, 1]), [1, -1, 0.25])
    assert_allclose(polystab([3, -6j]), [3, -1.5j])
    assert_allclose(polystab(3), [3])


def test_a_pole_on_the_grid_warns():
    with pytest.warns(RuntimeWarning, match=r"h\[0\] is not finite"):
        freqz(1, [1, -1])


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: freqz(1, 1, 8, "all"), "Unknown flag"),
        (lambda: freqz(1, 1, [0, 1], "whole"), "number of points"),
        (lambda: freqz(1, 1, 0.5), "n takes a whole number"),
        (lambda: freqz(1, 1, 8, -1), "fs takes"),
        (lambda: freqs(1, 0), "a is all zero"),
        (lambda: impz(1, [0, 1]), r"a\[0\] is 0"),
        (lambda: polystab([1, np.nan]), r"a\[1\]"),
        (lambda: polystab([1e-200, 1e200, 1]), "overflows"),
    ],
)
def test_bad_input(call, match):
    with pytest.raises(ValueError, match=match):
        call()


@pytest.mark.parametrize("function", [freqz, freqs, impz])
def test_a_pair_taken_for_the_response_says_how_to_unpack_it(function):
    pair = function(*ELLIP, 64)
    h, grid = pair
    assert isinstance(pair, tuple)
    assert_allclose(pickle.loads(pickle.dumps(pair))[0], h)
    for mistake in np.abs, np.real, np.fft.fft, lambda x: h - x, lambda x: x * h, lambda x: 2 * x:
        with pytest.warns(UserWarning, match="h, _ =") as caught:
            mistake(pair)
        assert len(caught) == 1
    with pytest.warns(UserWarning, match="h, _ ="):
        assert_allclose(np.array(pair), [h, grid])
    for mistake in [
        abs,
        lambda x: x.shape,
        lambda x: prony(x, 1, 1),
        lambda x: stmcb(h, x, 1, 1),
        lambda x: invfreqz(x, grid, 1, 1),
        lambda x: fit_frequency(x, grid, 1, 1),
        lambda x: fit_impulse(x, 1, 1),
    ]:
        with pytest.raises((AttributeError, TypeError, ValueError), match="h, _ ="):
            mistake(pair)


@pytest.mark.parametrize("function", [freqz, impz])
def test_sections_are_not_silently_read_as_a_numerator(function):
    sos = signal.butter(2, 0.3, output="sos")
    for args in (sos, 512), (sos[0], 512), (2 * sos, 512), (sos,), (sos, [2, 3]):
        with pytest.warns(UserWarning, match="section.*sosfreqz"):
            function(*args)
    for args in (np.r_[sos, sos], 512), (sos[:, :3], sos[:, 3:], "ctf"):
        with pytest.raises(ValueError, match="sosfreqz"):
            function(*args)
    for args in (np.ones((1, 6)), 6), (sos, 1), (sos, [1, 0.5]), (np.ones(6),):
        function(*args)


@pytest.mark.parametrize(
    "call",
    [
        lambda: freqz(1, 1, 1e12),
        lambda: freqz(1, np.ones(10**6), 10**6),
        lambda: freqs(1, [1, 1], 1e300),
        lambda: freqs(np.ones(10**5), 1),
        lambda: impz(1, [1, -0.5], 10**10),
        lambda: impz(1, [1, -0.5], [0, 1e18]),
        lambda: impz(1, np.ones(10**5)),
        lambda: impz(1, np.ones(10**5), 10**7),
        lambda: polystab(np.ones(10**5)),
    ],
)
def test_too_much_work_is_refused_by_a_stated_limit(call):
    with pytest.raises(ValueError, match=r"past the limit of \d"):
        call()


def test_a_very_long_fir_filter_is_within_the_limits():
    b = np.random.default_rng(0).standard_normal(2**19)
    assert_allclose(impz(b)[0], b)
    assert_allclose(freqz(b, 1, 2**19, "whole")[0], np.fft.fft(b))


def test_the_manuals_stand_ins_for_impinvar_and_levinson():
    fs, t = 10, np.arange(30) / 10
    b, a, _ = signal.cont2discrete(([1], [1, 3, 2]), 1 / fs, "impulse")
    assert_allclose(impz(b[0], a, 30)[0], (np.exp(-t) - np.exp(-2 * t)) / fs, atol=1e-14)
    h, n = impz(1, ELLIP[1], 2000)[0], 4
    r = np.correlate(h, h, "full")[h.size - 1 :]
    assert_allclose(np.r_[1, -linalg.solve_toeplitz(r[:n], r[1 : n + 1])], ELLIP[1])
