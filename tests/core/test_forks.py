"""A child that is forked while another thread fits inherits none of this package's locks.

Each case runs this file as a script, so that the test runner's threads are not in it. A profile
function stops the fitting thread at chosen calls, and another thread forks there.
"""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import invfreqpy

PACKAGE = Path(invfreqpy.__file__).parent
#: Seconds after which a child counts as hung.
PATIENCE = 20


def fits():
    w = np.linspace(0.1, 3, 40)
    h = 1 / (1 - 0.5 * np.exp(-1j * w))
    for fit in (
        invfreqpy.fit_impulse(0.5 ** np.arange(40), 0, 1),
        invfreqpy.fit_frequency(h, w, 0, 1),
        invfreqpy.fit_magnitude(abs(h), w, 0, 1),
    ):
        assert abs(fit.poles[0] - 0.5) < 1e-4


def is_ours(frame):
    return frame.f_code.co_filename.startswith(str(PACKAGE))


PLACES = {
    # Where functools.cached_property holds its lock.
    "attribute": lambda frame: is_ours(frame) and frame.f_back.f_code.co_name == "__get__",
    "anywhere": is_ours,
}


def fork_at(place):
    """Fork at the first call of each function in that place, and print each child's fate."""
    seen, forkers = set(), []

    def fork(forked, name):
        if not (child := os.fork()):
            signal.alarm(PATIENCE)
            try:
                fits()
                os._exit(0)
            finally:
                os._exit(1)
        forked.set()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(status, name, flush=True)
        if status:
            os._exit(1)

    def pause(frame, event, _):
        if event != "call" or frame.f_code in seen or not PLACES[place](frame):
            return
        seen.add(frame.f_code)
        forked = threading.Event()
        forkers.append(threading.Thread(target=fork, args=(forked, frame.f_code.co_qualname)))
        forkers[-1].start()
        if forked.wait(1):  # Otherwise the fork is waiting for this thread, as it may.
            forkers[-1].join()

    fits()  # The lock of an import is Python's, so the imports are done first.
    sys.setprofile(pause)
    fits()
    sys.setprofile(None)
    for forker in forkers:
        forker.join()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("place", ["attribute", pytest.param("anywhere", marks=pytest.mark.sweep)])
def test_a_child_forked_during_another_threads_fit_can_fit(place):
    environment = os.environ | {"PYTHONPATH": str(PACKAGE.parent)}
    done = subprocess.run(
        [sys.executable, __file__, place], capture_output=True, env=environment, timeout=600
    )
    assert done.returncode == 0, done.stdout.decode() + done.stderr.decode()[-2000:]
    assert {line.split()[0] for line in done.stdout.splitlines()} == {b"0"}


LIST_HANDLERS = """
import os, sys
def record(**handlers):
    print(sys._getframe(1).f_globals["__name__"])
os.register_at_fork = record
import invfreqpy, invfreqpy.octave
"""


def test_importing_installs_only_the_fork_handlers_of_our_own_lock():
    modules = subprocess.check_output(
        [sys.executable, "-c", LIST_HANDLERS], cwd=PACKAGE.parent, text=True
    ).split()
    assert [name for name in modules if "invfreqpy" in name] == ["invfreqpy._linalg.threads"]


if __name__ == "__main__":
    fork_at(sys.argv[1])
