"""`fit_many`, and calls from several threads."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from invfreqpy import (
    RankWarning,
    fit_frequency,
    fit_impulse,
    fit_magnitude,
    fit_many,
    invfreqz,
    prony,
    stmcb,
)
from invfreqpy.matlab import freqz

from ..helpers import grid, noisy_digital, response

W = grid(False, 64)
POLES = np.linspace(-0.8, 0.8, 6)
RESPONSES = np.array([response([1], [1, -pole], W) for pole in POLES])


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@contextmanager
def dask_executor():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


EXECUTORS = [
    nullcontext,
    ThreadPoolExecutor,
    process_pool,
    pytest.param(dask_executor, marks=pytest.mark.needs("distributed")),
]


@pytest.mark.parametrize("make_executor", EXECUTORS)
def test_results_keep_their_order_and_one_failure_loses_nothing(make_executor):
    responses = RESPONSES.copy()
    responses[2, 5] = np.nan
    with (
        make_executor() as executor,
        pytest.warns(RuntimeWarning, match=r"responses\[2\]") as caught,
    ):
        fits = fit_many(fit_frequency, responses, W, 0, na=1, executor=executor)
    assert [each.filename for each in caught] == [__file__]
    failure = fits.pop(2)
    assert isinstance(failure, ValueError)
    assert str(failure).startswith("responses[2]: h must be finite, but h[5]")
    assert_allclose([fit.poles[0] for fit in fits], np.delete(POLES, 2))


def blas_threads(_):
    from threadpoolctl import threadpool_info

    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.needs("threadpoolctl")
@pytest.mark.parametrize("make_executor", EXECUTORS[:3])
def test_workers_use_one_blas_thread_and_put_the_setting_back(make_executor):
    before = blas_threads(None)
    with make_executor() as executor:
        assert fit_many(blas_threads, range(4), executor=executor) == [{1}] * 4
    assert blas_threads(None) == before


def test_warnings_come_back_from_workers_once_with_their_indices():
    with (
        process_pool() as executor,
        pytest.warns(RankWarning, match=r"responses\[0\].*5 more") as caught,
    ):
        pairs = fit_many(invfreqz, iter(RESPONSES), W, 2, 2, executor=executor)
    assert (len(caught), len(pairs)) == (1, 6)


def test_a_function_that_cannot_be_sent_fails_for_each_response():
    with process_pool() as executor, pytest.warns(RuntimeWarning):
        results = fit_many(lambda h: h, RESPONSES[:2], executor=executor)
    assert [str(each)[:12] for each in results] == ["responses[0]", "responses[1]"]


@pytest.mark.needs("tqdm")
def test_progress(capsys):
    fit_many(invfreqz, RESPONSES, W, 0, 1, progress=True)
    assert "6/6" in capsys.readouterr().err


def test_bad_input(monkeypatch):
    assert fit_many(invfreqz, [], W, 0, 1) == []
    with pytest.raises(TypeError, match="fit takes"):
        fit_many(RESPONSES, W)
    with pytest.raises(TypeError, match="executor takes"):
        fit_many(invfreqz, RESPONSES, W, 0, 1, executor=2)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        fit_many(invfreqz, RESPONSES, W, 0, 1, progress=True)


def test_threads_get_the_answers_of_one():
    def everything(seed):
        h, w = noisy_digital(seed, size=(200, 3000)[seed % 2])
        pulse = np.fft.irfft(h)[:100]
        fits = (
            fit_frequency(h, w, 4, 4),
            fit_magnitude(abs(h[:150]), w[:150], 2, 2),
            fit_impulse(pulse, 3, 3),
        )
        pairs = invfreqz(h, w, 4, 4, [], 5), stmcb(pulse, 4, 4), prony(pulse, 4, 4)
        return np.concatenate([fit.sos.ravel() for fit in fits] + [a for _, a in pairs])

    with ThreadPoolExecutor(4) as executor:
        assert_array_equal(
            fit_many(everything, range(6), executor=executor), fit_many(everything, range(6))
        )


def test_a_failure_is_not_hidden_behind_another_warning():
    with pytest.warns(RuntimeWarning) as caught:
        fit_many(freqz, [[1, 1], [np.nan]], [1, -1])
    assert "responses[1]: The fit failed" in str(caught[1].message)
