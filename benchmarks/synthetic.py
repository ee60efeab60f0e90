"""Synthetic systems and noise."""

import numpy as np


def resonant_system(order, rng):
    pairs = order // 2
    angles = np.pi * (np.arange(pairs) + rng.uniform(0.2, 0.8, pairs)) / pairs
    poles = rng.uniform(0.6, 0.95, pairs) * np.exp(1j * angles)
    return rng.standard_normal(order + 1), np.poly(np.r_[poles, poles.conj()])


def with_noise(clean, rng):
    noise = rng.standard_normal(2 * clean.size).view(complex)
    return clean + 0.01 * clean.std() * (noise if np.iscomplexobj(clean) else noise.real)
