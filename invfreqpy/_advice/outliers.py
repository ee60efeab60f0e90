"""Gross outliers: samples that stand out abruptly from the error around them.

As in Hampel's identifier, the scale of the noise is a running median, which outliers hardly move.
An error e is gross if

    |e| > _GROSS * median(|e| nearby),

and likewise for the median over all the samples, and for e relative to the signal. A run of gross
errors must also start and end abruptly.

A fit in frequency can put a pole on an outlier, which then leaves no residual. So `roughness` also
compares each sample with the lines through its neighbours, which need no model.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._linalg.arrays import Array, norm

# An outlier is this many times the median error around it: about seven standard deviations, which
# Gaussian noise does not reach.
_GROSS = 10.0
# The running median takes this many samples on each side, so a run of outliers is a minority.
_REACH = 30
# The running median is computed only at this stride, to save time.
_STRIDE = 16
# The ends of a run of outliers are this many times the errors beside it. Without this test, a
# response that the model has missed, which fades gradually, would be taken for outliers.
_ABRUPT = 3.0
# So many samples on each side count as beside a run. One alone could be at a zero crossing.
_BESIDE = 3
#: The longest run of consecutive bad samples that is sure to be looked for.
LONGEST_RUN = 10
# The longest run is a minority of so many samples, and cannot move their median far.
_MEDIAN_WIDTH = 2 * LONGEST_RUN + 3
# Errors below this share of the signal are rounding, in which noise-free data would show outliers.
_ROUNDING = 1e-8


def _medians(sizes: Array) -> Array:
    """The median around each sample."""
    count = sizes.shape[1]
    width = min(2 * _REACH + 1, count)
    windows = sliding_window_view(sizes, width, axis=1)[:, ::_STRIDE]
    medians = np.partition(windows, width // 2)[..., width // 2]
    centres = (np.arange(count) - width // 2 + _STRIDE // 2) // _STRIDE
    return medians[:, np.clip(centres, 0, medians.shape[1] - 1)]


def has_burst(errors: Array) -> bool:
    """Whether any error is far above those around it, abruptly or not."""
    return bool((np.abs(errors) > _GROSS * _medians(np.abs(errors))).any())


def standing_out(errors: Array, signals: Array, kept: Array, leaves_noise_in_time: bool) -> Array:
    """Which errors are gross, whether the noise is added to these signals or is a share of them.

    The level of the noise is that of the samples that the fit has `kept`. `leaves_noise_in_time`
    says that they are those of a signal in time, and that their residual is white.
    """
    sizes, signals = np.abs(errors), np.abs(signals)
    nearest_kept = (np.cumsum(kept) - 1).clip(0)

    def typical(values: Array) -> Array:
        return _medians(values[:, kept])[:, nearest_kept]

    level = np.maximum(typical(sizes), _ROUNDING * signals.max(axis=1, keepdims=True))
    gross = sizes > _GROSS * level
    if gross.any():
        added = np.median(level, 1, keepdims=True)
        # Where a signal has died away its relative error is 1, and no dropout nearby could be
        # gross. So only what added noise cannot explain counts as relative.
        unexplained = np.maximum(sizes - 2 * added, 0) if leaves_noise_in_time else sizes
        shares = unexplained / (signals + level)
        # A brief response is a minority of any window, so its relative error is taken from the
        # strongest samples.
        strongest = (signals * kept).argsort()[:, -_MEDIAN_WIDTH:]
        of_strongest = np.median(np.take_along_axis(shares, strongest, 1), 1, keepdims=True)
        shares = np.maximum(typical(shares), of_strongest)
        gross &= sizes > _GROSS * np.maximum(shares * signals, added)
    for row in np.flatnonzero(gross.any(axis=1)):
        for run in runs_in(np.flatnonzero(gross[row])):
            gross[row, run] = _is_abrupt(sizes[row], level[row], run)
    return gross


def runs_in(indices: Array) -> list[Array]:
    """Sorted indices in groups. An oscillation passes through zero, so a group may have gaps."""
    if not indices.size:
        return []
    return np.split(indices, np.flatnonzero(np.diff(indices) > _BESIDE) + 1)


def _is_abrupt(sizes: Array, level: Array, run: Array) -> bool:
    """Whether a run of gross errors starts and ends at once. A missed response fades in or out."""
    before, after = sizes[: run[0]][-_BESIDE:], sizes[run[-1] + 1 :][:_BESIDE]
    for edge, beside in (run[0], before), (run[-1], after):
        is_quiet = beside.sum() <= _ABRUPT * level[edge] * beside.size
        if not (is_quiet or sizes[edge] > _ABRUPT * beside.max()):
            return False
    return True


def fades(sizes: Array, run: Array) -> bool:
    """Whether a run of errors grows out of the others, and fades into them again.

    A steep pass band that a fit has missed does so. Bad samples are as bad at the end of their run
    as in its middle.
    """
    ends = [end for end in (run[0], run[-1]) if 0 < end < sizes.size - 1]
    return bool(ends) and bool((_ABRUPT * sizes[ends] < np.median(sizes[run])).all())


def is_followed(sizes: Array, with_run: Array, run: Array) -> bool:
    """Whether a fit that includes a run meets it, though it is too long for spurious poles to."""
    return run.size > LONGEST_RUN and _ABRUPT * norm(with_run[run]) < norm(sizes[run])


def ends_band_smoothly(values: Array, w: Array, run: Array) -> bool:
    """Whether a run is at an end of the band, and the data do not jump where it begins."""
    if run[-1] >= w.size - _BESIDE:
        values, w, run = values[:, ::-1], w[::-1], w.size - 1 - run[::-1]
    if run[0] >= _BESIDE or run[-1] + 2 + _BESIDE >= w.size:
        return False
    jump, *further = jumps_in(values).sum(axis=0)[run[-1] + 1 :][: 1 + _BESIDE]
    # A smooth curve also jumps where the grid becomes coarser.
    step, before = np.abs(np.diff(w[run[-1] :][:3]))
    return bool(jump < _ABRUPT * max(further) * max(step / before, 1) ** 2)


def from_running_median(values: Array) -> Array:
    """How far each sample is from the running median, which a run of bad ones hardly moves."""
    from scipy.ndimage import median_filter  # Slow to import, and only needed here.

    size = 1, _MEDIAN_WIDTH
    parts = (part - median_filter(part, size, mode="mirror") for part in (values.real, values.imag))
    return np.hypot(*parts)


def jumps_in(values: Array) -> Array:
    """The size of the second difference at each sample."""
    return np.pad(np.abs(np.diff(values, 2)), ((0, 0), (1, 1)))


def roughness(values: Array, on_peaks: bool) -> Array:
    """How far each sample is from the nearest line through two neighbours, if that is gross.

    Without `on_peaks`, samples whose surroundings are also sharply curved are skipped.
    """
    if values.shape[1] < 2 * _BESIDE:
        return np.zeros(values.shape)
    bends = np.pad(np.abs(np.diff(values, 2)), ((0, 0), (3, 3)), constant_values=np.inf)
    # Three second differences include each sample. A real peak also raises the two beyond them.
    beyond, left, middle, right, after = (bends[:, k : k + values.shape[1]] for k in range(5))
    misses = np.minimum(np.minimum(left, right), middle / 2)
    floor = _ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    level, skirts = np.maximum(_medians(middle) / 2, floor), np.minimum(beyond, after)
    is_gross = misses > _GROSS * np.maximum(level, skirts)
    return np.where(is_gross & (on_peaks | (skirts < _GROSS * level)), misses, 0)
