"""Each classical method recovers an exact system, and has the property that defines it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import dense_port
from invfreqpy import ConvergenceWarning, fit_frequency, fit_impulse, fit_io, fit_magnitude
from invfreqpy._polynomial.problem import Problem

from ..helpers import (
    ANALOG,
    ELLIP,
    assert_same_filter,
    grid,
    impulse,
    lang,
    noise,
    noisy_digital,
    random_system,
    response,
    slope_of,
)

ANALOG_METHODS = [
    "levy",
    "sanathanan-koerner",
    "smb-mode-2",
    "soewito",
    "gauss-newton",
    "levenberg-marquardt",
]
DIGITAL_METHODS = [*ANALOG_METHODS, "burrus-parks", "jackson", "kumaresan", "deczky"]
RECORD_METHODS = ["levy", "steiglitz-mcbride", "smb-mode-2", "gauss-newton"]
IMPULSE_METHODS = [*RECORD_METHODS, "pade", "prony", "shanks"]

H, W = noisy_digital()
POWERS = np.exp(-1j * np.outer(W, np.arange(5)))
NOISY_PULSE = impulse(*ELLIP, 80) + 0.003 * noise(np.random.default_rng(1), 80, real=True)


def pair(fit):
    return fit.b, fit.a


def iterates(function, *args, **options):
    seen = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        function(*args, callback=seen.append, **options)
    return seen


def real_lstsq(matrix, rhs):
    return np.linalg.lstsq(np.r_[matrix.real, matrix.imag], np.r_[rhs.real, rhs.imag], rcond=None)[
        0
    ]


def best_numerator(a):
    return real_lstsq(POWERS / (POWERS @ a)[:, None], H)


def assert_recovers(fit, system):
    assert_same_filter(pair(fit), system, 1e-7)
    assert fit.converged
    assert fit.error < 1e-8


@pytest.mark.parametrize("method", DIGITAL_METHODS)
@pytest.mark.parametrize("orders", [None, (2, 5), (5, 2), (3, 0), (0, 3), (0, 0)])
@pytest.mark.parametrize("real", [True, False])
def test_exact_digital_recovery(method, orders, real):
    real = real or method == "deczky"
    system = random_system(np.random.default_rng(0), *orders, real=real) if orders else ELLIP
    w = grid(False, 128, real)
    fit = fit_frequency(response(*system, w), w, *(orders or (4, 4)), method=method, real=real)
    assert_recovers(fit, system)
    assert fit.method == method


@pytest.mark.parametrize("method", ANALOG_METHODS)
@pytest.mark.parametrize("unit", [1, 1e9])
def test_exact_analog_recovery(method, unit):
    w = grid(True)
    fit = fit_frequency(response(*ANALOG, w, True), unit * w, 2, 4, analog=True, method=method)
    assert_allclose(fit.a, ANALOG[1] * unit ** np.arange(5), rtol=1e-8)
    assert_allclose(fit.b, ANALOG[0] * unit ** np.arange(2, 5), rtol=1e-8)
    assert fit.converged


@pytest.mark.parametrize("method", IMPULSE_METHODS)
@pytest.mark.parametrize("orders", [(4, 4), (0, 3), (5, 2), (2, 0)])
@pytest.mark.parametrize("real", [True, False])
def test_exact_recovery_in_time(method, orders, real):
    rng = np.random.default_rng(0)
    system = random_system(rng, *orders, real=real)
    assert_recovers(fit_impulse(impulse(*system, 60), *orders, method=method), system)
    if method in RECORD_METHODS:
        x = noise(rng, 100, real=True)
        assert_recovers(fit_io(signal.lfilter(*system, x), x, *orders, method=method), system)


def test_levy_minimises_the_equation_error_of_two_spectra():
    u = 1 + 0.5 * noise(np.random.default_rng(3), W.size)
    fit = fit_frequency(H, W, 4, 4, u=u, method="levy")
    assert (
        slope_of(lambda b, a: np.sum(abs(POWERS @ a * H - POWERS @ b * u) ** 2), *pair(fit)) < 1e-6
    )


@pytest.mark.parametrize("size", [64, 65])
@pytest.mark.parametrize("whole", [True, False])
def test_burrus_parks_decouples_the_circular_convolution(size, whole):
    h = NOISY_PULSE[:size]
    circulant = np.column_stack([np.roll(h, k) for k in range(5)])
    a = np.r_[1, real_lstsq(circulant[4:, 1:], -circulant[4:, 0])]
    transform, bins = (np.fft.fft, np.fft.fftfreq) if whole else (np.fft.rfft, np.fft.rfftfreq)
    fit = fit_frequency(
        transform(h), 2 * np.pi * bins(size), 3, 4, method="burrus-parks", real=not whole
    )
    assert_same_filter(pair(fit), (circulant[:4] @ a, a), 1e-10)


def test_burrus_parks_needs_the_grid_of_a_dft():
    for w in np.geomspace(0.01, 3, 200), W / 2:
        with pytest.raises(ValueError, match="uniform grid"):
            fit_frequency(H, w, 4, 4, method="burrus-parks")


def test_sanathanan_koerner_reweights_by_the_last_denominator():
    first, second = iterates(fit_frequency, H, W, 4, 4, method="sanathanan-koerner", maxiter=2)
    assert_same_filter(
        pair(second), dense_port.invfreq(H, W, 4, 4, abs(POWERS @ first.a) ** -2), 1e-9
    )


def test_steiglitz_mcbride_prefilters_by_the_last_denominator():
    seen = iterates(fit_impulse, NOISY_PULSE, 4, 4, method="steiglitz-mcbride", maxiter=2)
    assert_same_filter(pair(seen[-1]), dense_port.stmcb(NOISY_PULSE, None, 4, 4, 3, [1]), 1e-9)


def jacobian(fit):
    model = response(*pair(fit), W)
    return np.c_[-model[:, None] * POWERS[:, 1:], POWERS] / (POWERS @ fit.a)[:, None], model


def test_mode_2_uses_the_jacobian_as_instruments():
    first, second = iterates(fit_frequency, H, W, 4, 4, method="smb-mode-2", maxiter=2, tol=0)
    instruments, denominator = jacobian(first)[0].conj().T, POWERS @ first.a
    equations = np.c_[-H[:, None] * POWERS[:, 1:], POWERS] / denominator[:, None]
    theta = np.linalg.solve((instruments @ equations).real, (instruments @ (H / denominator)).real)
    assert_allclose(np.r_[second.a[1:], second.b], theta, atol=1e-10)
    assert abs(second.a - first.a).max() > 1e-8


def test_jackson_alternates():
    first, second = iterates(fit_frequency, H, W, 4, 4, method="jackson", maxiter=2)
    assert_allclose(first.b, best_numerator(first.a), atol=1e-10)
    weighted = POWERS * (H / (POWERS @ first.a))[:, None]
    a = real_lstsq(weighted[:, 1:], response(*pair(first), W) - weighted[:, 0])
    assert_allclose(second.a[1:], a, atol=1e-10)


def test_soewito_takes_the_whole_linearised_step():
    h = H.conj()
    first, second = iterates(fit_frequency, h, W, 4, 4, method="soewito", maxiter=2)
    matrix, model = jacobian(first)
    step = real_lstsq(matrix, h - model)
    assert_allclose(np.r_[second.a[1:], second.b], np.r_[first.a[1:], first.b] + step, atol=1e-8)


def test_gauss_newton_follows_matlabs_path():
    seen = iterates(fit_frequency, H.conj(), W, 4, 4, method="gauss-newton", maxiter=3)
    assert_same_filter(pair(seen[-1]), dense_port.invfreq(H.conj(), W, 4, 4, None, 3, 0), 1e-8)


def test_levenberg_marquardt_descends_through_stable_models_with_the_best_numerators():
    h, w = lang()
    seen = iterates(fit_frequency, h.conj(), w, 4, 4, method="levenberg-marquardt", maxiter=8)
    assert all(fit.stable for fit in seen)
    assert (np.diff(seen[-1].history) <= 0).all()
    first = iterates(fit_frequency, H, W, 4, 4, method="levenberg-marquardt", maxiter=1)[0]
    assert_allclose(first.b, best_numerator(first.a), atol=1e-10)


def test_kumaresan_eliminates_the_numerator_and_ends_quadratically():
    seen = iterates(fit_frequency, H, W, 4, 4, method="kumaresan", tol=0)
    for fit in seen:
        assert_allclose(fit.b, best_numerator(fit.a), atol=1e-9)
    mode_1 = iterates(fit_frequency, H, W, 4, 4, method="sanathanan-koerner", maxiter=1)
    assert_allclose(seen[0].a, mode_1[0].a, atol=1e-10)
    # With an error this large, Gauss-Newton gains only a constant factor a step.
    h, w = noisy_digital(level=0.3)
    seen = iterates(fit_frequency, h, w, 2, 2, method="kumaresan", tol=1e-20)
    distances = np.array([abs(fit.a - seen[-1].a).max() for fit in seen])
    assert np.count_nonzero((distances < 1e-3) & (distances > 1e-8)) <= 2


@pytest.mark.parametrize("p", [4, 20])
def test_deczky_minimises_the_p_norm(p):
    h, w = lang()
    fit = fit_frequency(h, w, 4, 4, method="deczky", p=p, tol=1e-13)
    assert slope_of(lambda b, a: np.linalg.norm(response(b, a, w) - h, p), *pair(fit), 1e-7) < 1e-2
    plain = fit_frequency(h, w, 4, 4, method="deczky")
    assert abs(fit.response(w) - h).max() < 0.8 * abs(plain.response(w) - h).max()


def test_pade_matches_exactly_the_first_samples():
    fitted = impulse(*pair(fit_impulse(NOISY_PULSE, 3, 4, method="pade")), 9)
    assert_allclose(fitted[:8], NOISY_PULSE[:8], atol=1e-12)
    assert abs(fitted[8] - NOISY_PULSE[8]) > 1e-4


def test_prony_and_shanks_share_a_and_differ_in_b():
    b, a = dense_port.prony(NOISY_PULSE, 3, 4)
    assert_same_filter(pair(fit_impulse(NOISY_PULSE, 3, 4, method="prony")), (b, a), 1e-10)
    b = real_lstsq(dense_port.convolution_matrix(impulse([1], a, 80), 3), NOISY_PULSE)
    assert_same_filter(pair(fit_impulse(NOISY_PULSE, 3, 4, method="shanks")), (b, a), 1e-10)


def test_smiths_degenerate_case():
    h = np.r_[np.zeros(5), impulse(*ELLIP, 100)]
    by_prony, by_shanks = (fit_impulse(h, 4, 4, method=method) for method in ("prony", "shanks"))
    assert not by_prony.b.any()
    assert by_shanks.error < 0.9 * by_prony.error


OUTPUT_ERROR_METHODS = [
    "smb-mode-2",
    "soewito",
    "gauss-newton",
    "levenberg-marquardt",
    "kumaresan",
    "deczky",
]


@pytest.mark.parametrize("method", OUTPUT_ERROR_METHODS)
@pytest.mark.parametrize("real", [True, False])
def test_output_error_methods_end_at_a_stationary_point(method, real):
    rng = np.random.default_rng(2)
    w, weight = grid(False, 200, real or method == "deczky"), rng.uniform(0.2, 2, 200)
    h = response(*ELLIP, w) + 0.02 * noise(rng, 200)
    fit = fit_frequency(h, w, 4, 4, method=method, weight=weight, real=w[0] == 0, tol=1e-12)
    mode_1 = fit_frequency(h, w, 4, 4, method="sanathanan-koerner", weight=weight, real=w[0] == 0)

    def cost(b, a):
        return weight @ abs(response(b, a, w) - h) ** 2

    assert slope_of(cost, *pair(fit)) < 1e-3 * slope_of(cost, *pair(mode_1))


@pytest.mark.parametrize("method", ["smb-mode-2", "gauss-newton", "auto"])
@pytest.mark.parametrize("size", [300, 6000])
def test_weighted_output_error_in_time_ends_at_a_stationary_point(method, size):
    rng = np.random.default_rng(0)
    x, weight = noise(rng, size, real=True), rng.uniform(0, 2, size)
    y = signal.lfilter(*ELLIP, x) + 0.05 * noise(rng, size, real=True)
    fit = fit_io(y, x, 4, 4, method=method, weight=weight, tol=1e-12)
    assert slope_of(lambda b, a: weight @ (signal.lfilter(b, a, x) - y) ** 2, *pair(fit)) < 1e-3


@pytest.mark.parametrize(
    "method", ["gauss-newton", "levenberg-marquardt", "kumaresan", "deczky", "auto"]
)
def test_langs_published_optimum(method):
    h, w = lang()
    fit = fit_frequency(h, w, 4, 4, method=method)
    assert np.sum(abs(response(*pair(fit), w) - h) ** 2) == pytest.approx(0.012773, abs=5e-7)
    assert fit.converged


def test_mode_1_settles_above_langs_optimum():
    last = iterates(fit_frequency, *lang(), 4, 4, method="sanathanan-koerner")[-1]
    h, w, weights = *lang(), None
    for _ in range(40):
        b, a = dense_port.invfreq(h, w, 4, 4, weights)
        weights = abs(response(a, 1, w)) ** -2
    assert_same_filter(pair(last), (b, a), 1e-5)
    assert 20 * last.error**2 > 0.0128


def test_no_method_is_another_in_disguise():
    def first_model(method):
        if method in ("levy", "burrus-parks"):
            return fit_frequency(H, W, 2, 2, method=method).b
        return iterates(fit_frequency, H, W, 2, 2, method=method, maxiter=4)[-1].b

    # With one bin missing from the circle, Burrus-Parks differs from Levy only in the weight at 0.
    models = [first_model(method) for method in DIGITAL_METHODS]
    for index, model in enumerate(models):
        assert all(abs(model - other).max() > 1e-7 for other in models[:index])


@pytest.mark.filterwarnings("ignore::invfreqpy.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning")
@pytest.mark.parametrize("a", [[1, -1], [1, 1], [1, -2, 1], [1, 2, 1]])
@pytest.mark.parametrize("warp", [{}, {"warp": 0.5}])
def test_a_cascade_that_starts_on_the_circle_is_stable(a, warp):
    for shift in 0, 0.01, 0.02:
        w = grid(False, 60) + 0.01 + shift
        for n in range(1, 9):
            fit = fit_frequency(response([1], a, w), w, n, n, method="deczky", maxiter=5, **warp)
            assert abs(fit.poles).max() < 1


@pytest.mark.filterwarnings("ignore::invfreqpy.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_cascade_that_is_pressed_against_the_circle_stays_stable(seed):
    w, rng = grid(False, 60), np.random.default_rng(seed)
    h = response([1], [1, -rng.uniform(0.5, 1.5), 1.02], w) + noise(rng, 60)
    assert fit_frequency(h, w, 6, 6, method="deczky").stable


@pytest.mark.parametrize("size", [4, 8, 16])
@pytest.mark.parametrize("b", [[1, -1], [1, 0, -1], [0, 1], [0, 0, 1]])
def test_a_cascade_with_a_null_on_a_sample_or_a_delay(b, size):
    w = grid(False, size)
    fit = fit_frequency(response(b, [1], w), w, len(b) - 1, 0, method="deczky")
    assert_recovers(fit, (b, [1]))


def test_a_cascade_keeps_a_delay_whose_leading_coefficient_is_exactly_zero(monkeypatch):
    b, w = np.array([0.0, 2, 1]), grid(False, 16)
    monkeypatch.setattr(Problem, "best_numerator", lambda *_: (b, b.size))  # Free of rounding.
    assert_recovers(fit_frequency(response(b, [1], w), w, 2, 0, method="deczky"), (b, [1]))


@pytest.mark.filterwarnings("ignore::invfreqpy.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::invfreqpy.FitWarning")
def test_a_stale_estimate_of_the_curvature_does_not_end_the_run():
    w = grid(False, 16) + 0.01
    assert fit_magnitude(abs(response([1], [1, -1], w)), w, 2, 2, method="steiglitz").error < 1e-4
