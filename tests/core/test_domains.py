"""Each structured operation against the dense matrix that it stands for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks.dense_port import convolution_matrix
from invfreqpy._models.filters import recursive_filter
from invfreqpy._polynomial.circle import FFT, Panels, PowerTable, circle_transform
from invfreqpy._polynomial.planes import SPlane, ZPlane
from invfreqpy._polynomial.time_axis import TimeAxis

from ..helpers import noise

USUAL_GRIDS = {
    "freqz": signal.freqz(1, 1, 4096)[0],
    "freqz in Hz": signal.freqz(1, 1, 4096, fs=44100)[0] * 2 * np.pi / 44100,
    "rfftfreq": 2 * np.pi * np.fft.rfftfreq(8192),
    "rfftfreq, odd": 2 * np.pi * np.fft.rfftfreq(8191, 1 / 48000) / 48000,
    "linspace": np.linspace(0, np.pi, 4096),
    "linspace without pi": np.linspace(0, np.pi, 4096, endpoint=False),
    "whole": signal.freqz(1, 1, 8192, whole=True)[0],
}
OTHER_UNIFORM_GRIDS = {
    "centred": 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(8192)),
    "closed circle": np.linspace(0, 2 * np.pi, 8192),
    "band": np.linspace(0.3, 0.9, 3001),
    "falling": np.linspace(np.pi, 0, 5000),
}
GRIDS = USUAL_GRIDS | OTHER_UNIFORM_GRIDS | {"log": np.geomspace(1e-3, 3, 700)}


@pytest.mark.parametrize("name", USUAL_GRIDS | OTHER_UNIFORM_GRIDS)
def test_uniform_grids_are_recognised(name):
    assert isinstance(circle_transform(GRIDS[name], 24, True), Panels)
    if name in USUAL_GRIDS:
        assert isinstance(circle_transform(GRIDS[name], 400, True), FFT)


def test_a_nearly_uniform_grid_is_not_rounded():
    w = GRIDS["freqz"].copy()
    w[100] += 1e-12
    assert isinstance(circle_transform(w, 24, True), PowerTable)


def assert_matches_dense(domain, columns_of, length, counts, real):
    rng = np.random.default_rng(0)
    keep = np.real if real else np.asarray
    real_samples = real and isinstance(domain, TimeAxis)
    p, q = noise(rng, length, real_samples), noise(rng, length, real_samples)
    of_p, of_q = columns_of(p, counts[0]), columns_of(q, counts[1])
    c, other = noise(rng, counts[0], real), q[-domain.size :]
    filled = np.empty((counts[0], 20), p.dtype)
    domain.fill_columns(filled, p, slice(3, 23))
    for ours, dense in [
        (domain.multiply(c, p), of_p @ c),
        (keep(domain.correlate(p, counts[0], other)), keep(of_p.conj().T @ other)),
        (keep(domain.gram(p, counts[0], q, counts[1])), keep(of_p.conj().T @ of_q)),
        (keep(domain.gram(p, counts[0], p, counts[0])), keep(of_p.conj().T @ of_p)),
        (filled, of_p[3:23].T),
    ]:
        assert_allclose(ours, dense, rtol=0, atol=1e-12 * abs(dense).max())


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("counts", [(5, 25), (150, 1)])
@pytest.mark.parametrize("name", GRIDS)
def test_z_plane(name, counts, real):
    w = GRIDS[name]
    powers = np.exp(-1j * np.outer(w, np.arange(max(counts))))
    plane = ZPlane(w, max(counts) - 1, real)
    assert_matches_dense(plane, lambda x, n: x[:, None] * powers[:, :n], w.size, counts, real)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("rising", [True, False])
def test_s_plane(rising, real):
    w = np.linspace(-30, 50, 100)

    def columns(x, count):
        return x[:, None] * np.vander(1j * w / 50, count, increasing=rising)

    assert_matches_dense(SPlane(w, 6, rising), columns, 100, (7, 4), real)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("first", [0, 3, 40])
@pytest.mark.parametrize("counts", [(25, 4), (1, 6)])
def test_time_axis(counts, first, real):
    def columns(x, count):
        return convolution_matrix(x, count - 1)[first:]

    assert_matches_dense(TimeAxis(1500, first), columns, 1500, counts, real)


def test_filtering_stops_before_the_denormals():
    pulse = signal.unit_impulse(30_000)
    output = recursive_filter(np.ones(1), np.array([1, -0.9]), pulse)
    assert_allclose(output, signal.lfilter([1], [1, -0.9], pulse), rtol=1e-12, atol=1e-110)
    assert abs(output[output != 0]).min() > 1e-150
