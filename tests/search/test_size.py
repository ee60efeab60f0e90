"""Long data, limits, progress, and the seeded generator of problems."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import recovery
from benchmarks.measure import peak_bytes
from invfreqpy import fit_frequency, fit_impulse, fit_io, fit_magnitude

from ..helpers import grid, noise, noisy_digital, random_system, relative_error, response, swept


@pytest.mark.parametrize("seed", swept(24, 300))
@pytest.mark.parametrize("noisy", [False, True])
def test_options_combine(seed, noisy):
    _, shortfall, advice = recovery.shortfall(seed, noisy)
    assert shortfall <= 1
    assert not advice


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["frequency", "magnitude", "log"])
def test_a_million_samples_at_order_12_take_under_400_megabytes(kind):
    rng, size, fits = np.random.default_rng(0), 10**6, []
    b, a = random_system(rng, 12, 12)
    if kind == "log":
        x = noise(rng, size + 50, True)
        y, x = signal.lfilter(b, a, x)[50:] + 3 + 0.01 * noise(rng, size, True), x[50:]
        peak = peak_bytes(lambda: fits.append(fit_io(y, x, 12, 12, offset=True, from_rest=False)))
    else:
        w = grid(False, size)
        h = response(b, a, w) * (1 + 0.01 * noise(rng, size))
        h, fit = (h, fit_frequency) if kind == "frequency" else (abs(h), fit_magnitude)
        peak = peak_bytes(lambda: fits.append(fit(h, w, 12, 12)))
    assert peak < 300e6  # The rest is for Python and the caller's arrays.
    assert relative_error(fits[0].a, a) < 0.01


def test_blocks_carry_their_state_exactly():
    rng = np.random.default_rng(0)
    a = np.convolve([1, -0.99995], random_system(rng, 0, 6)[1])
    x = noise(rng, 200_000, True)
    assert fit_io(signal.lfilter([1, 2, 3], a, x), x, 2, 7).error < 1e-9


@pytest.mark.parametrize("orders", [(10, 1001), (4001, 2), (1900, 1000)])
def test_a_search_that_could_not_finish_is_refused(orders):
    with pytest.raises(ValueError, match="past the limit of the search"):
        fit_impulse(np.ones(200_000), *orders)


def test_progress(capsys):
    h, w = noisy_digital()
    assert fit_frequency(h, w, 4, 4, progress=True).error == fit_frequency(h, w, 4, 4).error
    shown = capsys.readouterr()
    assert "na=4, error 0." in shown.err
    assert not shown.out


@pytest.mark.sweep
def test_further_delays():
    """One of these has an onset that only the phase at the top of its band shows."""
    for seed in range(1100, 1200):
        if recovery.make_case(seed, True).options.get("delay") == "auto":
            assert recovery.shortfall(seed, True)[1] <= 1


@pytest.mark.parametrize(
    ("seed", "noisy"),
    [
        pytest.param(5228, False, id="the scan's fit is better than a fresh search"),
        pytest.param(7884, True, id="an unstable pole imitates more samples than its order"),
        pytest.param(6980, False, id="quick fits rank wrongly"),
        pytest.param(7297, True, id="the best whole delays are neighbours"),
        pytest.param(7483, True, id="two minima lie within one step"),
    ],
)
def test_hard_delays(seed, noisy):
    assert recovery.shortfall(seed, noisy)[1] <= 1
