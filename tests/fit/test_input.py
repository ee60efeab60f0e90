"""Bad and awkward input to the Python API."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from invfreqpy import (
    FrequencyRangeWarning,
    RankWarning,
    fit_exponentials,
    fit_frequency,
    fit_impulse,
    fit_io,
    fit_magnitude,
    fit_shared,
    minimum_phase_response,
)

from ..helpers import (
    ELLIP,
    assert_same_filter,
    awkward_vector,
    noise,
    noisy_digital,
    response,
    swept,
)
from ..methods.test_classical import (
    ANALOG_METHODS,
    DIGITAL_METHODS,
    IMPULSE_METHODS,
    RECORD_METHODS,
)

H, W = noisy_digital()


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"method": "levy", "p": 4}, "cannot honour p.*'auto', 'deczky'"),
        ({"method": "levy", "maxiter": 4}, "cannot honour maxiter.*'gauss-newton'"),
        ({"method": "levy", "callback": print}, "cannot honour callback"),
        ({"method": "soewito", "max_radius": 0.9}, "cannot honour max_radius.*: 'auto'"),
        ({"method": "burrus-parks", "weight": W}, "cannot honour weight.*'levy'"),
        ({"method": "burrus-parks", "u": H}, "cannot honour u"),
        ({"method": "deczky", "real": False}, "cannot honour real=False"),
        (
            {"method": "jackson", "analog": True},
            "For an analog response, method takes 'auto', 'levy'",
        ),
        ({"method": "prony"}, "not 'prony'"),
        ({"na": None, "method": "levy"}, "Give both orders"),
        ({"target": 0.1}, "leave out nb and na"),
        ({"na": None, "target": 0}, "target takes"),
        ({"analog": True, "fs": 10}, "fs is for digital"),
        ({"analog": True, "warp": 0.5}, "warp is for digital"),
        ({"analog": True, "max_radius": 0.5}, "max_radius bounds digital"),
        ({"max_radius": 1.5}, "max_radius takes"),
        ({"warp": 1}, "warp takes"),
        ({"warp": "bark"}, "needs fs"),
        ({"warp": "bark", "fs": 2 * np.pi}, "audio rate"),
        ({"nb": 5000, "na": 5000}, "only 400 equations"),
        ({"delay": "find"}, "delay takes"),
        ({"delay": np.inf}, "delay takes"),
        ({"p": 1}, "p takes"),
        ({"fs": -1}, "fs takes"),
        ({"tol": -1}, "tol takes"),
        ({"maxiter": 2.5}, "maxiter takes"),
        ({"nb": 10**6}, "past the limit"),
        ({"weight": "log"}, "weight takes"),
        ({"weight": -W}, r"weight\[1\]"),
        ({"weight": "relative", "h": H * (W < 1)}, "zero in a band"),
        ({"u": H[1:]}, "u and h must have the same length"),
        ({"u": 0 * H}, "u is all zero"),
        ({"h": np.where(np.arange(200) == 9, np.nan, H)}, r"h\[9\]"),
        ({"h": W, "w": H}, "swapped"),
    ],
)
def test_bad_frequency_input(options, match):
    with pytest.raises(ValueError, match=match):
        fit_frequency(**({"h": H, "w": W, "nb": 2, "na": 2} | options))


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: fit_impulse(W, 2, 2, delay=1.5), "whole number of samples"),
        (lambda: fit_impulse(W, 2, 2, delay=200), "leaves some"),
        (lambda: fit_impulse(W, 2, 2, weight="relative"), "use fit_frequency"),
        (lambda: fit_impulse(W, 2, 2, weight=W, warp=0.5), "cannot go with weight"),
        (lambda: fit_impulse(W, 2, 2, weight=W, method="prony"), "cannot honour weight"),
        (lambda: fit_impulse(W[:4], 2, 2, method="pade"), "needs nb"),
        (lambda: fit_impulse(H, 2, 2, real=True), "needs real signals"),
        (lambda: fit_io(W, W[1:], 2, 2), "y and x must have the same length"),
        (lambda: fit_io(W, 0 * W, 2, 2), "x is all zero"),
        (lambda: fit_io(W, W, 2, 2, method="shanks"), "input/output record"),
    ],
)
def test_bad_signals(call, match):
    with pytest.raises(ValueError, match=match):
        call()


def test_warnings_point_at_the_caller():
    with pytest.warns(FrequencyRangeWarning, match="pass fs") as caught:
        fit_frequency(H, 1000 * W, 1, 1, method="levy")
    with pytest.warns(RankWarning) as also:
        fit_frequency(response(*ELLIP, W), W, 6, 6, method="sanathanan-koerner")
    assert [each.filename for each in [*caught, *also]] == [__file__] * 2


def test_a_sample_of_weight_zero_may_hold_anything():
    weight = 1.0 * (np.arange(200) % 7 > 0)
    h, w = np.where(weight, H, np.nan), np.where(weight, W, np.inf)
    kept = fit_frequency(H[weight > 0], W[weight > 0], 4, 4)
    assert_array_equal(fit_frequency(h, w, 4, 4, weight=weight).sos, kept.sos)


@pytest.mark.parametrize("method", ["auto", *RECORD_METHODS])
def test_a_gap_in_a_signal_is_bridged(method):
    h, weight = 0.9 ** np.arange(60) * np.cos(np.arange(60)), np.ones(60)
    h[20:23], weight[20:23] = np.nan, 0
    fit = fit_impulse(h, 1, 2, weight=weight, method=method)
    assert_allclose(np.sort(fit.poles), 0.9 * np.exp([-1j, 1j]), atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "levy", "kumaresan", "deczky"])
def test_separate_input_and_output_spectra(method):
    u = noise(np.random.default_rng(0), 200) * (np.arange(200) % 9 > 0)
    fit = fit_frequency(response(*ELLIP, W) * u, W, 4, 4, u=u, method=method)
    assert_same_filter((fit.b, fit.a), ELLIP, 1e-9)


def test_relative_weight_is_the_inverse_squared_magnitude():
    named = fit_frequency(H, W, 3, 3, weight="relative", method="levy")
    given = fit_frequency(H, W, 3, 3, weight=abs(H) ** -2, method="levy")
    assert_same_filter(
        (named.b, named.a, np.ravel(named.error)), (given.b, given.a, given.error), 1e-10
    )


def awkward_call(seed):
    rng = np.random.default_rng(seed)
    size, orders = rng.choice([1, 2, 5, 30]), rng.integers(0, 5, 2)
    p, q, r = (awkward_vector(rng, size) for _ in range(3))
    w = q if seed % 3 == 0 else np.linspace(0, np.pi, size)

    def method(names):
        return {"method": str(rng.choice(names))} if rng.random() < 0.5 else {}

    options = [{}, {}, {"weight": abs(r)}, {"delay": "auto"}][rng.integers(4)]
    return [
        lambda: fit_frequency(p + 1j * r, w, *orders, **method(DIGITAL_METHODS), **options),
        lambda: fit_frequency(
            p + 1j * r, w, *orders, analog=True, **method(ANALOG_METHODS), **options
        ),
        lambda: fit_impulse(p, *orders, **method(IMPULSE_METHODS), **options),
        lambda: fit_io(p, q, *orders, **method(RECORD_METHODS), **options),
        lambda: fit_magnitude(
            abs(p), w, *orders, scale=["db", "linear"][seed % 2], **method(["steiglitz"])
        ),
        lambda: fit_frequency(p + 1j * r, w, *orders, real=False, **options),
        lambda: minimum_phase_response(abs(p), w),
    ][seed % 7]


@pytest.mark.parametrize("seed", swept(100, 350))
def test_any_input_gives_a_finite_model_or_a_clear_error(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            fit = awkward_call(seed)()
        except ValueError as error:
            fit = str(error)
    if isinstance(fit, str):
        assert any(words in fit for words in ("float64", "all zero", "method="))
    elif isinstance(fit, np.ndarray):
        assert np.isfinite(fit).all()
    else:
        assert np.isfinite(np.r_[fit.zpk]).all()
        assert not np.isnan(fit.error)
        assert fit.method != "auto" or (fit.stable and np.isfinite(fit.error))


def awkward_options(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 2, 5, 30])
    orders = rng.integers(1, 5, 2) if rng.random() < 0.7 else ()
    p, q, r = (awkward_vector(rng, size) for _ in range(3))
    w, analog = q if seed % 4 == 0 else np.linspace(0.1, 3, size), bool(rng.integers(2))
    known = [
        {},
        {"known_poles": [-0.5]},
        {"known_zeros": [1]},
        {"dc_gain": 2},
        {"real_poles": True},
    ]
    known = known[rng.integers(5)] | [{}, {}, {"p": 5}, {"headroom": 0}][rng.integers(4)]
    phase = known | [{}, {"stable": False}, {"delay": "auto"}, {"weight": abs(r)}][rng.integers(4)]
    more = np.random.default_rng([seed, 1]).integers(6)
    known, phase = (each | {"robust": more == 0} for each in (known, phase))
    bound = {"max_gain": 3} if more == 1 and not analog else {}
    logged = {"offset": bool(rng.integers(2)), "from_rest": bool(rng.integers(2))}
    return [
        lambda: fit_frequency(p + 1j * r, w, *orders, analog=analog, **phase, **bound),
        lambda: fit_impulse(p, *orders, offset=logged["offset"], **phase, **bound),
        lambda: fit_io(p, q, *orders, **logged, **phase),
        lambda: fit_magnitude(abs(p), w, *orders, analog=analog, **known, **bound),
        lambda: fit_shared([p + 1j * r, q], w, *orders, analog=analog, **phase),
        lambda: fit_exponentials(p, int(rng.integers(1, 4)), offset=logged["offset"]),
    ][seed % 6]


@pytest.mark.parametrize("seed", swept(80, 240))
def test_any_options_give_a_finite_model_or_a_clear_error(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            fit = awkward_options(seed)()
        except ValueError as error:
            fit = str(error)
    if isinstance(fit, str):
        assert any(words in fit for words in ("float64", "all zero", "lower n"))
    else:
        assert np.isfinite(np.r_[getattr(fit, "zpk", fit.poles)]).all()
        if getattr(fit, "_fits", [fit])[0]._error_bars.request.settings.p == 2:
            assert not np.isnan(getattr(fit, "modes", fit).damping_std).any()
        assert np.isfinite(fit.error)
