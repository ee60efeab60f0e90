"""A user's calls in every form, for mypy. A needless `type: ignore` is an error there."""

from pathlib import Path

import numpy as np

from invfreqpy import (
    Fit,
    fit_exponentials,
    fit_frequency,
    fit_many,
    invfreqs,
    invfreqz,
    prony,
    stmcb,
    yulewalk,
)
from invfreqpy.matlab import freqs, freqz, impz, polystab
from invfreqpy.octave import crosscheck

h, w = freqz([1, 2], [1, 0.5])
h, w = freqz([1, 2], [1, 0.5], 64, "whole", 8000)
h, w = freqz([1, 2], [1, 0.5], w, 8000)
h, w = freqs([1], [1, 1], 50)
y, t = impz([1], polystab([1, 2]), 30, 8000)

b, a = invfreqz(h, w, 2, 2)
b, a = invfreqz(list(h), w, 2.0, np.int64(2), [], 1e6, 0.01, "trace")
b, a = invfreqz(h, w, "complex", 2, 2, None, [])
b, a = invfreqz(h, w, "complex", nb=2, na=2)
b, a = invfreqz(h=h, w=w, nb=2, na=2, wt=w, iter=30, tol=0.1, complex=True, trace=True)
b, a = invfreqs(h, w, 2, 2, monic=False)
b, a = invfreqs(h, w, "complex", 2, 2, w, 30, 0.01, "trace")
b, a = stmcb(y, 2, 2)
b, a = stmcb(y, 2, 2, 10, [1, 0, 0])
b, a = stmcb(y, t, 2, 2, 10, a)
b, a = stmcb(y, 2, 2, x=t)
b, a = stmcb(y=y, x=t, nb=2, na=2, niter=3)
b, a = prony(h=y, nb=2, na=2)
b, a = yulewalk(8.0, [0, 0.5, 1], np.ones(3))
b, a = invfreqz([h, h], w, "complex", 2, 2, axis=-1)
b, a = invfreqs([h, h], w, 2, 2, [w, w], axis=1)
b, a = stmcb([y, y], t, 2, 2, axis=-1)
b, a = prony([y, y], 2, 2, axis=-1)
invfreqz(h, w, 2, 2, monic=False)  # type: ignore[call-overload]
stmcb(y, 2)  # type: ignore[call-overload]

fit = fit_frequency(h, w, 2, 2, weight="relative", delay="auto", callback=lambda f: print(f.error))
fits: list[Fit | Exception] = fit_many(fit_frequency, [h], w, 2, 2)
text: str = fit.summary() + str(fit.modes.shares[: fit.na] + fit.modes.damping_ratios)
terms = fit_exponentials(y, t=t, weight=np.isfinite(y), monotonic=True)
y = terms.evaluate([0, 1.5]) + terms.residual[:2]
agrees: bool = crosscheck("invfreqz", h, w, 2, 2).agrees
agrees = crosscheck("prony", y, 2, 2, reference=Path("mine.m")).agrees
