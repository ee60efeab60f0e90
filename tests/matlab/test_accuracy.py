"""Distance from the exact solution, by mpmath: ours against that of column-scaled QR."""

import mpmath
import numpy as np
import pytest
from scipy import linalg, signal

from benchmarks import corpus
from benchmarks.dense_port import convolution_matrix
from invfreqpy import invfreqs, invfreqz, prony, stmcb

from ..helpers import CORPUS, impulse, needs_corpus, noise, response


def exact_solution(columns, target):
    """Normal equations in 80 digits, on real or complex columns, for real unknowns."""
    gram = mpmath.matrix(len(columns))
    for i, p in enumerate(columns):
        for j, q in enumerate(columns[: i + 1]):
            gram[i, j] = gram[j, i] = mpmath.fdot(p, q, conjugate=True).real
    rhs = [mpmath.fdot(target, p, conjugate=True).real for p in columns]
    return np.array([float(value) for value in mpmath.lu_solve(gram, rhs)])


def assert_as_accurate_as_qr(ours, matrix, rhs, exact, factor=10):
    matrix, rhs = np.r_[matrix.real, matrix.imag], np.r_[rhs.real, rhs.imag]
    scale = linalg.norm(matrix / abs(matrix).max(axis=0), axis=0) * abs(matrix).max(axis=0)
    # One run of QR can be lucky by any factor, so take its median over orders of the same rows.
    errors = []
    for seed in range(9):
        rows = np.random.default_rng(seed).permutation(rhs.size)
        q, r = linalg.qr(matrix[rows] / scale, mode="economic")
        errors.append(linalg.norm(linalg.solve_triangular(r, q.T @ rhs[rows]) - exact * scale))
    assert linalg.norm((ours - exact) * scale) <= factor * np.median(errors)


def check_frequency_fit(h, w, order, analog=False):
    b, a = (invfreqs if analog else invfreqz)(h, w, order, order)
    if analog:
        unit = 2.0 ** np.ceil(np.log2(w.max()))  # Exact, and keeps the comparison in range.
        w, b, a = w / unit, b / unit ** np.arange(order + 1), a / unit ** np.arange(order + 1)
        powers = (1j * w[:, None]) ** np.arange(order, -1, -1)
    else:
        powers = np.exp(-1j * np.outer(w, np.arange(order + 1)))
    with mpmath.workdps(80):
        x = [mpmath.mpc(0, value) if analog else mpmath.expj(-value) for value in w]
        of_b = [[v**k for v in x] for k in range(order + 1)][:: -1 if analog else 1]
        of_a = [[-complex(s) * v for s, v in zip(h, column, strict=True)] for column in of_b]
        exact = exact_solution(of_a[1:] + of_b, [-v for v in of_a[0]])
    matrix = np.c_[-h[:, None] * powers[:, 1:], powers]
    assert_as_accurate_as_qr(np.r_[a[1:], b], matrix, h * powers[:, 0], exact)


@pytest.mark.parametrize(
    ("order", "points", "level", "uniform"),
    [
        (4, 64, 0, True),
        pytest.param(12, 512, 0, True, marks=pytest.mark.sweep),
        (8, 512, 1e-4, True),
        pytest.param(8, 2048, 0, True, marks=pytest.mark.sweep),
        pytest.param(8, 1500, 0, False, marks=pytest.mark.sweep),
    ],
)
def test_invfreqz(order, points, level, uniform):
    rng = np.random.default_rng(0)
    w = np.pi * (np.arange(points) / points if uniform else rng.random(points))
    h = response(*signal.butter(order, 0.25), w) + level * noise(rng, points)
    check_frequency_fit(h, w, order)


def test_order_12_butterworth_comes_back_where_normal_equations_lose_it():
    w, h = signal.freqz(*signal.butter(12, 0.25), 512)
    assert abs(response(*invfreqz(h, w, 12, 12), w) - h).max() < 2e-11


@pytest.mark.parametrize(("order", "points"), [(8, 100), (4, 3000)])
def test_invfreqs(order, points):
    w = np.linspace(1e8, 3e9, points)
    h = response(*signal.ellip(order, 1, 40, 1e9, analog=True), w, analog=True)
    check_frequency_fit(h + 1e-6 * noise(np.random.default_rng(0), points), w, order, analog=True)


@needs_corpus
def test_invfreqs_at_order_16_on_gigahertz_data():
    item = corpus.load(CORPUS, "rf_agilent_4port")
    check_frequency_fit(item["h"], 2 * np.pi * item["f_hz"], 16, analog=True)


def check_time_fit(ours, matrix, rhs, factor=10):
    with mpmath.workdps(80):
        exact = exact_solution(matrix.T.tolist(), rhs.tolist())
    assert_as_accurate_as_qr(ours, matrix, rhs, exact, factor)


@pytest.mark.parametrize("level", [1e-12, pytest.param(1e-7, marks=pytest.mark.sweep)])
def test_prony(level):
    h = impulse(*signal.butter(10, 0.2), 3000) + level * noise(np.random.default_rng(0), 3000, True)
    matrix = convolution_matrix(h, 10)[11:]
    check_time_fit(prony(h, 10, 10)[1][1:], matrix[:, 1:], -matrix[:, 0])


def test_a_residual_free_of_rounding_takes_a_long_fit_well_past_qr():
    h = impulse(*signal.butter(10, 0.2), 1500) + 1e-12 * noise(np.random.default_rng(1), 1500, True)
    matrix = convolution_matrix(h, 10)[11:]
    check_time_fit(prony(h, 10, 10)[1][1:], matrix[:, 1:], -matrix[:, 0], factor=0.1)


@pytest.mark.parametrize("order", [5, pytest.param(10, marks=pytest.mark.sweep)])
def test_stmcb(order):
    x = noise(np.random.default_rng(0), 2500, real=True)
    y = signal.lfilter(*signal.butter(order, 0.2), x)
    b, a = stmcb(y, x, order, order, 1, [1])
    matrix = np.c_[-convolution_matrix(y, order)[:, 1:], convolution_matrix(x, order)]
    check_time_fit(np.r_[a[1:], b], matrix, y)
