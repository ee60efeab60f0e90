"""Burrus and Parks' frequency-sampled Prony method."""

import numpy as np

from .._linalg.arrays import Array
from .._linalg.kernel import solve
from .._polynomial.problem import LinearFit, Problem
from .._polynomial.structured import StructuredSystem
from .._polynomial.time_axis import TimeAxis


def burrus_parks(problem: Problem) -> LinearFit:
    """In the circular convolution ``b = h * a``, the rows past nb give a, and the rest give b."""
    nb, na = problem.nb, problem.na
    h, has_nyquist = _aliased_impulse_response(problem)
    if h.size < max(problem.unknowns, nb + 2):
        raise ValueError(
            f"method='burrus-parks' has only {h.size} samples around the circle for "
            f"{problem.unknowns} unknowns. Lower the orders."
        )
    terms = [(np.concatenate([h[h.size - na :], h]), na + 1)]
    if not has_nyquist:  # The missing sample adds an unknown multiple of (-1)**n.
        terms.append(((-1.0) ** np.arange(na + h.size), 1))
    tail = StructuredSystem(TimeAxis(na + h.size, na + nb + 1), terms, problem.real)
    c, rank = solve(tail.fastest_form())
    head = StructuredSystem(TimeAxis(na + nb + 1, na), terms, problem.real)
    return c @ head.block(slice(0, nb + 1)), c[: na + 1], rank - (not has_nyquist) + nb + 1


def _aliased_impulse_response(problem: Problem) -> tuple[Array, bool]:
    """The inverse DFT of the samples, and whether they included every bin."""
    w = problem.w
    gaps = np.diff(np.sort(w))
    period = round(2 * np.pi / gaps.mean()) if gaps.size and gaps.mean() * w.size > 1 else 1
    period = max(period, 1)
    position = w * period / (2 * np.pi)
    bins = np.rint(position).astype(int)
    h = problem.y / problem.u
    spectrum = np.full(period, np.nan, complex)
    if problem.real:
        spectrum[-bins % period] = h.conj()
    spectrum[bins % period] = h
    missing = np.flatnonzero(np.isnan(spectrum))
    lacks_nyquist = problem.real and (2 * missing).tolist() == [period]
    if not np.abs(position - bins).max() < 1e-6 or (missing.size and not lacks_nyquist):
        raise ValueError(
            "method='burrus-parks' needs w to be the uniform grid of a DFT, from 0 to pi (or "
            "around the circle if real=False). For any other grid use method='levy'."
        )
    spectrum[missing] = 0
    impulse = np.fft.ifft(spectrum)
    return np.ascontiguousarray(impulse.real) if problem.real else impulse, not lacks_nyquist
