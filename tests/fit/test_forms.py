"""Sections, state space and residues, and the calls of SciPy and python-control that keep them."""

import tracemalloc

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import Fit, FitWarning, fit_frequency, fit_impulse
from invfreqpy._kinds.response import FrequencyData
from invfreqpy._kinds.signal import TimeData
from invfreqpy._models.models import Roots

from ..helpers import grid, impulse, noise, random_system, relative_error, response


def fit_with(zeros, poles, gain=1.0, lead=0, w=None, real=True, fs=None):
    """A `Fit` that has exactly these roots. It is analog if it has frequencies."""
    zeros, poles, analog = np.array(zeros, complex), np.array(poles, complex), w is not None
    model = Roots(zeros, poles, gain, zeros.size + lead, analog, real)
    if analog:
        data = FrequencyData(y=np.ones(w.size), w=w, analog=True, real=real)
    else:
        data = TimeData(y=np.ones(1000), real=real, fs=fs)
    return Fit(model, data, 0, 0, "auto", True, (0,))


def through_state_space(ss, x):
    a, b, c, d = ss
    return np.array([(c @ np.linalg.solve(each * np.eye(len(a)) - a, b) + d).item() for each in x])


def random_roots(rng, count, real, low, high):
    pairs = rng.integers(count // 2 + 1) if real else count
    some = rng.uniform(low, high, pairs) * np.exp(1j * rng.uniform(-np.pi, np.pi, pairs))
    if not real:
        return some
    singles = rng.uniform(low, high, count - 2 * pairs) * rng.choice([-1, 1], count - 2 * pairs)
    return np.r_[some, some.conj(), singles]


def assert_level(sos):
    w = np.linspace(-np.pi, np.pi, 8001)
    peaks = abs(np.cumprod([signal.freqz(row[:3], row[3:], w)[1] for row in sos], 0)).max(1)
    assert abs(20 * np.log10(peaks / peaks[-1])).max() < 10


@pytest.mark.parametrize(
    ("order", "kind"),
    [
        pytest.param(n, kind, marks=[pytest.mark.sweep] * (n > 150))
        for n in (150, 500)
        for kind in ("low-pass", "narrow", "random", "complex")
    ]
    + [pytest.param(1000, "low-pass", marks=pytest.mark.sweep)],
)
def test_sections_of_a_long_fir(order, kind):
    rng = np.random.default_rng(order)
    taps = {
        "low-pass": signal.firwin(order + 1, 0.313),
        "narrow": signal.firwin(order + 1, 0.0213),
        "random": np.r_[0, 0, 0, noise(rng, order - 2, real=True)],
        "complex": signal.firwin(order + 1, 0.213) * np.exp(0.7j * np.arange(order + 1)),
    }[kind]
    sos, x = fit_impulse(taps, order, 0, method="prony").sos, noise(rng, 2000, real=True)
    assert relative_error(signal.sosfilt(sos, x), signal.lfilter(taps, 1, x)) < 1e-9
    assert_level(sos)


def test_the_default_fit_is_not_misled_by_its_sections():
    h = impulse(signal.firwin(151, 0.31), [1, -1.2, 0.8], 600)
    assert fit_impulse(h, 150, 2).error < 1e-8


@pytest.mark.parametrize("turn", [1, np.exp(1j)])
@pytest.mark.parametrize(
    "zpk",
    [
        signal.butter(201, 0.4, output="zpk"),
        signal.butter(60, [0.2, 0.6], "stop", output="zpk"),
        signal.cheby1(40, 1, 0.3, output="zpk"),
        signal.cheby2(61, 80, 0.3, "high", output="zpk"),
    ],
)
def test_high_order_iir_in_time(zpk, turn):
    x, size = noise(np.random.default_rng(0), 1000, real=True), 2**16
    h = signal.freqz_zpk(*zpk, 2 * np.pi * np.fft.fftfreq(size) - np.angle(turn))[1]
    y = np.fft.ifft(h * np.fft.fft(x, size))[: x.size]
    fit = fit_with(zpk[0] * turn, zpk[1] * turn, zpk[2], real=turn == 1)
    assert relative_error(signal.sosfilt(fit.sos, x), y) < 1e-11
    assert_level(fit.sos)
    if turn == 1:
        assert relative_error(signal.dlsim((*fit.ss, 1), x)[1][:, 0], y) < 1e-11
        assert_allclose(np.sort(abs(np.linalg.eigvals(fit.ss[0]))), np.sort(abs(zpk[1])), 1e-13)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("analog", [True, False])
def test_every_shape_of_model_in_every_form(analog, real):
    rng, w = np.random.default_rng(0), grid(analog, 30, real)
    x = 1j * w if analog else np.exp(1j * w)
    for _ in range(150):
        nz, na, lead = rng.integers(8), rng.integers(8), rng.integers(3)
        zeros, poles = random_roots(rng, nz, real, 0.3, 2), random_roots(rng, na, real, 0.5, 0.9)
        gain = noise(rng, 1, real).item() * 10.0 ** rng.integers(-30, 30)
        fit = fit_with(zeros, poles, gain, lead, w if analog else None, real)
        b = np.r_[np.zeros(lead), gain * np.atleast_1d(np.poly(zeros))]
        h = response(b, np.atleast_1d(np.poly(poles)), w, analog)
        assert fit.sos.dtype == (float if real else complex)
        sections = [response(row[:3], row[3:], w, analog) for row in fit.sos]
        assert relative_error(np.prod(sections, 0), h) < 1e-11
        if analog and nz > na:
            with pytest.raises(ValueError, match="improper"):
                _ = fit.ss
        else:
            n = na if analog else max(na, nz + lead)
            assert [each.shape for each in fit.ss] == [(n, n), (n, 1), (1, n), (1, 1)]
            assert {each.dtype for each in fit.ss} == {fit.sos.dtype}
            assert relative_error(through_state_space(fit.ss, x), h) < 1e-11


def test_a_model_of_zero():
    fit = fit_impulse(np.zeros(20), 2, 2)
    assert not signal.sosfilt(fit.sos, np.ones(5)).any()
    assert not through_state_space(fit.ss, [2.0]).any()
    assert not fit.residues[0].any()


def test_slow_real_roots_survive_float32():
    rng, w = np.random.default_rng(0), np.geomspace(1e-4, 3, 200)
    for _ in range(30):
        zeros, poles = np.c_[1 - rng.uniform(2e-4, 2e-3, (2, 3)), rng.uniform(-0.9, 0.6, (2, 2))]
        rounded = fit_with(zeros, poles, 0.37).sos.astype(np.float32).astype(float)
        ratio = signal.sosfreqz(rounded, w)[1] / signal.freqz_zpk(zeros, poles, 0.37, w)[1]
        assert abs(ratio - 1).max() < 2e-3  # With two slow roots in a section it is about 0.1.


def in_float32(sos, w):
    """The most that rounding moves a cascade's response, relative to it."""
    rounded = sos.astype(np.complex64).astype(complex)
    return abs(signal.sosfreqz(rounded, w)[1] / signal.sosfreqz(sos, w)[1] - 1).max()


def test_the_root_without_a_partner_is_one_that_needs_none():
    rng, w = np.random.default_rng(0), np.geomspace(1e-4, 3, 200)
    for _ in range(10):
        poles = np.r_[1 - rng.uniform(2e-4, 2e-3, 2), -rng.uniform(2, 4)]
        assert in_float32(fit_with([], poles).sos, w) < 1e-3


def test_close_complex_poles_survive_float32():
    rng = np.random.default_rng(0)
    for _ in range(10):
        angles = np.repeat(rng.uniform(-0.3, 0.3, 2) + np.array([-1.5, 1.5]), 2)
        poles = (1 - np.array([1e-3, 2e-3, 1.1e-3, 2.1e-3])) * np.exp(1j * angles)
        assert in_float32(fit_with([], poles, real=False).sos, angles) < 1e-3


@pytest.mark.parametrize("order", [8, 11, 14])
@pytest.mark.parametrize("band", [[0.1, 0.5], [0.3, 0.8]])
def test_no_section_amplifies_the_rounding_of_those_before(order, band):
    sos = fit_with(*signal.ellip(order, 1, 80, band, "band", output="zpk")).sos
    w = np.linspace(0.01, 3.1, 4000)
    so_far = abs(np.cumprod([signal.freqz(row[:3], row[3:], w)[1] for row in sos], 0))
    assert (so_far.max(1) * (so_far[-1] / so_far).max(1)).max() < 30


@pytest.mark.parametrize("angle", [0.3, 1.1, 2.5])
@pytest.mark.parametrize("radius", [1, 1 - 1e-15])
def test_a_pole_on_the_circle_leaves_the_sections_level_in_time(angle, radius):
    upper = np.array([radius * np.exp(1j * angle), 0.9j, 0.5 + 0.5j, -0.6 + 0.3j])
    sos = fit_with([], np.r_[upper, upper.conj()]).sos
    x = noise(np.random.default_rng(0), 1000, real=True)
    levels = [abs(signal.sosfilt(sos[: count + 1], x)).max() for count in range(len(sos))]
    assert max(levels) < 100 * min(levels)


def test_numerators_are_scaled_to_offset_float32():
    rng, w, ratios = np.random.default_rng(0), np.geomspace(1e-3, 3, 300), []
    for _ in range(30):  # Five peaking equalisers, the lowest at about 30 Hz in 48 kHz.
        centres = 0.004 * 4.0 ** np.arange(5) * rng.uniform(0.7, 1.4, 5)
        upper = np.exp(centres * (1j - rng.uniform(0.1, 0.5, (2, 5))))
        zpk = *np.c_[upper, upper.conj()], rng.uniform(0.5, 2)
        h = signal.freqz_zpk(*zpk, w)[1]
        ours, scipys = (
            abs(signal.sosfreqz(sos.astype(np.float32).astype(float), w)[1] / h - 1).max()
            for sos in (fit_with(*zpk).sos, signal.zpk2sos(*zpk))
        )
        ratios.append(ours / scipys)
    assert np.exp(np.log(ratios).mean()) < 0.5


def test_state_space_in_the_gigahertz():
    zpk = signal.ellip(12, 1, 80, [6, 6.6], "band", analog=True, output="zpk")
    w, h = signal.freqs_zpk(*zpk, np.linspace(5, 8, 200))
    fit = fit_with(1e10 * zpk[0], 1e10 * zpk[1], zpk[2], w=1e10 * w)
    assert relative_error(through_state_space(fit.ss, 1e10j * w), h) < 1e-11
    r, p, k = fit.residues
    assert relative_error((r / (1e10j * w[:, None] - p)).sum(1) + k, h) < 1e-11


@pytest.mark.parametrize("analog", [True, False])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("orders", [(0, 1), (2, 5), (4, 4), (6, 3), (3, 1)])
def test_residues_are_scipys(orders, real, analog):
    b, a = random_system(np.random.default_rng(1), *orders, analog, real)
    w = grid(analog, 100, real)
    r, p, k = fit_frequency(
        response(b, a, w, analog), w, *orders, analog=analog, real=real
    ).residues
    their_r, their_p, their_k = (signal.residue if analog else signal.residuez)(b, a)
    match = [abs(their_p - pole).argmin() for pole in p]
    for ours, theirs in (r, their_r[match]), (p, their_p[match]), (k, their_k):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    assert p.size == orders[1]


@pytest.mark.parametrize("analog", [True, False])
@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize("zeros", [[], [0, -0.3], [0.2, 2, -3, 1 + 1j, 1 - 1j, 0.7]])
@pytest.mark.parametrize(
    "poles",
    [[0, 0], [1, 1], [0, 0, -0.5], [-0.5] * 3 + [0.25], [-0.5 + 0.5j, -0.5 - 0.5j] * 2],
)
def test_repeated_poles_and_poles_at_zero(poles, zeros, lead, analog):
    w = np.geomspace(0.1, 3, 30)
    fit = fit_with(zeros, poles, 3.0, lead, w if analog else None)
    h = response(
        np.r_[np.zeros(lead), 3 * np.atleast_1d(np.poly(zeros))], np.poly(poles), w, analog
    )
    r, p, k = fit.residues
    b, a = (signal.invres if analog else signal.invresz)(r, p, k) if p.size else (k, [1])
    assert relative_error(response(b, a, w, analog), h) < 1e-9
    if not analog or len(zeros) <= len(poles):
        x = 1j * w if analog else np.exp(1j * w)
        assert relative_error(through_state_space(fit.ss, x), h) < 1e-12


def test_poles_too_close_for_residues():
    with pytest.warns(FitWarning, match="too close to each other for") as caught:
        _ = fit_impulse(impulse([1], np.poly([0.8] * 3), 200), 0, 3).residues
    assert caught[0].filename == __file__
    with pytest.warns(FitWarning, match="too close"):
        _ = fit_with([], [1e-9, -1e-9], w=grid(True)).residues
    with pytest.warns(FitWarning, match="or to z = 0"):
        _ = fit_with([0.5, -1, 2], [1e-4]).residues
    with pytest.raises(ValueError, match="residues overflow"):
        _ = fit_with([0.5, -1, 2], [1e-200, 2e-200]).residues


def test_response_where_partial_products_leave_float64():
    # These are the zeros of z**3000 - 1, and by size they come in order of angle.
    zeros = np.exp(2j * np.pi * np.arange(3000) / 3000) * (1 + 1e-14 * np.arange(3000))
    w = np.array([0.5003, 2.0001, -1.3])
    exact = [
        complex(mpmath.fprod(1 - mpmath.mpc(zero) * mpmath.expj(-each) for zero in zeros))
        for each in w
    ]
    assert_allclose(fit_with(zeros, [], real=False).response(w), exact, rtol=1e-10)


def test_response_needs_no_memory_for_each_root():
    zpk, w = signal.ellip(12, 1, 60, 0.3, output="zpk"), np.linspace(0, 3, 200_000)
    fit = fit_with(*zpk)
    tracemalloc.start()
    h = fit._model.response(w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * h.nbytes
    assert_allclose(h, signal.freqz_zpk(*zpk, w)[1], atol=1e-12)


# What docs/forms.md recommends, on models that polynomials or a shift in time would spoil.

DIGITAL = [
    fit_with(*signal.ellip(16, 1, 80, 0.05, output="zpk")),
    fit_with([0.3], [0.5, 0.6, -0.2]),
    fit_with([0.5, 0.6, -0.2], [0.3]),
    fit_with([0.3], [0.5, 0.6, -0.2], lead=2),
]


def analog_step():
    """A filter in the gigahertz, and its step response from the inverse Laplace transform."""
    zeros, poles, gain = signal.ellip(12, 1, 80, [6, 6.6], "band", analog=True, output="zpk")
    t = np.arange(500.0)
    r = [gain * np.prod(p - zeros) / np.prod(p - poles[poles != p]) / p for p in poles]
    y = gain + (np.expm1(t[:, None] * poles) @ r).real
    return fit_with(1e9 * zeros, 1e9 * poles, gain, w=np.linspace(5e9, 8e9, 99)), t / 1e9, y


@pytest.mark.parametrize("fit", DIGITAL)
def test_recommended_digital_calls_of_scipy(fit):
    x, w = noise(np.random.default_rng(0), 500, real=True), grid(False)
    system = signal.StateSpace(*fit.ss, dt=1)
    assert relative_error(signal.dlsim(system, x)[1][:, 0], signal.sosfilt(fit.sos, x)) < 1e-10
    step = signal.dstep(system, n=500)[1][0][:, 0]
    assert relative_error(step, signal.sosfilt(fit.sos, np.ones(500))) < 1e-10
    for h in signal.dfreqresp(fit.to_scipy(), w)[1], signal.sosfreqz(fit.sos, w)[1]:
        assert relative_error(h, fit.response(w)) < 1e-9
    assert_array_equal(fit.to_scipy().poles, fit.zpk[1])


def test_recommended_analog_calls_of_scipy():
    fit, t, y = analog_step()
    system = signal.StateSpace(*fit.ss)
    assert relative_error(signal.step(system, T=t)[1], y) < 1e-9
    assert relative_error(signal.lsim(system, np.ones(t.size), t)[1], y) < 1e-9
    assert relative_error(signal.dstep(system.to_discrete(t[1]), n=500)[1][0][:, 0], y) < 1e-9


@pytest.mark.needs("control")
def test_recommended_calls_of_python_control():
    import control

    x, w = noise(np.random.default_rng(0), 500, real=True), grid(False)
    for fit in DIGITAL:
        system = control.ss(*fit.ss, 1)
        y = control.forced_response(system, None, x).outputs
        assert relative_error(y, signal.sosfilt(fit.sos, x)) < 1e-10
        assert relative_error(system(np.exp(1j * w)), fit.response(w)) < 1e-10
        assert_allclose(np.sort(abs(system.poles())), np.sort(abs(fit.zpk[1])))
    fit, t, y = analog_step()
    system, w = control.ss(*fit.ss), np.linspace(5e9, 8e9, 99)
    assert relative_error(control.step_response(system, t).outputs, y) < 1e-9
    assert relative_error(system(1j * w), fit.response(w)) < 1e-10


def test_the_calls_that_drop_an_imaginary_part():
    fit, x = fit_with([], [0.5 + 0.5j], real=False), signal.unit_impulse(20)
    h = (0.5 + 0.5j) ** np.arange(20)
    with pytest.warns(np.exceptions.ComplexWarning):
        assert np.isrealobj(signal.dlsim((*fit.ss, 1), x)[1])
    assert_allclose([fit.simulate(x), signal.sosfilt(fit.sos, x)], [h, h], atol=1e-15)


def test_scipy_needs_no_tolerance_to_keep_close_poles_apart():
    residues, a = fit_with([0.3], [0.9, 0.9005]).residues, np.poly([0.9, 0.9005])
    assert abs(signal.invresz(*residues)[1] - a).max() > 1e-4
    assert_allclose(signal.invresz(*residues, tol=0)[1], a)


@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize("order", [3, 5, 7])
def test_a_real_poles_residue_is_exactly_real(analog, order):
    w = grid(analog)
    h = response(*random_system(np.random.default_rng(order), order, order, analog), w, analog)
    r, p, _ = fit_frequency(h, w, order, order, analog=analog).residues
    assert (p.imag == 0).sum() == 1
    assert not r[p.imag == 0].imag.any()
