"""The hold on BLAS's threads, as threadpoolctl sees it, across threads and forks."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from invfreqpy import RankWarning, invfreqs, invfreqz, prony, stmcb
from invfreqpy._linalg import threads
from invfreqpy._linalg.threads import one_blas_thread

pytestmark = pytest.mark.needs("threadpoolctl")


def counts():
    from threadpoolctl import threadpool_info

    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def _three_threads(_requirements):
    from threadpoolctl import threadpool_limits

    if not threads._controls():
        pytest.skip("this BLAS's thread count cannot be set")
    with threadpool_limits(3):
        yield


@contextmanager
def held_by_another_thread():
    hold = one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        other.submit(hold.__enter__).result()
        yield
        other.submit(hold.__exit__, None, None, None).result()


@pytest.mark.parametrize("through_threadpoolctl", [False, True])
def test_the_last_thread_to_leave_puts_the_count_back(through_threadpoolctl, monkeypatch):
    if through_threadpoolctl:
        with monkeypatch.context() as patch:
            patch.delattr("numpy.linalg._umath_linalg")
            patch.delattr("scipy.linalg._flapack")
            controls = threads._controls.__wrapped__()
        monkeypatch.setattr(threads, "_controls", lambda: controls)
    first = one_blas_thread()
    first.__enter__()
    with held_by_another_thread():
        first.__exit__(None, None, None)
        assert counts() == {1}
    assert counts() == {3}


def test_an_exception_puts_the_count_back():
    with pytest.raises(KeyboardInterrupt), one_blas_thread():
        raise KeyboardInterrupt
    assert counts() == {3}


def test_a_count_that_the_user_sets_meanwhile_stays():
    from threadpoolctl import threadpool_limits

    with one_blas_thread():
        threadpool_limits(2)
    assert counts() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_another_threads_hold_gets_the_count_back():
    locked, leave = threading.Event(), threading.Event()

    def keep_the_lock_a_while():
        with threads._lock:
            locked.set()
            leave.wait(0.2)

    def child():
        assert counts() == {3}
        with one_blas_thread():
            assert counts() == {1}
        assert counts() == {3}

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with held_by_another_thread():
        threading.Thread(target=keep_the_lock_a_while).start()
        locked.wait()
        process.start()
        process.join(20)
        assert counts() == {1}
    assert process.exitcode == 0


def test_the_matlab_functions_leave_the_count_alone(monkeypatch):
    monkeypatch.delattr(threads, "_controls")
    w, h = np.linspace(0, 3, 500), 0.99 ** np.arange(500)
    for function, *data in (invfreqz, w**0, w), (invfreqs, w**0, w), (prony, h), (stmcb, h):
        with pytest.warns(RankWarning):  # Only the QR fallback finds a rank.
            function(*data, 3, 3)
