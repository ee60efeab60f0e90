"""freqz, freqs, impz and polystab, against closed forms and live Octave."""

import pickle
import re
import warnings

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import linalg, signal

from invfreqpy import fit_frequency, fit_impulse, invfreqz, matlab, prony, stmcb
from invfreqpy.matlab import freqs, freqz, impz, polystab
from invfreqpy.octave._session import call_octave

from ..helpers import ANALOG, ELLIP, ROOT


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
    assert_allclose(freqz(1, 1, "whole", fs=100)[1], expected)
    assert_allclose(freqz(1, 1, [], "whole", 100)[1], expected)
    assert_allclose(freqz(1, 1, n=512.0, whole=True, fs=100)[1], expected)


@pytest.mark.parametrize(
    ("args", "options", "grid"),
    [
        (("whole",), {}, 2 * np.pi * np.arange(512) / 512),
        (("whole", 2001), {}, 2 * np.pi * np.arange(2001) / 2001),
        (("whole", 4, 100), {}, [0, 25, 50, 75]),
        (("whole", 4), {"fs": 100}, [0, 25, 50, 75]),
        ((4, "Whole", 100), {}, [0, 25, 50, 75]),
        ((4, 100, "whole"), {}, [0, 25, 50, 75]),
        ((4, np.True_, 100), {}, [0, 25, 50, 75]),
        (("half", 2, 100), {}, [0, 25]),
        ((2, False, 100), {}, [0, 25]),
        ((2, [], 100), {}, [0, 25]),
        ((2, 100), {}, [0, 25]),
        (([0.5, 4], "whole"), {}, [0.5, 4]),
        (("whole", [10, 70], 100), {}, [10, 70]),
        (([10, 70], "whole", 100), {}, [10, 70]),
    ],
)
def test_the_flag_of_freqz_may_stand_anywhere(args, options, grid):
    h, w = freqz([1, 1], [1, -0.5], *args, **options)
    rate = 100 if options or any(np.array_equal(arg, 100) for arg in args) else 2 * np.pi
    z = np.exp(2j * np.pi * np.array(grid) / rate)
    assert_allclose(w, grid)
    assert_allclose(h, (z + 1) / (z - 0.5), atol=1e-14)


@pytest.mark.parametrize("args", [(8, 100, 200), ("whole", "whole"), ("whole", True)])
def test_freqz_ignores_no_argument(args):
    with pytest.raises(TypeError, match="at most one each"):
        freqz(1, 1, *args)


@pytest.mark.parametrize("pole", [-1 - 5j, -1 + 5j, -300 - 2000j, 1e-3 - 1e-2j])
def test_freqs_chooses_a_grid_for_a_complex_filter(pole):
    h, w = freqs(1, [1, -pole])
    assert w[0] < abs(pole) < w[-1]
    assert_allclose(h, 1 / (1j * w - pole))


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


def change_of_magnitude(b, original):
    ours, theirs = (abs(np.fft.fft(p / abs(p).max(), 4096)) for p in (b, original))
    return abs(ours / ours.max() - theirs / theirs.max()).max()


@pytest.mark.parametrize(
    "size", [26, 101, 200, *(pytest.param(n, marks=pytest.mark.sweep) for n in (151, 201, 401))]
)
@pytest.mark.parametrize("window", ["hamming", "blackman", ("kaiser", 12)])
@pytest.mark.parametrize("shift", [0, 0.7j])
def test_polystab_keeps_the_magnitude_of_a_long_filter(size, window, shift):
    taps = signal.firwin(size, 0.4, window=window) * np.exp(shift * np.arange(size))
    b = polystab(taps)
    assert (b.dtype, b[0]) == (taps.dtype, taps[taps != 0][0])
    assert change_of_magnitude(b, taps) < 1e-10
    assert abs(np.roots(b)).max() < 1 + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_polystab_mirrors_known_roots(seed):
    rng = np.random.default_rng(seed)
    inner = rng.uniform(0.1, 0.9, seed + 1) * np.exp(2j * np.pi * rng.random(seed + 1))
    given = np.where(rng.random(seed + 1) < 0.6, 1 / inner.conj(), inner)
    assert_allclose(polystab(-3 * np.poly(given)), -3 * np.poly(inner), atol=1e-11)


def test_polystab_warns_exactly_when_the_magnitude_is_lost():
    warned = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        a = rng.standard_normal(100) * 10 ** rng.uniform(-60, 60, 100)
        with warnings.catch_warnings(record=True, action="always") as caught:
            change = change_of_magnitude(polystab(a), a)
        warned += [each.category for each in caught]
        assert change > 1e-7 if caught else change < 1e-5
    assert set(warned) == {RuntimeWarning}


def test_a_pole_on_the_grid_warns():
    with pytest.warns(RuntimeWarning, match=r"h\[0\] is not finite"):
        freqz(1, [1, -1])


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: freqz(1, 1, 8, "all"), "Unknown flag"),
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


def run_row(call, **names):
    """Run the Python that the manual's table gives for a MATLAB call, and return its variables."""
    lines = (ROOT / "docs" / "porting.md").read_text(encoding="utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| `{call}"))
    names |= {"np": np, "signal": signal}
    exec("\n".join(re.findall("`(.*?)`", row.split(" | ")[1])), names)
    return names


def test_the_manuals_bode_and_freqresp_take_rad_per_second():
    w, period = np.array([1.0, 10, 200]), 0.01
    sys, expected = signal.dlti(0.1, [1, -0.9], dt=period), 0.1 / (np.exp(1j * w * period) - 0.9)
    row = run_row("[mag,phase] = bode(sysd,w)", sysd=sys, w=w)
    assert_allclose(row["mag"] * np.exp(1j * np.radians(row["phase"])), expected)
    assert_allclose(run_row("h = freqresp(sysd,w)", sysd=sys, w=w)["h"], expected)
    assert not np.allclose(sys.freqresp(w)[1], expected, rtol=0.5)
    assert_allclose(sys.bode(w * period)[0], w)
    assert_allclose(sys.freqresp(w * period)[0], w * period)
    sys, expected = signal.lti(1, [1, 3]), 1 / (1j * w + 3)
    row = run_row("[mag,phase] = bode(sys,w)", sys=sys, w=w)
    assert_allclose(row["mag"] * np.exp(1j * np.radians(row["phase"])), expected)
    assert_allclose(run_row("h = freqresp(sys,w)", sys=sys, w=w)["h"], expected)


@pytest.mark.needs("control")
def test_the_manuals_python_control(capsys):
    import control

    def run(call, **names):
        return run_row(call, control=control, **names)

    reduced = run("sysr = minreal", sys=control.tf([1, 1], [1, 3, 2]))["sysr"]
    assert_allclose(reduced.poles(), [-2])
    loop = run("cl = feedback", sys1=control.tf(1, [1, 0]), sys2=control.tf(3, 1))["cl"]
    assert_allclose(loop(2j), 1 / (2j + 3))
    poles = np.r_[-10, np.roots([1, 0.4, 4])]
    for sys in control.zpk([], poles, 1), control.zpk([], np.exp(0.1 * poles), 1, dt=0.1):
        row = run("[wn,zeta,p] = damp", sys=sys)
        assert_allclose(
            sorted(zip(row["wn"], row["zeta"], strict=True)), [[2, 0.1]] * 2 + [[10, 1]]
        )
    # The phase of 4/(s + 1)^3 is -180 degrees at sqrt(3), where its gain is 1/2.
    row, unity = run("[gm,pm,wcg,wcp]", sys=control.tf(4, [1, 3, 3, 1])), (4 ** (2 / 3) - 1) ** 0.5
    expected = 2, 180 - 3 * np.degrees(np.arctan(unity)), 3**0.5, unity
    assert_allclose([row[name] for name in ("gm", "pm", "wcg", "wcp")], expected)
    assert not capsys.readouterr().out


@pytest.mark.parametrize("order", [2, 3, 4, 7])
def test_the_manuals_tf2sos(order):
    b, a = signal.ellip(order, 1, 40, 0.3)
    row = run_row("[sos,g] = tf2sos", b=-3 * b, a=2 * a)
    assert row["g"] == pytest.approx(-1.5 * b[0])
    assert_allclose(row["sos"][:, [0, 3]], 1)
    assert_allclose(row["g"] * signal.sosfreqz(row["sos"])[1], -1.5 * freqz(b, a)[0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_the_traps_of_scipys_tf2sos():
    _, not_a_gain = signal.tf2sos(*ELLIP)
    assert not_a_gain.size == 6
    assert signal.sosfilt(signal.tf2sos([0, 1], [1, -0.5]), [1.0, 0])[0] == 1


def spectral_rows(x, y):
    names = {"x": x, "y": y, "win": np.hamming(128), "noverlap": 64, "nfft": 256, "fs": 10}
    return run_row("[txy,f] = tfestimate", **run_row("[pxy,f] = cpsd", **names))


def test_the_manuals_cpsd_and_tfestimate():
    x = np.random.default_rng(0).standard_normal(8192)
    y = signal.lfilter([0, 1, 0.5], [1, -0.5], x)
    row, win = spectral_rows(x, y), np.hamming(128)
    X, Y = (np.fft.rfft(sliding_window_view(s, 128)[::64] * win, 256) for s in (x, y))
    density = (X * Y.conj()).mean(axis=0) * np.r_[1, np.full(127, 2), 1] / (10 * win @ win)
    assert_allclose(row["pxy"], density)
    assert_allclose(row["txy"], freqz([0, 1, 0.5], [1, -0.5], row["f"], 10)[0], rtol=0.03)
    assert_allclose(signal.csd(x, y, **row["opts"])[1], density.conj())


@pytest.mark.octave
@pytest.mark.parametrize("size", [7, 8, 64])
def test_the_manuals_rceps(size):
    x = np.random.default_rng(0).standard_normal(size)
    row = run_row("[y,ym] = rceps", x=x)
    assert_allclose(row["y"], call_octave("rceps", x, signal=True)[0], atol=1e-12)
    assert_allclose(abs(np.fft.fft(row["ym"])), abs(np.fft.fft(x)))


@pytest.mark.parametrize("size", [127, 128])
def test_the_manuals_rceps_gives_the_minimum_phase(size):
    padding = np.zeros(size - 3)
    row = run_row("[y,ym] = rceps", x=np.r_[1, -2.5, 1, padding])
    assert_allclose(row["ym"], np.r_[2, -2, 0.5, padding], atol=1e-12)
    taps = signal.firwin(31, 0.4)
    halved = signal.minimum_phase(taps)
    assert halved.size == 16
    assert abs(freqz(halved, 1, 5)[0][2]) == pytest.approx(0.5**0.5, rel=0.05)
