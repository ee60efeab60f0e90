"""Guesses at the delay of a response, from the data alone."""

import math

import numpy as np

from .._linalg.arrays import Array, fill_powers, norm
from .._poles.space import Space
from .._poles.time_space import TimeSpace
from .._polynomial.time_axis import padded_spectrum

# Fractions of the peak at which a response may be said to begin.
_BEGUN = 0.1
_THRESHOLDS = 0.5, _BEGUN, 0.03, 3e-3, 1e-4, 1e-9
_MAX_FFT = 2**20
# This share of the input's peak regularises a division by it, which would otherwise amplify noise.
_FAINT = 1e-3
# A grid with these ends, in rad/sample, is a real filter's whole response.
_NEAR_DC, _NEAR_NYQUIST = 0.2, 2.5
# The search for a group delay takes at most so many pairs of neighbours and delays, to save time.
_PAIRS, _DELAYS = 64, 512
# From one of those delays to the next, the phase across the widest pair turns by so many radians.
# A coarser step could miss the peak.
_TURN = 0.7


def _onset(response: Array, level: float) -> int:
    """Where a sampled response first reaches a fraction of its peak."""
    size = np.abs(response)
    return int((size >= level * size.max()).argmax())


def onsets(response: Array, start: int = 0) -> set[int]:
    """Where it may begin, if its first sample is at `start`."""
    return {start + _onset(response, level) for level in _THRESHOLDS}


def onsets_of_spectrum(h: Array, w: Array, step: float, two_sided: bool) -> set[int]:
    """`onsets` of a frequency response on any grid, in multiples of the time `step`.

    With `two_sided`, the samples are the upper half of a real filter's whole response.
    """
    w, first = np.unique(w * step, return_index=True)
    h = h[first]
    if w.size < 4:
        return set()
    period = round(np.clip(2 * np.pi / np.median(np.diff(w)), 8, _MAX_FFT // 8))
    # First the peak, from the samples as they are: with a long delay they cannot be interpolated.
    binned = np.zeros(8 * period, complex)
    np.add.at(binned, np.rint((w - w[0]) * binned.size / (2 * np.pi)).astype(int) % binned.size, h)
    times = np.arange(-(period // 4), period - period // 4)
    peak = int(times[np.abs(np.fft.ifft(binned)[times]).argmax()])
    first_bin, bins = (0, period // 2 + 1) if two_sided else (w[0], period + 1)
    uniform = first_bin + 2 * np.pi * np.arange(bins) / period
    centred = np.interp(uniform, w, h * np.exp(1j * w * peak))
    response: Array
    if two_sided:
        response = np.fft.irfft(centred, period)
    else:  # A taper keeps the band's edge from ringing ahead of the onset.
        taper = np.cos(np.pi / 2 * np.minimum((uniform - w[0]) / (w[-1] - w[0]), 1)) ** 2
        response = np.fft.ifft((centred * taper)[:period])
    lead = period // 4
    found = onsets(np.roll(response, lead)[: lead + 1], peak - lead)
    # A crossing far ahead of the peak is noise, or the tail wrapped around.
    near = {each for each in found if each > peak - 0.8 * lead}
    # Past the last pole only the delay still turns the phase.
    top = slice(-max(w.size // 10, 3), None)
    for guess in {0, *near}:  # The phase unwraps only about a guess that is close.
        phase = np.unwrap(np.angle(h[top] * np.exp(1j * w[top] * guess)))
        slope = np.nan_to_num((phase[-1] - phase[0]) / np.ptp(w[top]))
        near |= {guess - round(np.clip(slope, -period, period))}
    return near


def onsets_of_record(y: Array, u: Array) -> set[int]:
    """Likely delays of an output behind its input, or ahead of it."""
    # After a step, the output starts to move a dead time later than the input.
    candidates = {_onset(y - y[0], _BEGUN) - _onset(u - u[0], _BEGUN)}
    half = max(y.size // 2, 1)
    # Differencing turns a step or an offset, which hides the delay, into a pulse, which shows it.
    for pair in (y, u), (np.diff(y, prepend=0), np.diff(u, prepend=0)):
        of_y, of_u = (padded_spectrum(each / (norm(each) or 1.0))[1] for each in pair)
        power = np.abs(of_u) ** 2
        # Deconvolution, held back where the input is weak.
        h = of_y * of_u.conj() / (power + 0.1 * power.mean() + 1e-300)
        response = np.fft.ifft(h) if y.dtype.kind == "c" else np.fft.irfft(h)
        around_zero = np.roll(response, half)[: 2 * half]
        candidates |= {each for each in onsets(around_zero, -half) if each > -0.8 * half}
    return candidates


def group_delay(w: Array, h: Array) -> float:
    """The delay that best explains the turn of the phase from each sample to the next.

    It may be many turns between the widest neighbours, as long as closer ones tell how many.
    """
    gaps, turns = np.diff(w), h[1:] * h[:-1].conj()
    if not gaps.any() or not turns.any():
        return 0.0
    some = slice(None, None, gaps.size // _PAIRS + 1)
    spacing = _TURN / gaps[some].max(initial=gaps.mean())
    reach = min(2 * np.pi / np.median(gaps[gaps > 0]) / spacing, _DELAYS)
    if not (reach >= 1 and 0 < spacing < math.inf):
        return 0.0
    delays = spacing * np.arange(-round(reach / 4), round(0.75 * reach))
    turned = np.empty((delays.size, gaps[some].size), complex)
    first = turns[some] * np.exp(1j * delays[0] * gaps[some])
    fill_powers(turned, first, np.exp(1j * spacing * gaps[some]))
    delay = delays[turned.real.sum(axis=1).argmax()]
    for _ in range(2):
        turned = turns * np.exp(1j * gaps * delay)
        delay -= gaps.dot(turned.imag) / ((gaps**2).dot(np.abs(turned)) or math.inf)
    return float(delay) if abs(delay) <= reach * spacing else 0.0


def likely_delays(space: Space) -> set[int]:
    """Guesses for the strongest response, in steps."""
    y = space.y[np.abs(space.y).max(axis=1).argmax()]
    if isinstance(space, TimeSpace):
        y = y if space.row_scale is None else y * (space.row_scale > 0)
        if not space.measured_input:
            return onsets(y if space.constant is None else y - np.median(y.real))
        if space.constant is None and space.transient is None:
            return onsets_of_record(y, space.u)
        return onsets_of_record(y - y[0], space.u - space.u[0])
    w, step = space.spectrum().w, space.delay_step * space.units.frequency
    phase = np.exp(-1j * np.angle(space.u))
    h = y * phase / (np.abs(space.u) + _FAINT * np.abs(space.u).max())
    two_sided = space.real and not space.analog and 0 <= w[0] < _NEAR_DC and w[-1] > _NEAR_NYQUIST
    found = onsets_of_spectrum(h / (norm(h) or 1.0), w, step, two_sided)
    # With the samples' own weights, and with all alike.
    slopes = {round(group_delay(w, each) / step) for each in (y * phase, np.exp(1j * np.angle(h)))}
    return found | slopes
