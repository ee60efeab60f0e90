"""`fit_shared`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks import corpus, peers
from benchmarks.measure import geometric_mean, peak_bytes
from invfreqpy import fit_frequency, fit_shared

from ..helpers import (
    CORPUS,
    grid,
    needs_corpus,
    noise,
    noisy_digital,
    random_system,
    relative_error,
    response,
    with_advice,
)


def responses(rng, shape, nb, na, analog=False, real=True, size=120):
    a, w = random_system(rng, nb, na, analog, real)[1], grid(analog, size, real)
    h = [response(noise(rng, nb + 1, real), a, w, analog) for _ in np.ndindex(shape)]
    return np.reshape(h, (*shape, size)), w, a


def through_state_space(ss, x):
    a, b, c, d = ss
    return np.moveaxis([c @ np.linalg.solve(each * np.eye(len(a)) - a, b) + d for each in x], 0, -1)


@pytest.mark.parametrize("shape", [(), (3,), (2, 3), (2, 2, 2)])
@pytest.mark.parametrize("orders", [(0, 0), (1, 4), (5, 5), (4, 2)])
@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize("real", [True, False])
def test_exact_recovery_in_every_form(shape, orders, analog, real):
    h, w, a = responses(np.random.default_rng(0), shape, *orders, analog, real)
    shared = pickle.loads(pickle.dumps(fit_shared(h, w, *orders, analog=analog, real=real)))
    assert_allclose(np.atleast_1d(np.poly(shared.poles)), a, atol=1e-8)
    assert relative_error(shared.response(w), h) < 1e-10
    assert all(relative_error(shared[i or 0].response(w), h[i]) < 1e-10 for i in np.ndindex(shape))
    x = 1j * w if analog else np.exp(1j * w)
    r, p, k = shared.residues
    terms = r @ (1 / (x - p[:, None]) if analog else 1 / (1 - p[:, None] / x))
    powers = np.arange(k.shape[-1])[:, None]
    assert relative_error(terms + k @ (x ** powers[::-1] if analog else x**-powers), h) < 1e-9
    if analog and orders[0] > orders[1]:
        with pytest.raises(ValueError, match="improper"):
            _ = shared.ss
    else:
        assert all(np.isrealobj(matrix) == real for matrix in shared.ss)
        expected = h if len(shape) == 2 else h.reshape(-1, 1, w.size)
        assert relative_error(through_state_space(shared.ss, x), expected) < 1e-9


@pytest.mark.parametrize("poles", [[0, 0, -3], [2, -2, 5j, -5j], [-1, -1, -1]], ids=str)
def test_the_state_space_of_awkward_poles(poles):
    w, beyond = np.geomspace(0.1, 30, 61), np.array([0.003, 1.1, 700])
    h = [signal.freqs_zpk(zeros, poles, 1, w)[1] for zeros in ([-4], [], [-0.3, 7])]
    shared = fit_shared(h, w, 2, len(poles), analog=True, stable=False, known_poles=poles)
    assert_allclose(
        through_state_space(shared.ss, 1j * beyond)[:, 0], shared.response(beyond), 1e-6
    )


def test_one_response_is_the_simplest_case():
    h, w = noisy_digital()
    assert_allclose(fit_shared(h[None], w, 5, 5)[0].sos, fit_frequency(h, w, 5, 5).sos)


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("weights", ["none", "frequency", "response", "entry", "relative"])
def test_weights_and_the_order_that_the_noise_supports(count, weights):
    rng = np.random.default_rng(count)
    clean, w, _ = responses(rng, (count,), 5, 5)
    h = clean + 0.01 * noise(rng, clean.shape)
    shape = {"frequency": w.shape, "response": (count, 1)}.get(weights, h.shape)
    weight = rng.uniform(0.2, 1, shape) * (rng.random(shape) > 0.1 * (weights != "response"))
    weight = {"none": 1.0, "relative": abs(h) ** -2}.get(weights, weight)
    given = {"none": None, "relative": "relative"}.get(weights, weight)
    shared = fit_shared(np.where(weight > 0, h, np.nan), w, weight=given)
    root = np.sqrt(weight)
    assert shared.poles.size == 5
    assert shared.error == pytest.approx(relative_error(root * shared.response(w), root * h))
    assert shared.error <= relative_error(root * clean, root * h)


def test_target_input_and_advice():
    rng = np.random.default_rng(0)
    h, w, _ = responses(rng, (4,), 6, 6)
    u = noise(rng, w.size)
    assert fit_shared(h * u, w, u=u, target=1e-8).poles.size == 6
    assert "conj" in with_advice(fit_shared, h.conj(), w, 6, 6)[1]


def test_memory_is_linear_in_the_responses():
    rng, peaks = np.random.default_rng(0), []
    for count in 50, 500:
        h, w, _ = responses(rng, (count,), 8, 8)
        h += 0.01 * noise(rng, h.shape)
        peaks.append(peak_bytes(lambda h=h, w=w: fit_shared(h, w, 8, 8)))
    assert peaks[1] < 10 * peaks[0]


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"h": np.ones((9, 2))}, r"np.moveaxis\(h, 0, -1\)"),
        ({"h": [np.ones(9), np.ones(8)]}, "ragged"),
        ({"h": np.where(np.eye(2, 9, 4), np.nan, 1)}, r"h\[0, 4\].*weight of 0"),
        ({"weight": np.ones(2)}, "does not broadcast"),
        ({"weight": [[1], [0]]}, r"all zero for h\[1\]"),
        ({"weight": "log"}, "weight takes"),
        ({"dc_gain": [1, 2, 3]}, "one for each response"),
    ],
)
def test_bad_input(change, match):
    with pytest.raises(ValueError, match=match):
        fit_shared(**({"h": np.ones((2, 9)), "w": np.linspace(0, 3, 9), "nb": 1, "na": 1} | change))


def test_indexing():
    shared = fit_shared(np.ones((2, 2, 9)) * [[[1], [2]], [[3], [4]]], np.linspace(0, 3, 9), 0, 0)
    assert_allclose([fit.b[0] for fit in shared], [1, 2, 3, 4])
    with pytest.raises(IndexError, match="each axis"):
        shared[0]


@pytest.mark.needs("matplotlib")
def test_plot():
    from matplotlib import pyplot

    figure = fit_shared(*responses(np.random.default_rng(0), (2, 2), 3, 3)[:2], 3, 3).plot()
    figure.canvas.draw()
    pyplot.close(figure)
    assert "Magnitude (dB)" in {axes.get_ylabel() for axes in figure.axes}


@needs_corpus
@pytest.mark.filterwarnings("ignore:The fit is poor because the data have a delay")
def test_the_corpus_against_vector_fitting():
    ratios = []
    for problem in corpus.shared_problems(CORPUS):
        h, w, order, analog = problem[1:5]
        shared = fit_shared(h, w, order, order, analog=analog)
        ratios.append(relative_error(shared.response(w), h) / problem.listed["vector_fitting"])
        assert shared.stable
        assert not analog or peers.excess_outside(shared, h, w) <= 20.2
        x = 1j * w[::25] if analog else np.exp(1j * w[::25])
        through = through_state_space(shared.ss, x).reshape(h[..., ::25].shape)
        assert relative_error(through, shared.response(w[::25])) < 1e-9
    assert max(ratios) <= 1.001
    assert geometric_mean(ratios) <= 0.92


def test_a_known_gain_of_zero_beside_others():
    w = np.geomspace(0.1, 100, 80)
    h = [response(b, [1, 2, 10], w, True) for b in ([10], [1, 0], [1, 0, 0])]
    assert fit_shared(h, w, 2, 2, analog=True, dc_gain=[1, 0, 0]).error < 1e-12
