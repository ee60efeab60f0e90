"""The speed-up of `fit_many` on two workers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
from distributed import Client, LocalCluster
from scipy import signal

from invfreqpy import fit_frequency, fit_many

from . import synthetic
from .measure import best_times, header, row


def main():
    rng = np.random.default_rng(0)
    w = np.pi * np.arange(512) / 512
    responses = [signal.freqz(*synthetic.resonant_system(20, rng), w)[1] for _ in range(120)]
    responses = [synthetic.with_noise(h, rng) for h in responses]

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    # Even with no dashboard the scheduler serves HTTP, and would warn if its usual port is taken.
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(2) as threads,
    ):
        executors = {
            "None": None,
            "2 processes": processes,
            "Dask, 2 local workers": client,
            "2 threads": threads,
        }
        batch = partial(fit_many, fit_frequency, responses, w, 12, 12)
        times = best_times(*(partial(batch, executor=each) for each in executors.values()))
    header("Executor", "s", "Speed-up")
    for label, seconds in zip(executors, times, strict=True):
        row(label, seconds, times[0] / seconds)


if __name__ == "__main__":
    main()
