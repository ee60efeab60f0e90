"""An Octave of our own, reached through oct2py in a process of its own: see `_worker`."""

import atexit
import importlib.util
import os
import pickle
import shlex
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

DEFAULT_TIMEOUT = 60.0
_SECONDS_TO_CLEAN_UP = 20.0

_INSTALL_OCTAVE = (
    "Install GNU Octave and its signal package: 'apt install octave octave-signal' on Debian or "
    "Ubuntu; elsewhere install Octave and run 'pkg install -forge control signal' in it. If "
    "Octave is not on the PATH, set OCTAVE_EXECUTABLE."
)
# By process: a forked child must not use its parent's worker, end it, or wait for its lock.
_workers: dict[int, subprocess.Popen[bytes]] = {}
_locks: dict[int, threading.Lock] = {}


class OctaveUnavailableError(RuntimeError):
    """Octave, its signal package or oct2py is missing. The message says how to install it."""


class OctaveError(RuntimeError):
    """A call failed inside Octave."""


def _functions_folder() -> Path:
    packaged = Path(__file__).parent / "functions"
    in_checkout = Path(__file__).parents[2] / "matlab_reference" / "functions"
    return packaged if packaged.is_dir() else in_checkout


def _octave_command() -> str:
    """The Octave that the environment names: a path, or a command with its arguments."""
    variables = "OCTAVE_EXECUTABLE", "OCTAVE", "OCT2PY_EXECUTABLE"
    chosen = [value for name in variables if (value := os.environ.get(name, "").strip())]
    for command in chosen[:1] or ["octave", "octave-cli"]:
        with suppress(ValueError):  # An unmatched quote.
            words = command.replace(os.sep, "/")  # shlex would take a backslash for an escape.
            program, *options = [command] if shutil.which(command) else shlex.split(words)
            if found := shutil.which(program):
                return shlex.join([os.path.abspath(found), *options])
    where = f" as {chosen[0]!r}" if chosen else ""
    raise OctaveUnavailableError(f"Octave was not found{where}. {_INSTALL_OCTAVE}")


def _open() -> subprocess.Popen[bytes]:
    """The worker of this process, replaced if it has ended or if another Octave is named."""
    script = str(Path(__file__).with_name("_worker.py"))
    command = [sys.executable, "-P", script, _octave_command(), str(_functions_folder())]
    if importlib.util.find_spec("oct2py") is None:
        raise OctaveUnavailableError(
            "oct2py is missing. Run 'pip install oct2py', or install invfreqpy[octave]."
        )
    worker = _workers.get(os.getpid())
    if worker is None or worker.args != command or worker.poll() is not None:
        _close()
        # In a session of its own, a Ctrl-C at the user's prompt does not reach it.
        worker = _workers[os.getpid()] = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        if failure := _ask(worker, [*map(os.path.abspath, sys.path)], "to start", DEFAULT_TIMEOUT):
            _close()
            raise OctaveUnavailableError(f"Octave did not start: {failure}. {_INSTALL_OCTAVE}")
    return worker


@atexit.register
def _close() -> None:
    if worker := _workers.pop(os.getpid(), None):
        with suppress(OSError), worker:
            _stop(worker)


def _stop(worker: Any) -> None:
    """End the worker in a way that lets it end its Octave and remove its folders."""
    if os.name == "posix":
        worker.terminate()  # Closing the pipe is not enough: a forked child may hold it open.
    with suppress(OSError):
        worker.stdin.close()  # The only way on Windows, where terminate() runs no handler.
    with suppress(subprocess.TimeoutExpired):
        worker.wait(_SECONDS_TO_CLEAN_UP)
    worker.kill()


def _ask(worker: Any, request: Any, task: str, timeout: float) -> Any:
    """Send a request and await the reply. Any interruption ends the worker, lest it answer late."""
    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), _stop, [worker])
    deadline = time.monotonic() + timeout
    try:
        timer.start()
        pickle.dump(request, worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except BaseException as error:
        late = time.monotonic() >= deadline
        _close()
        if not isinstance(error, (EOFError, OSError, ValueError, pickle.UnpicklingError)):
            raise
        if not late:
            raise OctaveError(f"Octave's process ended when asked {task}.") from None
        raise TimeoutError(
            f"Octave took more than {timeout:g} s {task}. Raise timeout, or use less data."
        ) from None
    finally:
        timer.cancel()


def _for_octave(value: Any, rows: bool) -> Any:
    """Give Octave doubles in two dimensions: integers stay integers there, and None becomes NaN."""
    if isinstance(value, str):
        return value
    if value is None or np.size(value) == 0:
        return np.zeros((0, 0))
    array = np.asarray(value)
    array = array.astype(complex if np.iscomplexobj(array) else float)
    return array.reshape((1, -1) if rows else (-1, 1)) if array.ndim < 2 else array


def call_octave(
    function: str | Path,
    *args: Any,
    results: int = 2,
    signal: bool = False,
    rows: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> tuple[Any, ...]:
    """Call a function by its name or by its file's full path. Arrays come back flat.

    `signal` loads the signal package, and `rows` passes 1-D arrays as rows, not columns.
    """
    # Text travels as bytes: SciPy's MAT files count a string in characters, and Octave in bytes.
    target = np.frombuffer(os.fsencode(function), np.uint8)
    request = [_for_octave(each, rows) for each in (signal, target, *args)], results
    with _locks.setdefault(os.getpid(), threading.Lock()):
        message, values = _ask(_open(), request, f"to run {function}", timeout)
    if "package signal is not installed" in message:
        raise OctaveUnavailableError(f"Octave's signal package is missing. {_INSTALL_OCTAVE}")
    if message:
        raise OctaveError(f"Octave failed in {function}{message}")
    return tuple(values)
