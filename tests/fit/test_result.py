"""`Fit`: its forms, and its record of the run."""

import dataclasses
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from invfreqpy import ConvergenceWarning, fit_frequency, fit_impulse, fit_io

from ..helpers import (
    ELLIP,
    grid,
    impulse,
    lang,
    noisy_digital,
    random_system,
    response,
    zpk_response,
)

ORDERS = [(0, 0), (0, 3), (3, 0), (1, 4), (2, 5), (5, 5), (6, 3)]
ITERATIVE = [
    "sanathanan-koerner",
    "smb-mode-2",
    "jackson",
    "soewito",
    "gauss-newton",
    "levenberg-marquardt",
    "kumaresan",
    "deczky",
    "auto",
]


@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize("lead", [0, 1, 3])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("method", ["levy", "auto", "prony", "deczky"])
def test_digital_forms_agree_through_scipy(orders, lead, real, method):
    real = real or method == "deczky"
    b, a = random_system(np.random.default_rng(0), *orders, real=real)
    b, w = np.r_[np.zeros(lead), b], grid(False, 100, real)
    h = response(b, a, w)
    if method == "prony":
        fit = fit_impulse(impulse(b, a, 80), b.size - 1, a.size - 1, method=method)
    else:
        fit = fit_frequency(h, w, b.size - 1, a.size - 1, method=method, real=real)
    assert (fit.b.size, fit.a.size, fit.poles.size) == (b.size, a.size, a.size - 1)
    assert fit.sos.dtype == fit.b.dtype == fit.a.dtype == (float if real else complex)
    for form in (
        fit.response(w),
        signal.freqz(fit.b, fit.a, w)[1],
        zpk_response(fit, w),
        signal.sosfreqz(fit.sos, w)[1],
        signal.dfreqresp(fit.to_scipy(), w)[1] if real else h,
    ):
        assert_allclose(form, h, atol=1e-9 * abs(h).max())


@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("method", ["levy", "auto"])
def test_analog_forms_agree_through_scipy(orders, real, method):
    w = grid(True, 100, real)
    h = response(*random_system(np.random.default_rng(0), *orders, True, real), w, True)
    fit = fit_frequency(h, w, *orders, analog=True, method=method, real=real)
    sections = [signal.freqs(row[:3], row[3:], w)[1] for row in fit.sos]
    for form in (
        fit.response(w),
        signal.freqs(fit.b, fit.a, w)[1],
        zpk_response(fit, w, analog=True),
        np.prod(sections, axis=0),
        signal.freqresp(fit.to_scipy(), w)[1] if real else h,
    ):
        assert_allclose(form, h, atol=1e-9 * abs(h).max())


def test_coefficients_that_overflow_are_an_error_and_the_roots_are_not():
    zpk = signal.ellip(8, 1, 40, 1, analog=True, output="zpk")
    w, h = signal.freqs_zpk(*zpk, np.linspace(0, 2, 400))
    fit = fit_frequency(h, 1e50 * w, 8, 8, analog=True)
    assert_allclose(fit.response(1e50 * w), h, atol=1e-9)
    with pytest.raises(ValueError, match="overflow float64. Use zpk"):  # noqa: RUF043
        _ = fit.b


def test_it_is_frozen_picklable_and_owns_its_data():
    h, w = noisy_digital()
    fit = fit_frequency(h, w * 4000 / np.pi, 3, 4, fs=8000, delay=1)
    copy = pickle.loads(pickle.dumps(fit))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.error = 0
    for array in h, w, fit.b, fit.a, fit.poles, fit.sos, *fit.zpk[:2]:
        array[:] = 0
    assert_array_equal(fit.b, copy.b)
    assert_array_equal(fit.response([[1, 2]]), [copy.response([1, 2])])
    assert fit.to_scipy().dt == 1 / 8000
    assert repr(copy).startswith("Fit(digital, nb=3, na=4, delay=1, stable, error=")


@pytest.mark.parametrize("method", ITERATIVE)
def test_the_run_is_reported_truthfully(method):
    h, w = noisy_digital(level=0.01)
    seen = []
    fit = fit_frequency(h, w, 4, 4, method=method, callback=seen.append)
    assert fit.converged
    assert [each.iterations for each in seen] == list(range(1, fit.iterations + 1))
    assert_allclose([each.error for each in seen], fit.history[1:], rtol=1e-9)
    assert fit.error == pytest.approx(min(fit.history), rel=1e-9)
    with pytest.warns(ConvergenceWarning, match="ran out of iterations") as caught:
        short = fit_frequency(h, w, 3, 3, method=method, maxiter=1, tol=1e-14)
    assert (short.converged, short.iterations, caught[0].filename) == (False, 1, __file__)


def test_a_callback_can_stop_the_run():
    def stop(fit):
        if fit.iterations == 2:
            raise StopIteration

    fit = fit_frequency(*lang(), 4, 4, method="jackson", callback=stop)
    assert (fit.iterations, fit.converged) == (2, False)


def test_a_diverging_prefilter_ends_the_run_with_its_best_iterate():
    x = np.random.default_rng(0).standard_normal(3000)
    y = np.r_[np.zeros(2970), 2.0 ** np.arange(30)]
    with pytest.warns(ConvergenceWarning, match="diverged"):
        fit = fit_io(y, x, 0, 1, method="steiglitz-mcbride")
    assert not fit.converged
    assert not fit.stable


def test_plot_says_how_to_install_matplotlib(monkeypatch):
    monkeypatch.delitem(sys.modules, "invfreqpy._plot.figures", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fit_impulse([1, 0.5], 1, 0).plot()


def test_a_callback_stops_the_search_for_an_order_too():
    seen = []

    def stop(fit):
        seen.append(fit)
        raise StopIteration

    assert not fit_frequency(*lang(), target=1e-9, callback=stop).converged
    assert len(seen) == 1


@pytest.mark.parametrize("method", ["prony", "auto"])
@pytest.mark.parametrize("gain", [1e-130, 1e130])
def test_the_error_is_true_at_any_scale(method, gain):
    fit = fit_impulse(gain * impulse(*ELLIP, 2000), 4, 4, method=method)
    assert_allclose(fit.b, gain * ELLIP[0])
    assert fit.error < 1e-10
