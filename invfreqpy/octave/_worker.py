"""The script that holds oct2py, in a temporary folder, and answers pickled requests.

oct2py cannot be given a folder. Merely importing it starts Octave in the current one, which hangs
if that has a quote in its name, and arranges to delete ``octave-workspace`` from it at exit. It
also swallows Ctrl-C. In a process of its own, none of that reaches the user.
"""

import atexit
import os
import pickle
import shlex
import shutil
import signal
import sys
import tempfile
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO


def _start(command: str, functions: str) -> Any:
    """An Octave that reads no startup file, with only our ``.m`` files in its folder."""
    folder = tempfile.mkdtemp(prefix="invfreqpy_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    atexit.register(os.chdir, os.path.dirname(folder))  # Windows cannot remove the current folder.
    for name in os.listdir(functions):  # Where they are installed may not do as Octave's path.
        shutil.copyfile(os.path.join(functions, name), os.path.join(folder, name))
    os.chdir(folder)
    os.environ.update(
        OCTAVE_EXECUTABLE=command, OCT2PY_BACKEND="disable", OCT2PY_LOAD_OCTAVERC="false"
    )
    # octave_kernel quotes the command by POSIX rules. On Windows metakernel then splits it with
    # posix=False, which would leave the quotes on a path such as C:/Program Files.
    split = shlex.split
    shlex.split = lambda s, comments=False, posix=True: split(s, comments)
    import oct2py

    # If the default session failed, a second attempt raises the reason.
    return oct2py.octave if hasattr(oct2py, "octave") else oct2py.Oct2Py()


def _call(session: Any, arguments: list[Any], results: int) -> tuple[str, list[Any]]:
    """The end of an error message, if any, and the results in types that need no oct2py."""
    import numpy as np

    try:
        reply = session.feval("invfreqpy_call", *arguments, nout=results + 1, verbose=False)
    except Exception as error:
        session.restart()
        return f": it stopped ({error}). Remove any call of exit, input or keyboard.", []
    message, *values = reply if results else [reply]
    text = os.fsdecode(np.ravel(message).astype(np.uint8).tobytes())
    return text, [value if isinstance(value, str) else np.ravel(value) for value in values]


def _listen(pipe: BinaryIO, requests: SimpleQueue[Any]) -> None:
    """Pass on each request, and end the process when the pipe closes, even during a call."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        signal.raise_signal(signal.SIGTERM)
        requests.put(None)  # A signal from this thread does not wake one that waits on the queue.


def _serve(command: str, functions: str) -> None:
    # The pipes are kept from oct2py and Octave, which print and may ask for input.
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # So that oct2py ends its Octave.
    sys.path[:] = pickle.load(pipe)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    reply: Any = None
    try:
        session = _start(command, functions)
    except Exception as error:
        reply = repr(error)
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        if (request := requests.get()) is None:
            return
        reply = _call(session, *request)


if __name__ == "__main__":
    try:
        _serve(*sys.argv[1:])
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Nothing may cut the clean-up short.
