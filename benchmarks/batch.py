"""The speed-up of `fit_many` on two workers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
from distributed import Client, LocalCluster
from scipy import signal

from invfreqpy import fit_frequency, fit_many

from . import synthetic
from .measure import header, row, timed


def main():
    rng = np.random.default_rng(0)
    w = np.pi * np.arange(512) / 512
    responses = [signal.freqz(*synthetic.resonant_system(20, rng), w)[1] for _ in range(120)]
    responses = [synthetic.with_noise(h, rng) for h in responses]

    def seconds(executor):
        fit_many(fit_frequency, responses[:8], w, 12, 12, executor=executor)  # Starts the workers.
        return timed(fit_many, fit_frequency, responses, w, 12, 12, executor=executor)[1]

    header("Executor", "s", "Speed-up")
    serial = seconds(None)

    def report(label, executor):
        taken = seconds(executor)
        row(label, taken, serial / taken)

    row("None", serial, 1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        report("2 processes", executor)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        report("Dask, 2 local workers", client)
    with ThreadPoolExecutor(2) as executor:
        report("2 threads", executor)


if __name__ == "__main__":
    main()
