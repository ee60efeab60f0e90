"""Choices within the forms of a model that only a rare model needs."""

import numpy as np
from scipy import signal

from invfreqpy._models.hold import _with_fewest_zeros
from invfreqpy._models.models import Roots


def test_a_numerators_scale_is_chosen_again_once_the_others_are_known():
    rng, w = np.random.default_rng(192), np.geomspace(1e-3, 3, 300)
    centres = 0.004 * 4.0 ** np.arange(5) * rng.uniform(0.7, 1.4, 5)
    upper = np.exp(centres * (1j - rng.uniform(0.1, 0.5, (2, 5))))
    sos = Roots(*np.c_[upper, upper.conj()], 1.0, 10, analog=False, real=True).sos()
    rounded = sos.astype(np.float32).astype(float)
    ratio = signal.sosfreqz(rounded, w)[1] / signal.sosfreqz(sos, w)[1]
    assert abs(ratio - 1).max() < 2e-4  # After a single pass it is 7e-4.


def test_a_real_plant_keeps_a_far_pair_of_zeros_whole():
    """One zero of this pair would be close enough, and none would not."""
    zeros, poles = -4e9 * np.array([1 + 1e-10j, 1 - 1e-10j]), np.array([-1e3, -2e3])
    w = np.linspace(-3, 3, 50)
    response = signal.freqs_zpk(zeros, poles, 1, w)[1]
    assert _with_fewest_zeros(zeros, poles, True, w, response).zeros.size == 2
