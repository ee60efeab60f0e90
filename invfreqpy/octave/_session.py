"""The one Octave process, reached through oct2py."""

import os
import shutil
import threading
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


class OctaveUnavailableError(RuntimeError):
    """Octave, its signal package or oct2py is missing. The message says how to install it."""


class OctaveError(RuntimeError):
    """A call failed inside Octave."""


def _functions_folder() -> Path:
    packaged = Path(__file__).parent / "functions"
    in_checkout = Path(__file__).parents[2] / "matlab_reference" / "functions"
    return packaged if packaged.is_dir() else in_checkout


def _session() -> Any:
    """The session that importing oct2py starts anyway."""
    chosen = os.environ.get("OCTAVE_EXECUTABLE") or os.environ.get("OCT2PY_EXECUTABLE")
    if not (chosen or shutil.which("octave-cli") or shutil.which("octave")):
        raise OctaveUnavailableError(f"Octave was not found. {_INSTALL_OCTAVE}")
    try:
        import oct2py
    except ImportError as error:
        raise OctaveUnavailableError(
            "oct2py is missing. Run 'pip install oct2py', or install invfreqpy[octave]."
        ) from error
    if not hasattr(oct2py, "octave"):  # The import succeeds even if Octave does not start.
        raise OctaveUnavailableError(f"Octave did not start. {_INSTALL_OCTAVE}")
    return oct2py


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
    timeout: float = DEFAULT_TIMEOUT,
) -> list[Any]:
    """Call an Octave function, with the signal package loaded if `signal`. Arrays return flat."""
    entry = str(_functions_folder() / "invfreqpy_call.m")
    arguments = [float(signal), name, *map(_for_octave, args)]
    with _lock:
        oct2py = _session()
        try:
            if oct2py.octave._engine is None:  # The user has closed it.
                oct2py.octave.restart()
            reply = oct2py.octave.feval(
                entry, *arguments, nout=results + 1, timeout=timeout, verbose=False
            )
        except oct2py.Oct2PyError as error:
            if "Timed out" not in str(error):
                raise OctaveError(f"Octave failed in {name}: {error}") from error
            oct2py.octave.restart()  # An interrupted session may answer the next call late.
            raise TimeoutError(
                f"Octave took more than {timeout:g} s in {name}. Raise timeout, or use less data."
            ) from None
    message, *values = reply if results else [reply]
    if "package signal is not installed" in message:
        raise OctaveUnavailableError(f"Octave's signal package is missing. {_INSTALL_OCTAVE}")
    if message != "ok":
        raise OctaveError(f"Octave failed in {name}: {message}")
    return [value if isinstance(value, str) else np.ravel(value) for value in values]
