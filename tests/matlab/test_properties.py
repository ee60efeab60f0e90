"""Seeded properties of the four functions, at sizes that reach each path of the kernel."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

from benchmarks import dense_port
from invfreqpy import RankWarning, invfreqs, invfreqz, prony, stmcb

from ..helpers import (
    assert_same_filter,
    awkward_vector,
    grid,
    impulse,
    noise,
    random_system,
    relative_error,
    response,
)

seeds = pytest.mark.parametrize("seed", range(12))
planes = pytest.mark.parametrize(("fit", "analog"), [(invfreqz, False), (invfreqs, True)])


def draw(seed, analog=False, level=0.0):
    rng = np.random.default_rng(seed)
    real, size = seed % 4 != 3, (40, 300, 6000)[seed % 3]
    nb, na = (int(order) for order in rng.integers(0, 6, 2))
    system = random_system(rng, nb, na, analog, real)
    w = grid(analog, size, real)
    h = response(*system, w, analog) * (1 + level * noise(rng, size))
    return rng, system, (h, w, nb, na), {"complex": not real}


@seeds
@planes
def test_exact_recovery_in_frequency(seed, fit, analog):
    _, system, args, options = draw(seed, analog)
    assert_same_filter(fit(*args, **options), system, 1e-7, analog)
    assert_same_filter(fit(*args, iter=5, **options), system, 1e-7, analog)


@seeds
def test_exact_recovery_in_time(seed):
    rng, system, (_, w, nb, na), options = draw(seed)
    h, x = impulse(*system, w.size), noise(rng, w.size, not options["complex"])
    assert_same_filter(prony(h, nb, na), system, 1e-9)
    assert_same_filter(stmcb(h, nb, na), system, 1e-9)
    assert_same_filter(stmcb(signal.lfilter(*system, x), x, nb, na), system, 1e-9)


@seeds
@planes
def test_inexact_data_give_the_dense_ports_answer(seed, fit, analog):
    rng, _, args, options = draw(seed, analog, 0.01)
    wt = rng.uniform(0.5, 2, args[1].size) / (1 + args[1] ** 2) ** (analog * args[3])
    for steps in (None, 2):
        theirs = dense_port.invfreq(*args, wt, steps, analog=analog, real=not options["complex"])
        assert_same_filter(fit(*args, wt, steps, **options), theirs, 1e-7, analog)


@seeds
def test_inexact_signals_give_the_dense_ports_answer(seed):
    rng, system, (_, w, nb, na), options = draw(seed)
    x = noise(rng, w.size, not options["complex"])
    y = signal.lfilter(*system, x) + 0.01 * noise(rng, w.size, real=True)
    assert_same_filter(prony(y, nb, na + 1), dense_port.prony(y, nb, na + 1), 1e-9)
    if na:
        assert_same_filter(stmcb(y, x, nb, na), dense_port.stmcb(y, x, nb, na), 1e-8)
        h = impulse(*system, w.size) + 0.01 * noise(rng, w.size, real=True)
        for ai in None, [1]:
            theirs = dense_port.stmcb(h, None, nb, na, 2, ai)
            assert_same_filter(stmcb(h, nb, na, 2, ai), theirs, 1e-8)


def overfitted(seed):
    """A known system, its exact output and input, and orders that are both too high."""
    rng = np.random.default_rng(seed)
    nb, na, size = rng.integers(4), rng.integers(1, 4), (20, 64, 300)[seed % 3]
    system = random_system(rng, nb, na, real=seed % 5 != 0)
    x = noise(rng, size, real=True) if seed % 2 else None
    y = signal.lfilter(*system, signal.unit_impulse(size) if x is None else x)
    return system, y, x, (nb + rng.integers(1, 4), na + rng.integers(1, 4))


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("gain", [1e-3, 1, 1e3])
def test_stmcb_chooses_its_pivots_in_the_callers_units(seed, gain):
    _, y, x, orders = overfitted(seed)
    with pytest.warns(RankWarning):
        ours = stmcb(gain * y, *orders, x=x)
    assert_same_filter(ours, dense_port.stmcb(gain * y, x, *orders), 1e-7)


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(k, marks=pytest.mark.sweep) for k in range(30, 600))]
)
def test_units_decide_neither_the_rank_nor_the_response_of_stmcb(seed):
    system, y, x, orders = overfitted(seed)
    w, messages = grid(False, 50), set()
    for gain in 2.0 ** np.array([-600, -60, -45, -30, 0, 30, 45, 60, 600]):
        with pytest.warns(RankWarning) as caught:
            b, a = stmcb(gain * y, *orders, x=x)
        messages |= {str(each.message) for each in caught}
        assert relative_error(response(b / gain, a, w), response(*system, w)) < 1e-8
    assert len(messages) == 1


@seeds
@planes
@pytest.mark.parametrize("gain", [1e-200, 1e-18, -3, 1e200])
def test_gain_scales_b_alone(seed, fit, analog, gain):
    _, _, (h, *rest), options = draw(seed, analog, 0.01)
    b, a = fit(gain * h, *rest, **options)
    assert_same_filter((b / gain, a), fit(h, *rest, **options), 1e-8, analog)


@pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")
@pytest.mark.parametrize("gain", [1e-200, 1e-18, 1e18])
@pytest.mark.parametrize(("fit", "orders"), [(prony, (2, 2)), (prony, (4, 3)), (stmcb, (2, 2))])
def test_gain_scales_b_alone_in_time(fit, gain, orders):
    h = impulse([1, 0.4, -0.2], [1, -0.9, 0.3], 64)
    b, a = fit(gain * h, *orders)
    assert_same_filter((b / gain, a), fit(h, *orders), 1e-9)


@seeds
def test_frequency_scale_moves_the_coefficients_exactly(seed):
    _, _, (h, w, nb, na), options = draw(seed, True, 0.01)
    b, a = invfreqs(h, w, nb, na, **options)
    b_fast, a_fast = invfreqs(h, w * 2.0**30, nb, na, **options)
    assert_same_filter((b_fast / 2.0 ** (30 * (np.arange(nb + 1) + na - nb)),), (b,), 1e-14)
    assert_same_filter((a_fast / 2.0 ** (30 * np.arange(na + 1)),), (a,), 1e-14)


@seeds
@planes
def test_order_of_samples_is_irrelevant(seed, fit, analog):
    rng, _, (h, w, nb, na), options = draw(seed, analog, 0.01)
    order = rng.permutation(w.size)
    shuffled = fit(h[order], w[order], nb, na, **options)
    assert_same_filter(shuffled, fit(h, w, nb, na, **options), 1e-8, analog)


@seeds
@planes
@pytest.mark.parametrize("steps", [None, 2])
def test_a_weight_counts_as_repetition(seed, fit, analog, steps):
    rng, _, (h, w, nb, na), options = draw(seed, analog, 0.01)
    wt = rng.integers(0, 3, w.size)
    repeated = fit(h.repeat(wt), w.repeat(wt), nb, na, iter=steps, **options)
    h[wt == 0] = np.nan
    assert_same_filter(fit(h, w, nb, na, wt, steps, **options), repeated, 1e-7, analog)


@pytest.mark.filterwarnings("ignore::invfreqpy.RankWarning")
@seeds
@planes
def test_iteration_never_raises_the_cost_and_ends_stable(seed, fit, analog):
    _, _, (h, w, nb, na), options = draw(seed, analog, 0.3)
    h = h.conj()  # Anticausal, so the direct fit is unstable.
    costs = []
    for steps in (0, 1, 2, 5, 15):
        b, a = fit(h, w, nb, na + 1, [], steps, 0, **options)
        poles = np.roots(a)
        assert (poles.real <= 0 if analog else abs(poles) <= 1).all()
        costs.append(np.linalg.norm(response(b, a, w, analog) - h))
    assert (np.diff(costs) <= 1e-9 * costs[0]).all()


def test_a_pole_on_the_circle_is_moved_inside():
    w = np.linspace(0.1, 3, 50)
    h = response([1], [1, -1], w)
    b, a = invfreqz(h, w, 0, 1, [], 5)
    assert abs(a[1]) <= 1
    assert_same_filter((b, a), ([1], [1, -1]), 1e-9)


@pytest.mark.parametrize("seed", range(600))
def test_any_input_gives_finite_coefficients_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    size, (nb, na) = rng.choice([1, 2, 5, 40, 3000]), rng.integers(0, 9, 2)
    p, q, r = (awkward_vector(rng, size) for _ in range(3))
    wt, steps = (abs(r) if seed % 5 == 0 else None), (3 if seed % 8 >= 4 else None)
    function, args = [
        (invfreqz, (p + 1j * r, q, nb, na, wt, steps)),
        (invfreqs, (p + 1j * r, q, nb, na, wt, steps)),
        (stmcb, (p, q, nb, na, 3, None) if steps else (p, nb, na)),
        (prony, (p, nb, na)),
    ][seed % 4]
    untouched = p.copy(), q.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            b, a = function(*args)
        except ValueError as error:
            message = str(error)
        else:
            message = None
    if message:
        assert "float64" in message or "wt is all zero" in message
    else:
        assert (b.size, a.size, a[0]) == (nb + 1, na + 1, 1)
        assert np.isfinite(np.r_[b, a]).all()
    assert_array_equal((p, q), untouched)


@seeds
@planes
def test_the_short_cut_for_small_fits_changes_nothing(seed, fit, analog, monkeypatch):
    rng, _, (h, w, nb, na), options = draw(3 * seed, analog, 0.01)
    args = h, w * 10.0 ** (analog * (seed - 6)), nb, na, rng.random(w.size) if seed % 2 else None
    short = fit(*args, **options)
    monkeypatch.setattr("invfreqpy.matlab._invfreq.small_levy", lambda *_: None)
    assert_same_filter(short, fit(*args, **options), 1e-9, analog)
