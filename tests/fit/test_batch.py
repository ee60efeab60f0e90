"""`fit_many`, and calls from several threads."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import uuid
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from invfreqpy import (
    FitWarning,
    RankWarning,
    fit_frequency,
    fit_impulse,
    fit_magnitude,
    fit_many,
    invfreqz,
    prony,
    stmcb,
)
from invfreqpy._batch import calls
from invfreqpy._progress import progress_bar
from invfreqpy.matlab import freqz

from ..helpers import ROOT, grid, noisy_digital, response

W = grid(False, 64)
POLES = np.linspace(-0.8, 0.8, 6)
RESPONSES = np.array([response([1], [1, -pole], W) for pole in POLES])
SPAWN = QUICK = multiprocessing.get_context("spawn")
if "forkserver" in multiprocessing.get_all_start_methods():  # For tests that start many workers.
    QUICK = multiprocessing.get_context("forkserver")
    QUICK.set_forkserver_preload([__name__])


@pytest.fixture(scope="module")
def dask_client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even with no dashboard the scheduler serves HTTP, and would warn if its usual port is taken.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def shared_pool():
    with ProcessPoolExecutor(2, SPAWN) as pool:
        yield pool


@pytest.fixture
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor() as pool:
            yield pool
    elif request.param == "dask executor":
        yield request.getfixturevalue("dask_client").get_executor()
    else:
        yield request.param and request.getfixturevalue(request.param)


LOCAL = [None, "threads", "shared_pool"]
DASK = [
    pytest.param(name, marks=pytest.mark.needs("distributed"))
    for name in ("dask_client", "dask executor")
]


def on(executors):
    return pytest.mark.parametrize("executor", executors, indirect=True)


def in_time(*args, **options):
    """`fit_many`, but a hang is a failure."""
    future = Future()

    def call():
        try:
            future.set_result(fit_many(*args, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future.result(60)


@on(LOCAL + DASK)
def test_results_keep_their_order_and_one_failure_loses_nothing(executor):
    responses = RESPONSES.copy()
    responses[2, 5] = np.nan
    with pytest.warns(RuntimeWarning, match=r"responses\[2\]") as caught:
        fits = fit_many(fit_frequency, responses, W, 0, na=1, executor=executor)
    assert [each.filename for each in caught] == [__file__]
    failure = fits.pop(2)
    assert isinstance(failure, ValueError)
    assert str(failure).startswith("responses[2]: h must be finite, but h[5]")
    assert_allclose([fit.poles[0] for fit in fits], np.delete(POLES, 2))


def fresh_name(_):
    return uuid.uuid4()


@on(DASK)
def test_equal_calls_are_each_run(executor):
    assert len(set(fit_many(fresh_name, [0] * 4, executor=executor))) == 4


def blas_threads(_):
    from threadpoolctl import threadpool_info

    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.needs("threadpoolctl")
@on(LOCAL)
def test_workers_use_one_blas_thread_and_put_the_setting_back(executor):
    before = blas_threads(None)
    assert fit_many(blas_threads, range(4), executor=executor) == [{1}] * 4
    assert blas_threads(None) == before


def test_warnings_come_back_from_workers_once_with_their_indices(shared_pool):
    with pytest.warns(RankWarning, match=r"responses\[0\].*5 more") as caught:
        pairs = fit_many(invfreqz, iter(RESPONSES), W, 2, 2, executor=shared_pool)
    assert (len(caught), len(pairs)) == (1, 6)


def test_a_function_that_cannot_be_sent_fails_for_each_response(shared_pool):
    with pytest.warns(RuntimeWarning):
        results = fit_many(lambda h: h, RESPONSES[:2], executor=shared_pool)
    assert [str(each)[:12] for each in results] == ["responses[0]", "responses[1]"]


@pytest.mark.parametrize("tqdm", [pytest.param(True, marks=pytest.mark.needs("tqdm")), False])
def test_progress(tqdm, capsys, monkeypatch):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    fit_many(invfreqz, RESPONSES, W, 0, 1, progress=True)
    assert "6/6" in capsys.readouterr().err
    for shown in True, False:
        with progress_bar(None, shown, "step") as advance:
            advance()
            advance("error 0.25")
        out, err = capsys.readouterr()
        assert (out, "error 0.25" in err, bool(err)) == ("", shown, shown)


def test_a_mapping_gives_its_values_by_key():
    with pytest.warns(RuntimeWarning, match=r"responses\['bad'\]"):
        fits = fit_many(fit_frequency, {7: RESPONSES[0], "bad": [], 0: RESPONSES[1]}, W, 0, 1)
    assert list(fits) == [7, "bad", 0]
    assert_allclose([fits[7].poles[0], fits[0].poles[0]], POLES[:2])
    assert fit_many(fit_impulse, {}, 0, 1) == {}


@pytest.mark.needs("pandas")
def test_a_dataframe_gives_its_columns_by_name():
    import pandas

    table = pandas.DataFrame(RESPONSES.T, index=W)
    fits = fit_many(fit_frequency, table, W, 0, 1)
    assert_allclose([fits[column].poles[0] for column in table], POLES)
    with pytest.raises(ValueError, match="same name"):
        fit_many(fit_frequency, table[[0, 1, 0]], W, 0, 1)


@pytest.mark.parametrize("shape", [(40, 2), (40, 1), (48_000, 6)])
def test_channels_in_columns_are_pointed_out_before_any_fit(shape):
    made = []
    with pytest.raises(FitWarning, match=r"responses\.T.*axis=0.*fit_shared"):
        fit_many(made.append, np.ones(shape))  # Warnings are errors here.
    assert not made
    assert len(fit_many(len, list(np.ones(shape)[:40]))) == 40


def test_a_single_response_is_pointed_out():
    with pytest.warns(FitWarning, match="is a vector"):
        fit_many(fit_impulse, np.array([1, 0.5, 0.25]), 0, 0)


@pytest.mark.parametrize("shape", [(2000, 16), (100, 8), (2, 2), (50,)])
def test_a_tall_array_of_responses_is_fitted_by_rows(shape):
    assert len(fit_many(np.sum, np.ones(shape))) == shape[0]


class TwoPartError(ValueError):
    """Pickles, but cannot be unpickled."""

    def __init__(self, what, why):
        super().__init__(f"{what} is {why}")


def troubled(item):
    if item == "dies":
        os._exit(1)
    if item == "cannot be unpickled":
        raise TwoPartError("the item", "odd")
    if item == "cannot be pickled":
        raise KeyError(threading.Lock())
    if item == "raises":
        raise ZeroDivisionError("by nothing")
    return item + int(os.environ.get("INVFREQPY_TEST_OFFSET", "0"))


@on(LOCAL + DASK)
def test_any_exception_costs_one_item_and_keeps_its_traceback(executor):
    items = [0, "cannot be unpickled", "cannot be pickled", "raises", 4]
    with pytest.warns(RuntimeWarning, match="2 more: 2, 3"):
        first, *failures, last = fit_many(troubled, items, executor=executor)
    assert (first, last) == (0, 4)
    assert repr(failures[0]) == "ValueError('responses[1]: the item is odd')"
    assert str(failures[1]).startswith("responses[2]: KeyError")
    assert isinstance(failures[2].__cause__, ZeroDivisionError)
    for failure in failures:
        assert "in troubled" in "".join(traceback.format_exception(failure))


def awkward_result(item):
    return {"lock": threading.Lock(), "two parts": TwoPartError(1, 2), "lambda": lambda: 7}.get(
        item, item
    )


@on(["shared_pool", *DASK])
def test_a_result_that_cannot_come_back_costs_one_item(executor):
    with pytest.warns(RuntimeWarning, match="1 more: 2"):
        results = in_time(awkward_result, [0, "lock", "two parts", 3], executor=executor)
    assert results[::3] == [0, 3]
    assert str(results[1]).startswith("responses[1]: cannot pickle '_thread.lock'")
    assert str(results[2]).startswith("responses[2]: TwoPartError.__init__() missing")


@on(DASK)
def test_dask_returns_what_only_cloudpickle_can(executor):
    assert in_time(awkward_result, ["lambda"], executor=executor)[0]() == 7


class Unprintable:
    def __repr__(self):
        raise AssertionError("Formatting an array takes as long as fitting it.")


@on(DASK)
def test_dask_does_not_format_the_arguments(executor):
    assert fit_many(bool, [Unprintable()], executor=executor) == [True]


@pytest.mark.needs("distributed")
def test_dask_gets_a_long_batch_in_chunks(dask_client, capsys):
    executor, sizes = dask_client.get_executor(), []
    submit = executor.submit
    executor.submit = lambda chunk: sizes.append(len(chunk.calls)) or submit(chunk)
    items = list(range(40))
    items[7], items[21] = "raises", threading.Lock()  # A lock cannot be sent.
    with pytest.warns(RuntimeWarning, match=r"responses\[7\].*1 more: 21\."):
        results = in_time(troubled, items, executor=executor, progress=True)
    assert sizes[:8] == [5] * 8
    assert [index for index, each in enumerate(results) if each != index] == [7, 21]
    assert "40/40" in capsys.readouterr().err.split("\r")[-1]


class Cluster(ThreadPoolExecutor):
    """Tells its number of threads as Dask's executor does, and records the size of each chunk."""

    def __init__(self, threads):
        super().__init__(1)
        self._client, self.sizes = SimpleNamespace(nthreads=lambda: {"worker": threads}), []

    def submit(self, chunk):
        self.sizes.append(len(chunk.calls))
        return super().submit(chunk)


@pytest.mark.parametrize(
    ("threads", "sizes"), [(1, [10] * 6 + [3]), (5, [3] * 21), (8, [1] * 63), (0, [1] * 63)]
)
def test_chunks_leave_every_thread_several_tasks(threads, sizes, monkeypatch):
    monkeypatch.setattr(calls, "_CHUNK_SECONDS", np.inf)
    with Cluster(threads) as executor:
        assert fit_many(abs, range(63), executor=executor) == list(range(63))
    assert executor.sizes == sizes


def test_slow_fits_leave_their_chunk_and_are_each_made_once(monkeypatch):
    monkeypatch.setattr(calls, "_CHUNK_SECONDS", 0)
    made = []
    with Cluster(1) as executor:
        results = fit_many(lambda item: made.append(item) or item, range(12), executor=executor)
    assert results == sorted(made) == list(range(12))
    assert executor.sizes == [3] * 4 + [1] * 8


def test_a_fit_that_ends_its_whole_chunk_costs_only_its_own_item():
    with Cluster(1) as executor, pytest.warns(RuntimeWarning, match=r"responses\[4\]"):
        results = fit_many(lambda i: sys.exit() if i == 4 else i, range(12), executor=executor)
    assert [index for index, each in enumerate(results) if each != index] == [4]


def test_a_cancelled_chunk_is_not_sent_again():
    class Cancelling(Cluster):
        def submit(self, chunk):
            if 4 not in chunk.calls:
                return super().submit(chunk)
            future = Future()
            future.cancel()
            return future

    with Cancelling(1) as executor, pytest.warns(RuntimeWarning, match="cancelled.*2 more: 4, 5"):
        fit_many(abs, range(12), executor=executor)


#: As in a notebook, the main module of `python -c` has no file for a worker to import.
NOTEBOOK = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from invfreqpy import fit_many

def mine(item):
    return item

with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    print(*fit_many(mine, range(8), executor=pool), sep="\\n")
    print(fit_many(abs, [-1], executor=pool), multiprocessing.Process().name)
"""


def test_a_function_of_a_notebook_is_explained_once_and_breaks_no_pool():
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK], capture_output=True, text=True, cwd=ROOT, check=True
    )
    *failures, last = done.stdout.splitlines()
    assert last == "[1] Process-2"  # Processes are numbered, so the one worker was the only one.
    assert ["'mine'" in each and "move it to a module" in each for each in failures] == [True] * 8
    assert done.stderr.count("RuntimeWarning") == done.stderr.count("notebook") == 1


class SlowToSubmit(ProcessPoolExecutor):
    """Finishes each task before it takes the next."""

    def submit(self, *args):
        future = super().submit(*args)
        future.exception()
        return future


def set_offset(offset):
    os.environ["INVFREQPY_TEST_OFFSET"] = offset


@pytest.mark.parametrize("pool", [ProcessPoolExecutor, SlowToSubmit])
def test_a_dead_worker_costs_only_its_own_item(pool, capsys):
    items = [0, "dies", 2, 3, 4, "dies", 6]
    with (
        pool(1 + (pool is ProcessPoolExecutor), QUICK, set_offset, ("10",)) as executor,
        pytest.warns(RuntimeWarning, match=r"responses\[1\].*1 more: 5"),
    ):
        results = fit_many(troubled, items, executor=executor, progress=True)
    assert "7/7" in capsys.readouterr().err.split("\r")[-1]
    assert [each for each in results if not isinstance(each, RuntimeError)] == [10, 12, 13, 14, 16]


class SlowToStart(ProcessPoolExecutor):
    """Breaks just before it starts its second worker, or before it takes note of it."""

    is_started_first = False

    def _spawn_process(self):
        delay = 1.5 * len(self._processes)
        time.sleep(delay * (not self.is_started_first))
        super()._spawn_process()
        pid, worker = self._processes.popitem()
        time.sleep(delay * self.is_started_first)
        self._processes[pid] = worker


@pytest.mark.parametrize("is_started_first", [False, True])
def test_a_pool_that_breaks_as_it_grows_still_shuts_down(is_started_first):
    executor = SlowToStart(2, QUICK)
    executor.is_started_first = is_started_first
    with pytest.warns(RuntimeWarning, match=r"responses\[0\]"):
        results = fit_many(process_of, ["dies", 1, 2], executor=executor)
    workers = list(executor._processes.values())
    ending = threading.Thread(target=executor.shutdown)
    ending.start()
    ending.join(20)
    hangs = ending.is_alive()
    for worker in workers:
        worker.kill()
    assert not hangs
    assert [type(each) for each in results] == [RuntimeError, int, int]


def process_of(item):
    return os._exit(1) if item == "dies" else os.getpid()


def with_a_lifetime(lifetime):
    os.setsid()
    lifetimes, start = [], ProcessPoolExecutor.__init__

    def recording(*args, max_tasks_per_child=None):
        lifetimes.append(max_tasks_per_child)
        start(*args, max_tasks_per_child=max_tasks_per_child)

    with ProcessPoolExecutor(1, QUICK, max_tasks_per_child=lifetime) as executor:
        ProcessPoolExecutor.__init__ = recording
        with pytest.warns(RuntimeWarning, match=r"responses\[0\]"):
            _, *processes = fit_many(process_of, ["dies", 1, 2, 3], executor=executor)
    assert set(lifetimes) == {lifetime}
    assert max(map(processes.count, processes)) == lifetime


@pytest.mark.skipif(not hasattr(os, "setsid"), reason="needs process groups")
@pytest.mark.parametrize("lifetime", [pytest.param(1, marks=pytest.mark.sweep), 2])
def test_the_spare_pool_keeps_max_tasks_per_child(lifetime):
    # A pool that hangs keeps its process from ending, so it gets one of its own.
    process = QUICK.Process(target=with_a_lifetime, args=(lifetime,))
    process.start()
    process.join(60)
    if process.is_alive():
        os.killpg(process.pid, signal.SIGKILL)
        process.join()
    assert process.exitcode == 0


def fail_to_start(log):
    with open(log, "a") as file:
        file.write("x")
    os._exit(1)


def test_workers_that_cannot_start_are_not_tried_for_each_item(tmp_path):
    log = tmp_path / "starts"
    with ProcessPoolExecutor(1, QUICK, fail_to_start, (log,)) as pool, pytest.warns(RuntimeWarning):
        results = fit_many(abs, range(20), executor=pool)
    assert [type(each) for each in results] == [RuntimeError] * 20
    assert log.read_text() == "xx"


def test_a_task_that_a_breaking_pool_forgets_does_not_hang_the_call():
    class Forgetful(ThreadPoolExecutor):
        def submit(self, task):
            if 0 in task.calls:
                return super().submit(task)
            self._broken = "a worker died"
            return Future()

    with Forgetful() as executor, pytest.warns(RuntimeWarning, match="a worker died"):
        assert fit_many(abs, [0, 1], executor=executor)[0] == 0


def test_an_executor_that_is_closed_already_is_an_error():
    executor = ThreadPoolExecutor()
    executor.shutdown()
    with pytest.raises(RuntimeError, match="after shutdown"):
        fit_many(abs, [0, 1], executor=executor)


def test_a_shutdown_keeps_the_finished_fits_and_does_not_hang():
    submitted = threading.Event()

    class Pool(ThreadPoolExecutor):
        count = 0

        def submit(self, *args):
            self.count += 1
            if self.count == 5:  # Two are still queued, and this one comes too late.
                started.wait(10)
                self.shutdown(wait=False, cancel_futures=True)
                submitted.set()
            return super().submit(*args)

    def fit(item):
        if item == 1:
            started.set()
            submitted.wait(10)
        return item

    started = threading.Event()
    with Pool(1) as executor, pytest.warns(RuntimeWarning, match="cancelled.*2 more"):
        results = fit_many(fit, range(5), executor=executor)
    assert results[:2] == [0, 1]
    assert "after shutdown" in str(results[4])


def test_an_interrupt_leaves_no_queue_of_fits_behind():
    futures = []

    class Interrupted(ThreadPoolExecutor):
        def submit(self, task):
            if len(futures) == 3:
                raise KeyboardInterrupt
            futures.append(Future())
            return futures[-1]

    with pytest.raises(KeyboardInterrupt):
        fit_many(abs, range(5), executor=Interrupted())
    assert [each.cancelled() for each in futures] == [True] * 3


def test_bad_input():
    assert fit_many(invfreqz, [], W, 0, 1) == []
    with pytest.raises(TypeError, match="fit takes"):
        fit_many(RESPONSES, W)
    with pytest.raises(TypeError, match="executor takes"):
        fit_many(invfreqz, RESPONSES, W, 0, 1, executor=2)
    with pytest.raises(TypeError, match="responses takes"):
        fit_many(fit_impulse, "responses.npy", 0, 1)


@pytest.mark.parametrize("count", [2, pytest.param(6, marks=pytest.mark.sweep)])
def test_threads_get_the_answers_of_one(count):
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
            fit_many(everything, range(count), executor=executor),
            fit_many(everything, range(count)),
        )


def test_a_failure_is_not_hidden_behind_another_warning():
    with pytest.warns(RuntimeWarning) as caught:
        fit_many(freqz, [[1, 1], [np.nan]], [1, -1])
    assert "responses[1]: The fit failed" in str(caught[1].message)
