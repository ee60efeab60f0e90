"""Keeping a fork from copying a lock that another thread's fit holds.

Only the forking thread lives on in the child, so nothing there would release that lock. The
package's own locks have their own handlers. This one is for the locks that a fit takes in other
code: that of a module which it, NumPy or SciPy imports on first use, and that of tqdm's bars.
"""

import os
import sys
import threading
import time
import traceback
from itertools import dropwhile
from types import FrameType

_LOCKING_MODULES = {"importlib._bootstrap", "tqdm.std"}
#: How often to look, and for how long, in seconds. The limit keeps the parent itself from hanging.
_INTERVAL, _LONGEST_WAIT = 0.01, 30.0


def _may_hold_a_lock(frame: FrameType) -> bool:
    """Whether this package has called, however indirectly, into one of those modules."""
    outwards = (str(each.f_globals.get("__name__")) for each, _ in traceback.walk_stack(frame))
    callers = dropwhile(lambda module: module not in _LOCKING_MODULES, outwards)
    return any(module.startswith("invfreqpy.") for module in callers)


def _wait_for_other_threads() -> None:
    deadline, this = time.monotonic() + _LONGEST_WAIT, threading.get_ident()
    while time.monotonic() < deadline and any(
        _may_hold_a_lock(frame) for thread, frame in sys._current_frames().items() if thread != this
    ):
        time.sleep(_INTERVAL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_other_threads)
