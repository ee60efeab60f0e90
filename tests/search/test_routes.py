"""Each size at which the default fit changes its route, from both sides."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import synthetic
from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude, fit_shared
from invfreqpy._fit import estimate
from invfreqpy._kinds.magnitude import MagnitudeSearch
from invfreqpy._poles import magnitude_fit, projection
from invfreqpy._search import envelope, scales

from ..helpers import grid, impulse, noise, relative_error, response, swept, with_advice

SYSTEM = [1, 0.3, -0.2], [1, -1.6, 0.9]
#: At order 2 a basis has three rows.
SIZES = {
    "thinned": int(scales._SLACK * scales.THIN),
    "a magnitude thinned": int(scales._SLACK * MagnitudeSearch.least_samples),
    "every knot kept": envelope._MOST_KNOTS - 1,
    "a magnitude in blocks": magnitude_fit._BLOCK,
    "merged": scales._LONG,
    "in blocks": projection._BLOCK_ENTRIES // 3,
    "merged evenly": 2 * scales._EVENLY_TO - 1,
    "computed again": projection._KEPT_ENTRIES // 3,
}
ROUTES = [
    pytest.param(size, id=name, marks=[pytest.mark.sweep] * (size > scales._LONG))
    for name, size in SIZES.items()
]


@pytest.mark.parametrize("size", ROUTES)
@pytest.mark.parametrize("kind", ["response", "magnitude", "impulse", "record"])
def test_one_sample_more_gives_the_same_model(size, kind):
    rng, w = np.random.default_rng(size), grid(False, size + 1)
    x, e = noise(rng, size + 1, True), 1e-3 * noise(rng, size + 1, True)
    h, y = response(*SYSTEM, w) * (1 + e), signal.lfilter(*SYSTEM, x) + e
    call = {
        "response": lambda n: fit_frequency(h[:n], w[:n], 2, 2),
        "magnitude": lambda n: fit_magnitude(abs(h[:n]), w[:n], 2, 2),
        "impulse": lambda n: fit_impulse(impulse(*SYSTEM, n) + e[:n] / 10, 2, 2),
        "record": lambda n: fit_io(3 + y[:n], x[:n], 2, 2, offset=True, from_rest=False),
    }[kind]
    below, above = call(size), call(size + 1)
    assert relative_error(below.a, SYSTEM[1]) < 1e-3
    assert relative_error(above.a, below.a) < 1e-5
    assert above.modes.damping_std == pytest.approx(below.modes.damping_std, rel=0.1)


def slow_step(size, lags, level, seed=0):
    x, pole = 1.0 * (np.arange(size) >= 0.3 * size), 1 - 1 / (lags * size)
    clean = 7 + signal.lfilter([3 * (1 - pole)], [1, -pole], x)
    return clean + level * noise(np.random.default_rng(seed), size, True), x, clean


@pytest.mark.parametrize("seed", swept(1, 4))
@pytest.mark.parametrize("size", [scales._LONG, scales._LONG + 1, 150_000])
@pytest.mark.parametrize("stable", [True, False])
def test_a_slow_step_is_found_at_any_length(seed, size, stable):
    y, x, clean = slow_step(size, 2 + seed, 0.03, seed)
    assert abs(fit_io(y, x, 0, 1, offset=True, stable=stable).simulate(x) - clean).max() < 0.005


@pytest.mark.parametrize("size", [2000, scales._LONG, scales._LONG + 1])
@pytest.mark.parametrize("stable", [True, False])
def test_a_mode_that_outlasts_its_record_is_named_at_any_length(size, stable):
    x = 1.0 * (np.arange(size) >= 0.97 * size)
    y = 7 + signal.lfilter([1 / size], [1, 1 / (5 * size) - 1], x)
    y += 2e-5 * size**0.5 * noise(np.random.default_rng(0), size, True)
    assert "outlasts" in with_advice(fit_io, y, x, 0, 1, offset=True, stable=stable)[1]


@pytest.mark.parametrize("more", [0, 1])
def test_with_one_response_more_than_are_explored(more):
    rng, w = np.random.default_rng(0), grid(False, 100)
    h = [response(noise(rng, 3, True), SYSTEM[1], w) for _ in range(scales._RESPONSES + more)]
    h = h + 1e-3 * noise(rng, np.shape(h))
    for weight in None, rng.uniform(0.5, 1, h.shape):
        assert relative_error(fit_shared(h, w, 2, 2, weight=weight)[0].a, SYSTEM[1]) < 1e-4


@pytest.mark.parametrize("more", [0, 1])
@pytest.mark.parametrize("taps", [estimate._MOST_TAPS_DIAGNOSED, estimate._MOST_TAPS_HELD])
def test_a_long_fir_filter_that_explains_little_says_so(taps, more):
    x = noise(np.random.default_rng(0), 3 * taps, True)
    y = np.r_[np.zeros(taps + 50), x][: x.size]
    assert with_advice(fit_io, y, x, taps + more - 1, 0)[1]
    assert not with_advice(fit_io, np.r_[0, x[:-1]], x, taps + more - 1, 0)[1]


@pytest.mark.parametrize("seed", swept(1, 3))
def test_a_long_record_that_is_fitted_well_gets_no_starts_in_time(seed, monkeypatch):
    monkeypatch.setattr("invfreqpy._kinds.signal.TimeSearch._polynomial_starts", None)
    rng = np.random.default_rng(seed)
    system, x = synthetic.resonant_system(12, rng), rng.standard_normal(10**6)
    y = synthetic.with_noise(signal.lfilter(*system, x), rng)
    assert fit_io(y, x, 12, 12).error == pytest.approx(0.01, rel=0.01)
