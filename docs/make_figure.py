"""Draw the README's picture: ``python docs/make_figure.py``."""

from pathlib import Path

import numpy as np
from scipy import signal

from invfreqpy import fit_frequency

rng = np.random.default_rng(0)
f = np.geomspace(20, 20_000, 600)
s = 1j * f
# A made-up loudspeaker: a band-pass with resonances, 2 ms away, measured with 2% noise.
h = signal.freqs(*signal.butter(2, [70, 14_000], "band", analog=True), f)[1]
for centre, q, gain in (160, 3, 1.8), (900, 5, 0.45), (2600, 8, 2.2), (7000, 6, 0.4):
    h *= (s**2 + gain * centre / q * s + centre**2) / (s**2 + centre / q * s + centre**2)
h *= np.exp(-2 * np.pi * s * 0.002) * (1 + 0.02 * rng.standard_normal(1200).view(complex))

fit = fit_frequency(h, f, 12, 12, fs=48_000, weight="relative", delay="auto")
fit.plot().savefig(Path(__file__).with_name("fit.png"), dpi=90)
