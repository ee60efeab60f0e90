"""An Octave process of our own, reached through oct2py.

It runs in an empty folder and reads no startup file, so the user's functions cannot stand in for
those that it is asked for. The user's own sessions are never touched.
"""

import os
import shutil
import signal as signals
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

DEFAULT_TIMEOUT = 60.0

_INSTALL_OCTAVE = (
    "Install GNU Octave and its signal package: 'apt install octave octave-signal' on Debian or "
    "Ubuntu; elsewhere install Octave and run 'pkg install -forge control signal' in it. If "
    "Octave is not on the PATH, set OCTAVE_EXECUTABLE."
)
_lock = threading.Lock()
# By process: a forked child must neither use its parent's session nor finalise it.
_sessions: dict[int, Any] = {}


class OctaveUnavailableError(RuntimeError):
    """Octave, its signal package or oct2py is missing. The message says how to install it."""


class OctaveError(RuntimeError):
    """A call failed inside Octave."""


class _Interrupt(BaseException):
    """Ctrl-C on its way through oct2py, which would swallow a `KeyboardInterrupt`."""


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _functions_folder() -> Path:
    packaged = Path(__file__).parent / "functions"
    in_checkout = Path(__file__).parents[2] / "matlab_reference" / "functions"
    return packaged if packaged.is_dir() else in_checkout


def _oct2py() -> Any:
    chosen = os.environ.get("OCTAVE_EXECUTABLE") or os.environ.get("OCT2PY_EXECUTABLE")
    if not (chosen or shutil.which("octave-cli") or shutil.which("octave")):
        raise OctaveUnavailableError(f"Octave was not found. {_INSTALL_OCTAVE}")
    try:
        import oct2py
    except ImportError as error:
        raise OctaveUnavailableError(
            "oct2py is missing. Run 'pip install oct2py', or install invfreqpy[octave]."
        ) from error
    return oct2py


def _open(oct2py: Any) -> Any:
    session = _sessions.get(os.getpid())
    if session is None:
        try:
            session = _sessions[os.getpid()] = oct2py.Oct2Py(backend="disable", load_octaverc=False)
        except oct2py.Oct2PyError as error:
            raise OctaveUnavailableError(f"Octave did not start. {_INSTALL_OCTAVE}") from error
        folder = tempfile.mkdtemp(dir=session.settings.temp_dir)  # oct2py removes it.
        session.feval("cd", folder, nout=0)
        session.feval("addpath", str(_functions_folder()), nout=0)
    return session


def _close() -> None:
    if os.getpid() in _sessions:
        _sessions.pop(os.getpid()).exit()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C reach the caller as itself."""
    previous = signals.getsignal(signals.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handler(*args: Any) -> None:
        try:
            previous(*args)
        except KeyboardInterrupt:
            raise _Interrupt from None

    try:
        signals.signal(signals.SIGINT, handler)
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        signals.signal(signals.SIGINT, previous)


def _for_octave(value: Any) -> Any:
    """Give Octave doubles and columns: integers stay integers there, and None becomes NaN."""
    if isinstance(value, str):
        return value
    if value is None or np.size(value) == 0:
        return np.zeros((0, 0))
    array = np.asarray(value) * 1.0
    return array.reshape(-1, 1) if array.ndim < 2 else array


def call_octave(
    name: str,
    *args: Any,
    results: int = 2,
    signal: bool = False,
    folder: str = "",
    timeout: float = DEFAULT_TIMEOUT,
) -> list[Any]:
    """Call an Octave function, and return its results with arrays flat.

    `signal` loads the signal package, and `folder` is searched first.
    """
    arguments = [float(signal), folder, name, *map(_for_octave, args)]
    with _lock, _interruptible():
        oct2py = _oct2py()
        try:
            reply = _open(oct2py).feval(
                "invfreqpy_call", *arguments, nout=results + 1, timeout=timeout, verbose=False
            )
        except BaseException as error:
            _close()  # An interrupted session may answer the next call late.
            if not isinstance(error, oct2py.Oct2PyError):
                raise
            if "Timed out" not in str(error):
                raise OctaveError(f"Octave failed in {name}: {error}") from error
            raise TimeoutError(
                f"Octave took more than {timeout:g} s in {name}. Raise timeout, or use less data."
            ) from None
    message, *values = reply if results else [reply]
    if "package signal is not installed" in message:
        raise OctaveUnavailableError(f"Octave's signal package is missing. {_INSTALL_OCTAVE}")
    if message != "ok":
        raise OctaveError(f"Octave failed in {name}: {message}")
    return [value if isinstance(value, str) else np.ravel(value) for value in values]
